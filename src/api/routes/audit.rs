//! The audit log.

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use crate::{
    api::{
        Routes, State,
        error::Result,
        extract::{Json, Query},
        query::{Filters, Paging},
    },
    commands::Principal,
    domain::Permission,
    projections::{
        Projection,
        audit::{self, AuditEvent},
    },
};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(search_events))
}

#[derive(Clone, Copy, PartialEq, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Order {
    Asc,
    Desc,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Ordering {
    /// Oldest first unless `desc`.
    #[param(inline)]
    order: Option<Order>,
}

#[derive(Serialize, ToSchema)]
struct Events {
    events: Vec<AuditEvent>,
    next: Option<i64>,
}

/// Search the audit log
#[utoipa::path(get, path = "/audit/events", tag = "Audit", security(("bearer" = [])), params(Filters, Ordering, Paging),
    responses((status = 200, body = Events)))]
async fn search_events(
    app: State,
    by: Principal,
    Query(filters): Query<Filters>,
    Query(ordering): Query<Ordering>,
    Query(paging): Query<Paging>,
) -> Result<Json<Events>> {
    let (filter, page) = (app.scope(&by, Permission::ReadAudit, filters.parse()?).await?, paging.page::<_, i64>()?);
    let mut db =
        app.read_history(by.authority, &[Projection::Audit, Projection::Organizations, Projection::Users]).await?;
    let (events, next) = audit::search(&mut db, &filter, page, ordering.order == Some(Order::Desc)).await?;
    Ok(Json(Events { events, next }))
}
