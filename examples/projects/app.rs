//! The routes. No query says whose rows it wants: the policies in `schema.sql` decide.

use axum::{
    Json, Router,
    extract::{Path, State},
    http::{HeaderMap, StatusCode, header},
    routing::get,
};
use serde::Serialize;
use serde_json::json;
use sqlx::{PgPool, PgTransaction};
use tallygate_guard::{Guard, Identity};
use uuid::Uuid;

#[derive(Clone)]
pub struct Projects {
    pub db: PgPool,
    pub http: reqwest::Client,
    pub tallygate_url: String,
}

#[derive(Serialize, sqlx::FromRow)]
struct Project {
    id: Uuid,
    name: String,
}

impl Projects {
    pub fn router(self, guard: Guard) -> Router {
        Router::new().route("/projects", get(list)).route("/projects/{id}", get(read)).layer(guard).with_state(self)
    }

    /// The identity lasts as long as the transaction, so the pool cannot hand it to the next request.
    async fn begin_as(&self, user: &Identity) -> Result<PgTransaction<'static>, StatusCode> {
        let mut tx = self.db.begin().await.map_err(outage)?;
        sqlx::query("SELECT tallygate.act_as($1)").bind(user.user_id).execute(&mut *tx).await.map_err(outage)?;
        Ok(tx)
    }

    /// With the user's own credentials, which is how Tallygate knows whom it is about.
    async fn record_denial(&self, headers: &HeaderMap, project: Uuid) -> reqwest::Result<()> {
        let mut request = self.http.post(format!("{}/api/v1/audit/denials", self.tallygate_url));
        for (name, value) in headers.iter().filter(|(name, _)| [header::AUTHORIZATION, header::COOKIE].contains(name)) {
            request = request.header(name, value);
        }
        let denial = json!({"resource": "project", "resource_id": project, "reason": "not_found"});
        request.json(&denial).send().await?.error_for_status().map(drop)
    }
}

async fn list(State(app): State<Projects>, user: Identity) -> Result<Json<Vec<Project>>, StatusCode> {
    let mut tx = app.begin_as(&user).await?;
    let all = sqlx::query_as("SELECT id, name FROM app.projects ORDER BY name");
    all.fetch_all(&mut *tx).await.map(Json).map_err(outage)
}

/// Someone else's project and one that does not exist look alike, to the user and to this code.
async fn read(
    State(app): State<Projects>,
    user: Identity,
    headers: HeaderMap,
    Path(id): Path<Uuid>,
) -> Result<Json<Project>, StatusCode> {
    let one = sqlx::query_as("SELECT id, name FROM app.projects WHERE id = $1").bind(id);
    let found = one.fetch_optional(&mut *app.begin_as(&user).await?).await.map_err(outage)?;
    if found.is_none()
        && let Err(error) = app.record_denial(&headers, id).await
    {
        eprintln!("a denial was not recorded: {error}");
    }
    found.map(Json).ok_or(StatusCode::NOT_FOUND)
}

fn outage(error: sqlx::Error) -> StatusCode {
    eprintln!("the database failed: {error}");
    StatusCode::SERVICE_UNAVAILABLE
}
