//! An organization can take a session's power in it away, and learns nothing of the platform or of its neighbours.

use super::*;

/// The owner of A, and a session that acts in B of someone who is an admin of A too.
async fn two_organizations(service: &Service) -> (Person, Person) {
    let (ann, bo) = (service.owner(ANN, "A").await, service.owner(BO, "B").await);
    let token = invite(service, &ann, &ann, BO, "admin").await;
    bo.post("invitations/accept", json!({"token": token})).await.is(200);
    (ann, bo)
}

#[tokio::test]
async fn a_session_that_one_organization_ended_has_no_power_there_and_goes_on_in_another() {
    let service = Service::start().await;
    let (ann, bo) = two_organizations(&service).await;
    let (a, b) = (ann.organization_id.clone().unwrap(), bo.organization_id.clone().unwrap());
    bo.patch(&organization(&ann, ""), json!({"name": "A"})).await.is(200);

    ann.delete(&organization(&ann, &format!("/members/{}/sessions", bo.id))).await.is(204);

    let bo = bo.refreshed().await;
    bo.patch(&organization(&ann, ""), json!({"name": "Mine"})).await.fails(403, "FORBIDDEN");
    bo.post("auth/switch-organization", json!({"organization_id": a})).await.fails(403, "FORBIDDEN");
    bo.post(&organization(&ann, "/invitations"), json!({"email": "x@example.com", "role": "admin"})).await.is(403);
    for view in ["audit/export", "audit/events", "audit/sessions", "analytics/logins"] {
        bo.get(&format!("{view}?organization_id={a}")).await.fails(403, "FORBIDDEN");
    }
    bo.get(&organization(&ann, "/members")).await.fails(403, "FORBIDDEN");
    bo.patch(&organization(&bo, ""), json!({"name": "Still mine"})).await.is(200);
    for (reader, other) in [(&ann, &b), (&bo, &a)] {
        let audit = reader.get("audit/events?limit=1000").await.is(200).text;
        assert!(!audit.contains(other) && !audit.contains("SESSION_BARRED"), "{audit}");
    }
    service.sign_in(BO).await.patch(&organization(&ann, ""), json!({"name": "Ours"})).await.is(200);
}

#[tokio::test]
async fn a_barred_session_gets_back_in_neither_by_a_new_password_nor_by_leaving_its_own_organization() {
    let service = Service::start().await;
    let (ann, bo) = two_organizations(&service).await;
    service.enrol_totp(&bo).await;
    service.member(&bo, "heir@example.com", json!({"role": "owner"})).await;
    ann.delete(&organization(&ann, &format!("/members/{}/sessions", bo.id))).await.is(204);

    bo.delete(&organization(&bo, &format!("/members/{}", bo.id))).await.is(204);
    let bo = bo.refreshed().await;
    assert_eq!(bo.organization_id, None);

    let change = json!({"current_password": PASSWORD, "new_password": NEW_PASSWORD});
    let bo = Person::new(&service, &bo.post("users/me/password", change).await.is(200));
    assert_eq!(bo.organization_id, None);
    bo.get(&organization(&ann, "")).await.fails(403, "FORBIDDEN");
}

#[tokio::test]
async fn a_tenant_sees_no_platform_role_and_not_where_an_administrator_acted_from() {
    let service = Service::start().await;
    let ann = service.owner(ANN, "A").await;
    let bo = service.member(&ann, BO, json!({"role": "viewer"})).await;
    let ((root, _), program) =
        (super_admin(&service, "root@example.com").await, service.token(PlatformRole::SuperAdmin).await);
    for admin in [&*root, &program] {
        let admin = admin.ip("198.51.100.9").header("user-agent", "AdminBrowser/1");
        administer(&admin, &bo, "unlock").await.is(200);
        admin.patch(&organization(&ann, ""), json!({"name": "Renamed"})).await.is(200);
        invite(&service, &admin, &ann, "guest@example.com", "viewer").await;
    }
    ann.ip("203.0.113.5")
        .patch(&organization(&ann, &format!("/members/{}", bo.id)), json!({"role": "agent"}))
        .await
        .is(200);
    service.cli(&["users", "demote", "root@example.com"]).await.ok();
    promote(&service, BO, "super_admin").await;
    assert_eq!(service.login(BO, PASSWORD).await["mfa_setup_required"], true);

    let timeline = format!("audit/users/{}/timeline?limit=1000", bo.id);
    for view in ["audit/events?limit=1000", "audit/export?format=csv", "audit/export?format=ocsf", &timeline] {
        let text = ann.get(view).await.is(200).text;
        assert!(text.contains("ACCOUNT_UNLOCKED") && text.contains("203.0.113.5"), "{view}");
        for secret in ["198.51.100.9", "AdminBrowser", "super_admin", "PLATFORM_ROLE_CHANGED", "setup_required"] {
            assert!(!text.contains(secret), "{view} shows {secret}");
        }
    }
    assert_eq!(ann.get("audit/events?ip=198.51.100.0/24").await.is(200)["events"], json!([]));
    let whole =
        program.get(&format!("audit/events?limit=1000&organization_id={}", ann.organization_id.unwrap())).await.text;
    assert!(whole.contains("198.51.100.9") && whole.contains("PLATFORM_ROLE_CHANGED"));
}

#[tokio::test]
async fn the_past_shows_a_tenant_only_what_row_security_lets_through() {
    let service = Service::start().await;
    let ann = service.owner(ANN, "A").await;
    let (state, present) = (format!("audit/users/{}/state", ann.id), "audit/sessions");
    let hide = async |types: &str| {
        let policy = format!(
            "CREATE POLICY p{} ON tallygate.audit_events AS RESTRICTIVE USING (type <> '{types}')",
            types.len()
        );
        sqlx::raw_sql(&policy).execute(&service.db).await.unwrap();
    };
    for view in [&state, present] {
        assert_eq!(ann.get(view).await.is(200)["sessions"][0]["id"], ann.session_id);
    }

    hide("SESSION_STARTED").await;
    for view in [&state, present] {
        assert_eq!(ann.get(view).await.is(200)["sessions"], json!([]));
    }
    assert_eq!(ann.get(&state).await["status"], "active");
    hide("MEMBERSHIP_CHANGED").await;
    assert_eq!(ann.get(&state).await["status"], "absent");
}
