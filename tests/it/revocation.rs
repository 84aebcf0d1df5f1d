//! A session that has ended is refused by every node, and its sockets are told.

use serde_json::json;

use crate::support::Service;

#[tokio::test]
async fn a_revocation_on_one_node_reaches_the_other_and_its_sockets() {
    let mut service = Service::start().await;
    let other = service.add_node().await;
    let keeper = service.owner("ann@example.com", "Example").await;
    let victim = service.sign_in("ann@example.com").await;
    let there = other.bearer(&victim.access_token);
    let mut sockets = [there.socket().await, there.socket().await, there.socket().await];
    victim.get("auth/check").await.is(200);
    there.get("auth/check").await.is(200);

    keeper.delete(&format!("users/me/sessions/{}", victim.session_id)).await.is(204);

    victim.get("auth/check").await.fails(401, "INVALID_TOKEN");
    for socket in &mut sockets {
        assert_eq!(socket.invalidation().await, "revoked");
    }
    there.get("auth/check").await.fails(401, "INVALID_TOKEN");
    other.refresh(&victim.refresh_token).await.fails(401, "INVALID_TOKEN");
    other.bearer(&keeper.refreshed().await.access_token).get("users/me").await.is(200);
    let ended = keeper.get("audit/events?type=SESSION_ENDED").await.is(200);
    assert_eq!((&ended["events"][0]["reason"], &ended["events"][1]), (&json!("revoked"), &json!(null)));
}

#[tokio::test]
async fn a_removed_member_is_told_and_their_token_is_refused() {
    let service = Service::start().await;
    let owner = service.owner("ann@example.com", "Example").await;
    let member = service.member(&owner, "bo@example.com", json!({"role": "agent"})).await;
    service.enrol_totp(&member).await;
    let mut socket = member.socket().await;
    let members = format!("organizations/{}/members", owner.organization_id.as_ref().unwrap());
    assert_eq!(member.get(&members).await.is(200)["members"].as_array().unwrap().len(), 2);

    owner.delete(&format!("{members}/{}", member.id)).await.is(204);

    assert_eq!(socket.next().await["type"], "claims_changed");
    member.get("users/me").await.fails(401, "INVALID_TOKEN");
    let member = member.refreshed().await;
    assert_eq!(member.organization_id, None);
    member.get(&members).await.fails(404, "NOT_FOUND");
    member.delete("users/me").await.is(204);
    assert_eq!(service.events("ACCESS_DENIED").await[0]["email"], json!(null));
}
