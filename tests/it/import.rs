//! Moving accounts in and out, through the real binary. The hashes were made by other implementations than ours.

mod columns;
mod files;
mod hashes;
mod layouts;
mod systems;

use serde_json::{Value, json};

use crate::support::{self, Person, Service, process::Ran, totp_code};

/// The password of every hash in the fixture.
const PASSWORD: &str = "Caf\u{e9}-Garden-42";
const TOTP: &str = "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ";
const ID: &str = "7b1f6c1e-52aa-4c0b-9d35-0e6f2a8c4d11";

fn hashes() -> Vec<String> {
    let fixture: Value = serde_json::from_str(include_str!("../fixtures/password_hashes.json")).unwrap();
    serde_json::from_value(fixture["foreign"].clone()).unwrap()
}

fn hash(prefix: &str) -> String {
    hashes().into_iter().find(|hash| hash.starts_with(prefix)).unwrap()
}

async fn run(service: &Service, file: impl AsRef<[u8]>, flags: &[&str]) -> Ran {
    std::fs::write(service.folder.path().join("users"), file).unwrap();
    service.cli(&[&["users", "import", "users", "--json"], flags].concat()).await
}

async fn import(service: &Service, file: impl AsRef<[u8]>) -> Value {
    run(service, file, &[]).await.json()
}

/// The report of a run that must refuse some rows.
async fn import_some(service: &Service, file: impl AsRef<[u8]>, flags: &[&str]) -> Value {
    serde_json::from_str(&run(service, file, flags).await.fails("of the rows cannot be imported").stdout).unwrap()
}

#[track_caller]
fn assert_problems(report: &Value, expected: &[(u64, &str)]) {
    let problems = report["problems"].as_array().unwrap();
    assert_eq!(problems.len(), expected.len(), "{report:#}");
    for (problem, (line, cause)) in problems.iter().zip(expected) {
        assert!(problem["line"] == *line && problem["cause"].as_str().unwrap().contains(cause), "{problem}: {cause}");
    }
}

async fn export(service: &Service) -> Vec<Value> {
    service.cli(&["users", "export"]).await.ok().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

async fn sign_in_with(service: &Service, email: &str, password: &str, field: &str, code: &str) -> support::Reply {
    let token = service.login(email, password).await.is(200).str("mfa_token");
    service.post("auth/mfa/verify", json!({"mfa_token": token, field: code})).await
}

#[tokio::test]
async fn every_kind_of_hash_signs_in_and_is_then_replaced() {
    let service = Service::with(&[("accounts.registration", "invite_only")]).await;
    let rows = hashes().into_iter().enumerate().map(|(n, hash)| format!("u{n}@example.com,\"{hash}\",true\r\n"));
    let file = format!("\u{feff}email,password_hash,email_verified\r\n{}", rows.collect::<String>());
    assert_eq!(import(&service, file).await["imported"], hashes().len());

    service.login("u0@example.com", "Wrong-Garden-42").await.fails(401, "INVALID_CREDENTIALS");
    for n in 0..hashes().len() {
        service.login(&format!("u{n}@example.com"), PASSWORD).await.is(200);
    }
    for account in export(&service).await {
        assert!(account["password_hash"].as_str().unwrap().starts_with("$argon2id$v=19$m=19456,t=2,p=1$"));
    }
}

#[tokio::test]
async fn an_import_is_audited_as_one_and_sends_no_mail() {
    let service = Service::start().await;
    let file = format!(
        "id,email,name,password_hash,totp_secret,disabled,created_at\n{ID},Ann@Example.com,Ann,{},{TOTP},yes,2019-05-06",
        hash("$2b")
    );
    import(&service, file).await;

    let events = service.events("USER_IMPORTED").await;
    let data = json!({
        "source": "plain", "created_at": "2019-05-06T00:00:00Z", "email_verified": false, "disabled": true,
        "email_codes": false, "email_codes_suspended": false, "backup_codes_left": 0,
    });
    let seen: Vec<_> = events.iter().map(|e| json!([e["user_id"], e["email"], e["actor"], e["data"]])).collect();
    assert_eq!(seen, [json!([ID, "ann@example.com", "operator", data])]);
    assert!(service.events("USER_REGISTERED").await.is_empty());

    let listed = "SELECT status, mfa_enabled, created_at = '2019-05-06Z' FROM tallygate.users";
    let listed: (String, bool, bool) = sqlx::query_as(listed).fetch_one(&service.db).await.unwrap();
    assert_eq!(listed, ("disabled".into(), true, true));
    // Asking for any mail waits until the queue is empty.
    service.mail("ann@example.com", "confirm").await;
    assert!(service.mailbox.all().is_empty());
}

#[tokio::test]
async fn an_account_with_no_password_gets_in_by_a_reset() {
    let service = Service::start().await;
    assert_eq!(import(&service, "email\nann@example.com\n").await["without_password"], 1);
    service.login("ann@example.com", PASSWORD).await.fails(401, "INVALID_CREDENTIALS");
    service.post("auth/forgot-password", json!({"email": "ann@example.com"})).await.is(200);
    let token = service.mailed_token("ann@example.com", "reset").await;
    service.post("auth/reset-password", json!({"token": token, "new_password": support::PASSWORD})).await.is(200);
    service.sign_in("ann@example.com").await;
}

#[tokio::test]
async fn each_refused_row_is_named_alike_in_a_dry_run_and_a_real_one_and_the_rest_go_in() {
    let service = Service::start().await;
    let owner = service.owner("taken@example.com", "Acme").await;
    let (absurd, organization) = (hash("$2b").replace("$04$", "$31$"), owner.organization_id.clone().unwrap());
    let file = format!(
        "email,id,password_hash,email_verified,totp_secret,created_at\n\
         good@example.com,{ID},,true,,\n\
         \n\
         not an address,,,,,\n\
         slow@example.com,,{absurd},,,\n\
         clear@example.com,,Hunter2-In-The-Clear,,,\n\
         maybe@example.com,,,maybe,,\n\
         GOOD@example.com,,,,,\n\
         twin@example.com,{ID},,,,\n\
         taken@example.com,,,,,\n\
         mover@example.com,{},,,,\n\
         tenant@example.com,{organization},,,,\n\
         otp@example.com,,,,not-base32-0189-0189,\n\
         soon@example.com,,,,,2999-01-01\n\
         short@example.com,,\n\
         comma@example.com,,{},,,\n\
         last@example.com,,,,,\n",
        owner.id,
        hash("$argon2id"),
    );
    let expected = [
        (4, "not a valid e-mail address"),
        (5, "bcrypt's cost is 31"),
        (6, "the hash is not bcrypt"),
        (7, "email_verified (maybe) is neither true nor false"),
        (8, "line 2 has the same address"),
        (9, "line 2 has the same id"),
        (10, "another account has its address"),
        (11, "its id is in use"),
        (12, "its id is in use"),
        (13, "base32"),
        (14, "in the future"),
        (15, "the header has 6 columns and this row has 3"),
        (16, "this row has 8"),
    ];
    for (flags, imported, existing, stored) in [(&["--dry-run"][..], 2, 0, 0), (&[], 2, 0, 2), (&[], 0, 2, 2)] {
        let report = import_some(&service, &file, flags).await;
        assert_problems(&report, &expected);
        assert!(!report.to_string().contains("Hunter2"));
        assert_eq!((&report["imported"], &report["existing"]), (&json!(imported), &json!(existing)));
        assert_eq!(service.events("USER_IMPORTED").await.len(), stored);
    }
    let text = service.cli(&["users", "import", "users"]).await.fails("13 of the rows").stdout;
    assert!(text.contains("line 5: refused slow@example.com: bcrypt's cost is 31"), "{text}");
}

#[tokio::test]
async fn imports_that_were_cut_short_or_run_at_once_make_no_duplicates() {
    let service = Service::start().await;
    let rows =
        |count: usize| format!("email\n{}", (0..count).map(|n| format!("u{n}@example.com\n")).collect::<String>());
    import(&service, rows(40)).await;
    std::fs::write(service.folder.path().join("users"), rows(600)).unwrap();
    let args = ["users", "import", "users", "--json"];
    let (one, other) = tokio::join!(service.cli(&args), service.cli(&args));
    let imported = [one, other].map(|ran| ran.json()["imported"].as_u64().unwrap());
    assert_eq!(imported.iter().sum::<u64>(), 560);
    let accounts = export(&service).await;
    let addresses: std::collections::HashSet<_> = accounts.iter().map(|account| account["email"].as_str()).collect();
    assert_eq!((accounts.len(), addresses.len()), (600, 600));
}

#[tokio::test]
async fn an_erased_account_is_not_exported_and_its_id_does_not_come_back() {
    let service = Service::start().await;
    let file = format!("id,email\n{ID},ann@example.com\n");
    import(&service, &file).await;
    service.cli(&["users", "erase", ID, "--yes"]).await.ok();
    assert_eq!(export(&service).await, Vec::<Value>::new());
    assert_problems(&import_some(&service, &file, &[]).await, &[(2, "erased")]);
}

#[tokio::test]
async fn an_export_imports_into_an_empty_installation_as_it_was() {
    let (old, new) = (Service::start().await, Service::start().await);
    let (ann, password) = (old.user("ann@example.com").await, support::PASSWORD);
    let (secret, codes) = old.enrol_totp(&ann).await;
    sign_in_with(&old, &ann.email, password, "backup_code", &codes[3]).await.is(200);
    old.register("unconfirmed@example.com").await.is(201);
    let others = [
        json!({"format": "tallygate/1", "id": ID, "email": "off@example.com", "name": "NULL", "disabled": true,
               "email_verified": true, "password_hash": hash("$2y")}),
        json!({"format": "tallygate/1", "id": uuid::Uuid::new_v4(), "email": "mail@example.com", "name": "A  \u{a0}李",
               "email_verified": true, "password_hash": hash("$2y"), "email_codes": true}),
    ];
    import(&old, json!(others).to_string()).await;

    let ran = old.cli(&["users", "export"]).await;
    assert!(ran.stderr.contains("holds password hashes"), "{ran:?}");
    assert_eq!(old.events("USERS_EXPORTED").await.len(), 1);
    let report = import(&new, ran.ok()).await;
    assert_eq!((&report["format"], &report["imported"]), (&json!("tallygate"), &json!(4)));
    assert_eq!(export(&new).await, export(&old).await);

    let reply = sign_in_with(&new, &ann.email, password, "totp_code", &totp_code(&secret, new.now())).await.is(200);
    assert_eq!(Person::new(&new, &reply).id, ann.id);
    sign_in_with(&new, &ann.email, password, "backup_code", &codes[3]).await.fails(401, "INVALID_OTP");
    sign_in_with(&new, &ann.email, password, "backup_code", &codes[9]).await.is(200);
    sign_in_with(&new, &ann.email, password, "backup_code", &codes[9]).await.fails(401, "INVALID_OTP");
    new.login("unconfirmed@example.com", password).await.fails(403, "EMAIL_NOT_VERIFIED");
    new.login("off@example.com", PASSWORD).await.fails(403, "ACCOUNT_DISABLED");
    assert_eq!(new.login("mail@example.com", PASSWORD).await.is(200)["methods"], json!(["email_code"]));
}
