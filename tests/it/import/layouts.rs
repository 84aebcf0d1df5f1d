//! Each system's layout is recognised, and its people sign in as they did there.

use serde_json::{Value, json};

use super::{ID, PASSWORD, TOTP, assert_problems, export, hash, import, import_some, sign_in_with};
use crate::support::{Service, totp_code};

async fn assert_totp_signs_in(service: &Service, email: &str) {
    sign_in_with(service, email, PASSWORD, "totp_code", &totp_code(TOTP, service.now())).await.is(200);
}

fn lines(rows: &[Value]) -> String {
    rows.iter().map(|row| format!("{row}\n")).collect()
}

#[tokio::test]
async fn auth0_keeps_confirmation_blocks_and_authenticators() {
    let service = Service::start().await;
    let file = lines(&[
        json!({"_id": {"$oid": "5f0c"}, "email": "a@example.com", "email_verified": true, "passwordHash": hash("$2b"),
               "connection": "db", "created_at": {"$date": "2020-02-03T04:05:06.000Z"}}),
        json!({"email": "b@example.com", "email_verified": false, "passwordHash": hash("$2b")}),
        json!({"email": "c@example.com", "email_verified": true, "passwordHash": hash("$2b"), "blocked": true}),
        json!({"email": "d@example.com", "email_verified": true, "mfa_factors": [{"totp": {"secret": TOTP}}],
               "custom_password_hash": {"algorithm": "argon2", "hash": {"value": hash("$argon2id")}}}),
        json!({"email": "e@example.com", "mfa_factors": [{"phone": {"value": "+15555550100"}}]}),
    ]) + "{\"email\": \"cut";
    let report = import_some(&service, file, &[]).await;
    assert_eq!(report["format"], "auth0");
    assert_problems(&report, &[(5, "its only second factor"), (6, "not valid JSON")]);
    service.login("a@example.com", PASSWORD).await.is(200).str("access_token");
    service.login("b@example.com", PASSWORD).await.fails(403, "EMAIL_NOT_VERIFIED");
    service.login("c@example.com", PASSWORD).await.fails(403, "ACCOUNT_DISABLED");
    assert_totp_signs_in(&service, "d@example.com").await;
    assert!(export(&service).await.iter().any(|account| account["created_at"] == "2020-02-03T04:05:06Z"));
}

#[tokio::test]
async fn supabase_keeps_ids_and_bans_and_skips_those_who_cannot_sign_in() {
    let (service, hash, then) = (Service::start().await, hash("$2a"), "2021-01-02 03:04:05.678+00");
    let file = format!(
        "id,email,encrypted_password,email_confirmed_at,confirmed_at,raw_user_meta_data,banned_until,deleted_at,is_anonymous\n\
         {ID},a@example.com,{hash},{then},{then},\"{{\"\"full_name\"\": \"\"Ann A\"\"}}\",{then},null,f\n\
         ,b@example.com,{hash},{then},{then},{{}},2999-01-01 00:00:00+00,,f\n\
         ,c@example.com,{hash},,{then},\"{{\"\"email_verified\"\": true}}\",,,f\n\
         ,d@example.com,{hash},{then},{then},{{}},,{then},f\n\
         ,,,,,{{}},,,t\n"
    );
    let report = import(&service, file).await;
    assert_eq!((&report["format"], &report["skipped"]), (&json!("supabase"), &json!(2)));
    assert_problems(&report, &[(5, "deleted"), (6, "anonymous")]);
    let reply = service.login("a@example.com", PASSWORD).await.is(200);
    assert_eq!((reply.str("user/id"), reply.str("user/name")), (ID.into(), "Ann A".into()));
    service.login("b@example.com", PASSWORD).await.fails(403, "ACCOUNT_DISABLED");
    service.login("c@example.com", PASSWORD).await.fails(403, "EMAIL_NOT_VERIFIED");
}

#[tokio::test]
async fn clerk_confirms_only_a_listed_address_and_keeps_the_totp_secret() {
    let (service, hash) = (Service::start().await, hash("$2a"));
    let file = format!(
        "id,primary_email_address,verified_email_addresses,totp_secret,password_digest,password_hasher\n\
         user_1,a@example.com,x@example.com|A@example.com,{},{hash},bcrypt\n\
         user_2,b@example.com,bb@example.com,,{hash},bcrypt\n\
         user_3,c@example.com,c@example.com,,{hash},bcrypt_peppered\n",
        TOTP.to_lowercase()
    );
    let report = import_some(&service, file, &[]).await;
    assert_eq!((&report["format"], &report["new_ids"]), (&json!("clerk"), &json!(2)));
    assert_problems(&report, &[(4, "password_hasher is not one of")]);
    assert_totp_signs_in(&service, "a@example.com").await;
    service.login("b@example.com", PASSWORD).await.fails(403, "EMAIL_NOT_VERIFIED");
}

/// Takes a PHC string apart, as Keycloak stores it.
fn keycloak_password(phc: &str, data: Value) -> Value {
    let padded = |text: &str| format!("{text:=<width$}", width = text.len().next_multiple_of(4));
    let parts: Vec<_> = phc.rsplit('$').map(padded).collect();
    let secret = json!({"value": parts[0], "salt": parts[1]});
    json!({"type": "password", "secretData": secret.to_string(), "credentialData": data.to_string()})
}

#[tokio::test]
async fn keycloak_credentials_are_put_together_again() {
    let service = Service::start().await;
    let pbkdf2 = |name: &str| {
        keycloak_password(&hash(&format!("${name}$i=")), json!({"algorithm": name, "hashIterations": 100}))
    };
    let costs = json!({"type": ["id"], "version": ["1.3"], "memory": ["64"], "parallelism": ["2"]});
    let argon2 = json!({"algorithm": "argon2", "hashIterations": 2, "additionalParameters": costs});
    let otp = |digits: u8| {
        let data = json!({"subType": "totp", "digits": digits, "period": 30, "algorithm": "HmacSHA1"}).to_string();
        json!({"type": "otp", "secretData": r#"{"value":"12345678901234567890"}"#, "credentialData": data})
    };
    let user = |name: &str, credentials: Value| {
        json!({"username": name, "email": format!("{name}@example.com"), "enabled": true, "emailVerified": true,
               "credentials": credentials})
    };
    let mut users = [
        user("a", json!([pbkdf2("pbkdf2-sha256")])),
        user("b", json!([keycloak_password(&hash("$argon2id$v=19$m=64"), argon2)])),
        user("c", json!([pbkdf2("pbkdf2-sha512"), otp(6)])),
        user("d", json!([pbkdf2("pbkdf2-sha256")])),
        user("e", json!([pbkdf2("pbkdf2-sha256"), otp(8)])),
        json!({"username": "service-account-x", "serviceAccountClientId": "x"}),
    ];
    (users[0]["id"], users[3]["requiredActions"]) = (ID.into(), json!(["UPDATE_PASSWORD"]));
    let users = users.map(|user| user.to_string()).join(",\n");
    let file = format!("{{\"clients\": [{{\"users\": [1]}}],\n\"users\": [\n{users}\n], \"realm\": \"r\"}}");

    let report = import_some(&service, file, &[]).await;
    assert_eq!(report["format"], "keycloak");
    assert_problems(&report, &[(7, "not 6 digits"), (8, "service account")]);
    assert_eq!(service.login("a@example.com", PASSWORD).await.is(200).str("user/id"), ID);
    service.login("b@example.com", PASSWORD).await.is(200);
    assert_totp_signs_in(&service, "c@example.com").await;
    service.login("d@example.com", PASSWORD).await.fails(401, "INVALID_CREDENTIALS");
}

#[tokio::test]
async fn django_users_are_picked_out_of_a_whole_dump() {
    let service = Service::start().await;
    let user = |model: &str, pk: Value, email: &str, password: &str, active: bool| {
        json!({"model": model, "pk": pk, "fields": {"email": email, "password": password, "is_active": active,
               "last_login": null, "first_name": "Ann", "last_name": "Null", "is_superuser": true}})
    };
    let file = json!([
        {"model": "shop.supplier", "pk": 1, "fields": {"email": "supplier@example.com"}},
        user("auth.user", json!(1), "a@example.com", &hash("pbkdf2_sha256"), true),
        user("people.member", json!(ID), "b@example.com", &hash("scrypt"), true),
        user("auth.user", json!(2), "c@example.com", &hash("argon2"), false),
        user("auth.user", json!(3), "d@example.com", "!unusable", true),
    ]);
    let report = import(&service, format!("{file:#}")).await;
    assert_eq!(json!([report["format"], report["imported"], report["without_password"]]), json!(["django", 4, 1]));
    let reply = service.login("a@example.com", PASSWORD).await.is(200);
    assert_eq!(json!([reply["user"]["name"], reply["user"]["platform_role"]]), json!(["Ann Null", null]));
    assert_eq!(service.login("b@example.com", PASSWORD).await.is(200).str("user/id"), ID);
    service.login("c@example.com", PASSWORD).await.fails(403, "ACCOUNT_DISABLED");
}
