//! Rotating keys signs nobody out and loses nothing.

use tallygate::crypto::jwt::key_id;

use super::*;
use crate::support::{eventually, totp_code};

async fn published(api: &Api) -> Vec<String> {
    let keys = api.get("/.well-known/jwks.json").await.is(200);
    keys["keys"].as_array().unwrap().iter().map(|key| key["kid"].as_str().unwrap().into()).collect()
}

fn signer(token: &str) -> String {
    key_id(token).unwrap().to_string()
}

#[tokio::test]
async fn a_new_signing_key_is_known_before_its_use_and_the_old_one_outlasts_its_tokens() {
    let mut service = Service::start().await;
    let before = service.user(ANN).await;
    let (old, cached) = (signer(&before.access_token), published(&service).await);

    service.cli(&["keys", "rotate"]).await.ok();

    eventually("the node to see the rotation", async || (published(&service).await[0] != old).then_some(())).await;
    let after = before.refreshed().await;
    assert!(signer(&after.access_token) != old && cached.contains(&signer(&after.access_token)));
    service.advance(15 * MINUTE - 1);
    let fresh_node = service.add_node().await;
    for person in [&before, &after] {
        fresh_node.bearer(&person.access_token).get("users/me").await.is(200);
    }
    assert!(published(&fresh_node).await.contains(&old));
    service.advance(HOUR);
    eventually("the old key to go", async || (!published(&service).await.contains(&old)).then_some(())).await;
    after.refreshed().await.get("users/me").await.is(200);
    assert_eq!(service.events("SIGNING_KEY_ROTATED").await.len(), 1);
}

#[tokio::test]
async fn after_a_master_key_rotation_only_the_new_key_opens_the_database_and_all_still_works() {
    let mut service = Service::start().await;
    let ann = service.user(ANN).await;
    let (secret, _) = service.enrol_totp(&ann).await;
    let reset = link(&service, ANN, "reset").await;
    let key = service.cli(&["keys", "generate"]).await.ok();
    std::fs::write(service.folder.path().join("new.key"), &key).unwrap();

    service.cli(&["keys", "rotate", "--new-master-key-file", "new.key"]).await.ok();

    service.user("bo@example.com").await;
    service.cli(&["token", "list"]).await.fails("master key");
    service.set("master_key", key.trim());
    service.restart().await;
    service.bearer(&ann.access_token).get("users/me").await.is(200);
    service.refresh(&ann.refresh_token).await.is(200);
    answer(&service, &challenge(&service, ANN).await, "totp_code", &totp_code(&secret, service.now())).await.is(200);
    spend(&service, "reset", &reset).await.is(200);
    service.sign_in("bo@example.com").await;
    assert_eq!(service.events("MASTER_KEY_ROTATED").await.len(), 1);
}
