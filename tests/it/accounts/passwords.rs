//! The password rule, changing a password, and hashes from before.

use tallygate::domain::{SecretId, UserId, user::User};
use uuid::Uuid;

use super::*;
use crate::support::Person;

async fn register(service: &Service, email: &str, password: &str) -> Reply {
    service.post("auth/register", json!({"email": email, "password": password, "name": "Ann"})).await
}

async fn place_of_hash(service: &Service, person: &Person) -> (Uuid, SecretId) {
    let id: Uuid = person.id.parse().unwrap();
    (id, service.app().store.load::<User>(UserId(id)).await.unwrap().state.password.unwrap())
}

async fn stored_hash(service: &Service, person: &Person) -> String {
    let (owner, id) = place_of_hash(service, person).await;
    let store = &service.app().store;
    let keys = store.keys(&store.pool, &[owner]).await.unwrap();
    store.secret(owner, id, keys.get(owner).unwrap()).await.unwrap().unwrap().expose().into()
}

async fn store_bcrypt(service: &Service, person: &Person, password: &str, version: bcrypt::Version) {
    let hash = bcrypt::hash_with_result(password, 4).unwrap().format_for_version(version);
    let (owner, id) = place_of_hash(service, person).await;
    let keys = service.app().store.keys(&service.db, &[owner]).await.unwrap();
    let sealed = keys.get(owner).unwrap().encrypt(id.into(), hash.as_bytes()).unwrap();
    let write = sqlx::query("UPDATE tallygate.secrets SET sealed = $2 WHERE id = $1");
    write.bind(Uuid::from(id)).bind(sealed).execute(&service.db).await.unwrap();
}

#[tokio::test]
async fn a_weak_password_is_told_the_rule_that_it_missed() {
    let service = Service::start().await;
    let longest = "Qz7-".repeat(32);
    for (password, rule) in [
        ("Qz7-Vk2-Jx5", "at least 12 characters"),
        (&format!("{longest}x"), "at most 128 characters"),
        ("qz7-vk2-jx5-", "an uppercase letter"),
        ("QZ7-VK2-JX5-", "a lowercase letter"),
        ("Qzq-Vkv-Jxj-", "a digit"),
        ("Qz7qVk2vJx5j", "a special character"),
        ("Password123!", "not a common password"),
    ] {
        assert_eq!(register(&service, ANN, password).await.fails(400, "WEAK_PASSWORD")["rules"], json!([rule]));
    }
    register(&service, ANN, "Qz7-Vk2-Jx5-").await.is(201);
    register(&service, "bo@example.com", &longest).await.is(201);
}

#[tokio::test]
async fn the_rule_follows_its_settings_and_is_not_applied_at_login() {
    let lax = [CONFIRMATION_OPTIONAL, ("passwords.min_length", "8"), ("passwords.require_classes", "false")];
    let mut service = Service::with(&lax).await;
    register(&service, ANN, "qzvkjxw").await.fails(400, "WEAK_PASSWORD");
    register(&service, ANN, "qzvkjxwq").await.is(201);
    service.set("passwords.min_length", "12");
    service.restart().await;
    service.login(ANN, "qzvkjxwq").await.is(200);
}

#[tokio::test]
async fn a_password_counts_by_its_letters_and_to_its_last_byte() {
    let service = Service::with(&[CONFIRMATION_OPTIONAL]).await;
    register(&service, ANN, "Caf\u{e9}-Garden-42").await.is(201);
    service.login(ANN, "Cafe\u{301}-Garden-42").await.is(200);
    service.login(ANN, "Cafe-Garden-42").await.fails(401, "INVALID_CREDENTIALS");

    let long = "Qz7-".repeat(20);
    register(&service, "bo@example.com", &long).await.is(201);
    service.login("bo@example.com", &format!("{}+", &long[..79])).await.fails(401, "INVALID_CREDENTIALS");
    service.login("bo@example.com", &long).await.is(200);
}

#[tokio::test]
async fn a_bcrypt_hash_verifies_and_is_replaced_by_the_first_right_password() {
    let service = Service::start().await;
    let ann = service.user(ANN).await;
    for version in [bcrypt::Version::TwoA, bcrypt::Version::TwoB, bcrypt::Version::TwoY] {
        store_bcrypt(&service, &ann, "old and weak", version).await;
        service.login(ANN, WRONG).await.fails(401, "INVALID_CREDENTIALS");
        assert!(stored_hash(&service, &ann).await.starts_with("$2"));
        service.login(ANN, "old and weak").await.is(200);
        assert!(stored_hash(&service, &ann).await.starts_with("$argon2id$v=19$m=19456,t=2,p=1$"));
    }
    service.login(ANN, "old and weak").await.is(200);
    assert_eq!(service.events("PASSWORD_REHASHED").await.len(), 3);
    ann.get("users/me").await.is(200);

    let long = "Qz7-".repeat(18);
    store_bcrypt(&service, &ann, &long, bcrypt::Version::TwoB).await;
    // bcrypt never saw the tail, so the tail must not become part of the password.
    service.login(ANN, &format!("{long}x")).await.is(200);
    assert!(stored_hash(&service, &ann).await.starts_with("$2"));
    service.login(ANN, &long).await.is(200);
}

#[tokio::test]
async fn changing_the_password_ends_every_session_and_link_and_signs_in_anew() {
    let service = Service::start().await;
    let (here, there) = (service.user(ANN).await, service.sign_in(ANN).await);
    let reset = link(&service, ANN, "reset").await;
    change_password(&here, WRONG).await.fails(401, "INVALID_CREDENTIALS");
    let weak = json!({"current_password": PASSWORD, "new_password": "short"});
    here.post("users/me/password", weak).await.fails(400, "WEAK_PASSWORD");

    let anew = Person::new(&service, &change_password(&here, PASSWORD).await.is(200));

    for old in [here, there] {
        old.get("users/me").await.fails(401, "INVALID_TOKEN");
        service.refresh(&old.refresh_token).await.fails(401, "INVALID_TOKEN");
    }
    anew.get("users/me").await.is(200);
    spend(&service, "reset", &reset).await.fails(410, "TOKEN_EXPIRED");
    service.login(ANN, PASSWORD).await.fails(401, "INVALID_CREDENTIALS");
    service.login(ANN, NEW_PASSWORD).await.is(200);
    assert_eq!(recorded(&service, "SESSION_ENDED", "reason").await, ["password_changed"; 2]);
    assert_eq!(service.mail(ANN, "password_changed").await.len(), 1);
}

#[tokio::test]
async fn no_login_outlives_a_reset_that_it_raced() {
    let mut service = Service::with(&[("lockout.attempts", "0"), ("sessions.max_per_user", "50")]).await;
    let other = service.add_node().await;
    service.user(ANN).await;
    let token = link(&service, ANN, "reset").await;
    let logins = at_once([&service, &other], "auth/login", vec![json!({"email": ANN, "password": PASSWORD}); 20]);
    let (reset, logins) = tokio::join!(spend(&other, "reset", &token), logins);
    reset.is(200);
    for login in logins {
        let last = if login.status == 200 { service.refresh(&login.str("refresh_token")).await } else { login };
        last.is(401);
    }
}
