//! Schemathesis finds no server error, and no reply that the OpenAPI document does not describe.

use super::*;
use crate::support::{process::Ran, tool};

const CHECKS: &str = "not_a_server_error,status_code_conformance,content_type_conformance,\
                      response_headers_conformance,response_schema_conformance";

/// Operations after which a user's token no longer works. They run last, as another user.
const FINAL: [&str; 5] = [
    "POST /api/v1/auth/switch-organization",
    "POST /api/v1/auth/logout",
    "DELETE /api/v1/users/me/sessions/{id}",
    "DELETE /api/v1/users/me/sessions",
    "DELETE /api/v1/users/me",
];

async fn schemathesis(service: &Service, caller: &Api, filter: &str, operations: &[&str]) {
    let mut command = tool("schemathesis");
    command.current_dir(service.folder.path()).env("NO_PROXY", "*").env("PYTHONDONTWRITEBYTECODE", "1");
    command.env("SCHEMATHESIS_HOOKS", concat!(env!("CARGO_MANIFEST_DIR"), "/tests/peers/schemathesis_hooks.py"));
    command.args(["run", &format!("{}/openapi.json", service.url), "--checks", CHECKS]);
    command.args(["--header", &format!("Authorization: {}", caller.headers["authorization"].to_str().unwrap())]);
    let bounded = "--seed 1 --max-examples 5 --phases coverage,fuzzing --no-shrink --generation-database none \
                   --max-redirects 0 --request-timeout 60 --suppress-health-check all --warnings off --no-color \
                   --exclude-path /api/v1/ws";
    command.args(bounded.split(' ')).args(operations.iter().flat_map(|operation| [filter, operation]));
    let report = Ran::of(command).await.ok();
    assert!(report.contains(" passed"), "{report}");
}

#[tokio::test]
async fn no_request_of_a_user_breaks_the_api_or_its_description() {
    let service = Service::start().await;
    let ann = service.owner(ANN, "Example").await;
    schemathesis(&service, &ann, "--exclude-name", &FINAL).await;
    ann.get("users/me").await.is(200);
    let leaving = service.owner("bo@example.com", "Other").await;
    schemathesis(&service, &leaving, "--include-name", &FINAL).await;
    service.settle().await;
}

#[tokio::test]
async fn no_request_of_a_super_admin_breaks_the_api_or_its_description() {
    let service = Service::start().await;
    service.owner(ANN, "Example").await;
    service.login(ANN, WRONG).await.is(401);
    let admin = service.token(PlatformRole::SuperAdmin).await;
    // A service token opens none of these, and the user's run has covered them.
    schemathesis(&service, &admin, "--exclude-path-regex", &["^/api/v1/(auth|users/me)"]).await;
    admin.get("admin/users").await.is(200);
    service.settle().await;
}
