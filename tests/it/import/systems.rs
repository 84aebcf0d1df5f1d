//! Files as Firebase, ASP.NET Identity, WordPress, Cognito, Auth0's dashboard and older Keycloaks write them.

use serde_json::{Value, json};

use super::{
    ID, PASSWORD, TOTP, assert_problems, export, hash,
    hashes::{ASPNET_V2, ASPNET_V3, PHPASS, WORDPRESS},
    import, import_some, run, sign_in_with,
};
use crate::support::{Service, totp_code};

/// The example that Firebase publishes with its scrypt, of the password `user1password`.
const SIGNER_KEY: &str = "jxspr8Ki0RYycVU8zykbdLGjFQ3McFUH0uiiTvC8pVMXAn210wjLNmdZJzxUECKbm0QsEmYUSDzZvpjeJ9WmXA==";
const DIGEST: &str = "lSrfV15cpx95/sZS2W9c9Kp6i/LVgQNDNC/qzrCnh1SAyZvqmZqAjTdn3aoItz+VHjoZilo78198JAdRuid5lQ==";
const SALT: &str = "42xEC+ixf3L2lw==";

/// These fields of every account, in the order of their addresses.
async fn accounts(service: &Service, fields: &[&str]) -> Value {
    let mut all = export(service).await;
    all.sort_by_key(|account| account["email"].to_string());
    all.iter().map(|account| Value::from_iter(fields.iter().map(|field| account[field].clone()))).collect()
}

#[tokio::test]
async fn firebase_users_sign_in_with_the_projects_hash_parameters() {
    let service = Service::start().await;
    let user = |name: &str, digest: &str, disabled: bool| {
        json!({"localId": name, "email": format!("{name}@example.com"), "emailVerified": true, "passwordHash": digest,
               "salt": SALT, "createdAt": "1508893925000", "disabled": disabled, "providerUserInfo": []})
    };
    let users = [
        user("a", DIGEST, false),
        user("b", &DIGEST.replace('/', "_").replace('+', "-"), true),
        user("c", "UkVEQUNURUQ=", false),
        json!({"localId": "d", "createdAt": "1508893925000", "providerUserInfo": []}),
    ];
    let file = format!("{{\"users\": [\n{}\n]}}", users.map(|user| user.to_string()).join(",\n"));
    run(&service, &file, &[]).await.fails("--firebase-hash-config");

    let (flags, path) = (["--firebase-hash-config", "config"], service.folder.path().join("config"));
    let config = format!(
        "hash_config {{\n  algorithm: SCRYPT,\n  base64_signer_key: {SIGNER_KEY},\n  base64_salt_separator: Bw==,\n  \
         rounds: 8,\n  mem_cost: 14,\n}}\n"
    );
    std::fs::write(&path, config.replace("mem_cost", "cost")).unwrap();
    assert!(!run(&service, &file, &flags).await.fails("mem_cost is missing").stderr.contains(SIGNER_KEY));
    assert_eq!(export(&service).await.len(), 0);
    std::fs::write(&path, config).unwrap();
    let report = import_some(&service, &file, &flags).await;
    assert_eq!(report["format"], "firebase");
    assert_problems(&report, &[(4, "redacted"), (5, "anonymous")]);

    let row = |name: &str, photo: &str, disabled: bool| {
        let (providers, claims) = (",".repeat(16), r#"{"admin":true,"plan":"pro"}"#);
        format!(
            "{name},{name}@example.com,true,{DIGEST},{SALT},\"Lee, Jo\",{photo},{providers}1508893925000,,,{disabled},{claims},\n"
        )
    };
    let file = [row("e", "", false), row("f", "", true), row("g", "https://example.com/w_9,h_9", true)].concat();
    assert_problems(&import_some(&service, file, &flags).await, &[(3, "columns have moved")]);

    service.login("a@example.com", "user2password").await.fails(401, "INVALID_CREDENTIALS");
    for (open, shut) in [("a@example.com", "b@example.com"), ("e@example.com", "f@example.com")] {
        service.login(open, "user1password").await.is(200).str("access_token");
        service.login(shut, "user1password").await.fails(403, "ACCOUNT_DISABLED");
    }
    assert_eq!(accounts(&service, &["name", "created_at"]).await[2], json!(["Lee, Jo", "2017-10-25T01:12:05Z"]));
}

#[tokio::test]
async fn aspnet_identity_keeps_ids_lockouts_and_authenticators() {
    let service = Service::start().await;
    let file = format!(
        "Id,Email,EmailConfirmed,PasswordHash,SecurityStamp,TwoFactorEnabled,LockoutEnd,LockoutEnabled,AuthenticatorKey\n\
         {},a@example.com,1,{ASPNET_V3},S,0,NULL,1,{TOTP}\n\
         2,b@example.com,1,{ASPNET_V2},S,1,2020-01-01 10:00:00.0000000 +00:00,1,{TOTP}\n\
         3,c@example.com,1,{ASPNET_V2},S,0,9999-12-31 23:59:59.9999999 +00:00,1,NULL\n\
         4,d@example.com,1,{ASPNET_V2},S,1,NULL,1,NULL\n",
        ID.to_uppercase()
    );
    let report = import_some(&service, file, &[]).await;
    assert_eq!(report["format"], "aspnet");
    assert_problems(&report, &[(5, "shown by TwoFactorEnabled")]);
    assert_eq!(service.login("a@example.com", PASSWORD).await.is(200).str("user/id"), ID);
    sign_in_with(&service, "b@example.com", PASSWORD, "totp_code", &totp_code(TOTP, service.now())).await.is(200);
    service.login("c@example.com", PASSWORD).await.fails(403, "ACCOUNT_DISABLED");
}

#[tokio::test]
async fn wordpress_users_sign_in_with_either_hash_and_spammers_do_not() {
    let service = Service::start().await;
    let file = format!(
        "ID,user_login,user_pass,user_email,user_registered,user_status,display_name,spam,deleted\n\
         1,a,{PHPASS},a@example.com,2019-05-06 07:08:09,0,Ann,0,0\n\
         2,b,{WORDPRESS},b@example.com,0000-00-00 00:00:00,0,Bo,0,0\n\
         3,c,{WORDPRESS},c@example.com,2019-05-06 07:08:09,2,Cy,0,0\n\
         4,d,{WORDPRESS},d@example.com,2019-05-06 07:08:09,0,Di,1,0\n\
         5,e,{WORDPRESS},e@example.com,2019-05-06 07:08:09,0,Ed,0,1\n\
         6,f,5f4dcc3b5aa765d61d8327deb882cf99,f@example.com,2019-05-06 07:08:09,0,Fay,0,0\n"
    );
    let report = import_some(&service, file, &[]).await;
    assert_eq!(report["format"], "wordpress");
    assert_problems(&report, &[(6, "deleted"), (7, "the hash is not")]);
    for (open, shut) in [("a@example.com", "c@example.com"), ("b@example.com", "d@example.com")] {
        service.login(open, PASSWORD).await.is(200).str("access_token");
        service.login(shut, PASSWORD).await.fails(403, "ACCOUNT_DISABLED");
    }
    let ann = &accounts(&service, &["name", "created_at", "password_hash"]).await[0];
    assert_eq!([&ann[0], &ann[1]], ["Ann", "2019-05-06T07:08:09Z"]);
    assert!(ann[2].as_str().unwrap().starts_with("$argon2id$"));
}

#[tokio::test]
async fn cognito_keeps_subs_and_statuses() {
    let service = Service::start().await;
    let user = |name: &str, sub: &str, enabled: bool, status: &str| {
        let attributes = [("sub", sub), ("email", &format!("{name}@example.com")), ("email_verified", "true")]
            .map(|(name, value)| json!({"Name": name, "Value": value}));
        json!({"Username": name, "Attributes": attributes, "UserCreateDate": 1548089817.5, "Enabled": enabled,
               "UserStatus": status})
    };
    let mut users = [
        user("a", ID, true, "CONFIRMED"),
        user("b", "", false, "CONFIRMED"),
        user("c", "", true, "COMPROMISED"),
        user("d", "", true, "UNCONFIRMED"),
        user("e", "", true, "CONFIRMED"),
        user("f", "", true, "UNKNOWN"),
        user("g", ID, true, "CONFIRMED"),
    ];
    users[4]["UserMFASettingList"] = json!(["SOFTWARE_TOKEN_MFA"]);
    let report = import_some(&service, json!({"Users": users}).to_string(), &[]).await;
    assert_eq!((&report["format"], &report["without_password"]), (&json!("cognito"), &json!(4)));
    assert_problems(&report, &[(1, "UserMFASettingList"), (1, "UserStatus (UNKNOWN)"), (1, "the same id")]);
    let expected = json!([[false, true], [true, true], [true, true], [false, false]]);
    assert_eq!(accounts(&service, &["disabled", "email_verified"]).await, expected);
    assert_eq!(accounts(&service, &["id", "created_at"]).await[0], json!([ID, "2019-01-21T16:56:57.500Z"]));
}

#[tokio::test]
async fn the_apostrophes_of_auth0s_csv_are_not_part_of_its_values() {
    let service = Service::start().await;
    let file = r#"Id,Name,Email,Email Verified,Blocked,Created At
"'auth0|1","'Fay O'Neil","'fay@example.com",true,,2024-01-31T09:30:00.000Z
"'auth0|2","''t Hooft","'gus@example.com",false,true,2024-01-31T09:30:00.000Z
3,'t Hart,o'hal@example.com,true,,
4,Ida,'ida@example.com,true,,
5,Jo,''jo@example.com,true,,
,,'kit@example.com,true,,
"#;
    assert_problems(&import_some(&service, file, &[]).await, &[(5, "begins with an apostrophe")]);
    let expected = json!([
        ["'jo@example.com", "Jo", false],
        ["fay@example.com", "Fay O'Neil", false],
        ["gus@example.com", "'t Hooft", true],
        ["kit@example.com", "kit", false],
        ["o'hal@example.com", "'t Hart", false],
    ]);
    assert_eq!(accounts(&service, &["email", "name", "disabled"]).await, expected);
}

#[tokio::test]
async fn the_credentials_of_older_keycloaks_sign_in() {
    let service = Service::start().await;
    let password = |digest: &str, algorithm: Value, temporary: bool| {
        let phc = hash(&format!("$pbkdf2-{digest}$i="));
        let parts: Vec<_> = phc.rsplit('$').map(|part| format!("{part}==")).collect();
        json!({"type": "password", "hashedSaltedValue": parts[0], "salt": parts[1], "hashIterations": 100,
               "algorithm": algorithm, "counter": 0, "digits": 0, "period": 0, "temporary": temporary})
    };
    let totp = json!({"type": "totp", "hashedSaltedValue": "12345678901234567890", "hashIterations": 0,
                      "algorithm": "HmacSHA1", "digits": 6, "period": 30});
    let user = |name: &str, credentials: Value| {
        json!({"username": name, "email": format!("{name}@example.com"), "enabled": true, "emailVerified": true,
               "totp": false, "credentials": credentials})
    };
    let users = [
        user("a", json!([password("sha256", json!("pbkdf2-sha256"), false)])),
        user("b", json!([password("sha1", Value::Null, false), totp])),
        user("c", json!([password("sha1", json!("pbkdf2"), true)])),
    ];
    import(&service, json!({"realm": "r", "users": users}).to_string()).await;
    service.login("a@example.com", PASSWORD).await.is(200).str("access_token");
    sign_in_with(&service, "b@example.com", PASSWORD, "totp_code", &totp_code(TOTP, service.now())).await.is(200);
    service.login("c@example.com", PASSWORD).await.fails(401, "INVALID_CREDENTIALS");
}

#[tokio::test]
async fn an_address_that_allauth_never_confirmed_stays_unconfirmed() {
    let service = Service::start().await;
    let rows = [("a@example.com", true), ("b@example.com", false)].map(|(email, verified)| {
        [
            json!({"model": "auth.user", "fields": {"email": email}}),
            json!({"model": "account.emailaddress", "fields": {"email": email, "verified": verified}}),
        ]
    });
    import(&service, json!(rows.concat()).to_string()).await;
    assert_eq!(accounts(&service, &["email_verified"]).await, json!([[true], [false]]));
}
