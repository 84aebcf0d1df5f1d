//! Login failures, counted.

use serde::Deserialize;
use utoipa::IntoParams;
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
        logins::{self, Dimension, Failures, Interval},
    },
};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(login_failures))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Grouping {
    /// `reason` unless given.
    #[param(inline)]
    group_by: Option<Dimension>,
    #[param(inline)]
    interval: Option<Interval>,
}

/// Count failed logins
#[utoipa::path(get, path = "/analytics/login-failures", tag = "Analytics", security(("bearer" = [])),
    params(Filters, Grouping, Paging), responses((status = 200, body = Failures)))]
async fn login_failures(
    app: State,
    by: Principal,
    Query(filters): Query<Filters>,
    Query(grouping): Query<Grouping>,
    Query(paging): Query<Paging>,
) -> Result<Json<Failures>> {
    let (filter, page) =
        (app.scope(&by, Permission::ReadAnalytics, filters.parse(app.now())?).await?, paging.page::<_, i64>()?);
    let mut db = app
        .read_history(by.authority, &[Projection::LoginFailures, Projection::Organizations, Projection::Users])
        .await?;
    Ok(Json(logins::failures(&mut db, &filter, grouping.group_by.unwrap_or_default(), grouping.interval, page).await?))
}
