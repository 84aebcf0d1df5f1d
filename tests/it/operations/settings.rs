//! Settings and key files as people and their tools write them.

use std::fs;

use serde_json::{Value, json};
use tallygate::config::{Settings, Sources};
use tempfile::{NamedTempFile, TempDir};

use crate::support::{
    Service,
    process::{Ran, tallygate},
};

fn load(file: impl AsRef<[u8]>, variables: &[(&str, &str)]) -> Result<Value, String> {
    let saved = NamedTempFile::new().unwrap();
    fs::write(&saved, file).unwrap();
    let env = variables.iter().map(|(name, value)| ((*name).into(), (*value).into())).collect();
    let settings = Settings::load(&Sources { file: Some(saved.path().into()), env });
    settings.map(|settings| json!(settings)).map_err(|error| format!("{error:#}"))
}

fn variable(setting: &str) -> String {
    format!("TALLYGATE_{}", setting.to_uppercase().replace('.', "__"))
}

/// UTF-16 in both orders, with and without a mark, UTF-32, and UTF-8 with a mark.
fn encodings(text: &str) -> [Vec<u8>; 6] {
    let marked = format!("\u{feff}{text}");
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        utf16(text, u16::to_be_bytes),
        marked.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect(),
        marked.clone().into_bytes(),
    ]
}

#[test]
fn a_value_means_what_was_typed_in_the_file_and_in_the_environment() {
    let origins = json!(["https://a.example", "https://b.example"]);
    for (setting, typed, meant) in [
        ("sessions.access_ttl", "15 Minutes", json!("15m")),
        ("sessions.access_ttl", "1H30m", json!("90m")),
        ("sessions.refresh_ttl", "7D", json!("7d")),
        ("limits.login_ip", "7/min", json!("7/1m")),
        ("limits.login_ip", "7 / 2H", json!("7/2h")),
        ("limits.enabled", "False", json!(false)),
        ("sessions.idle_ends_session", "YES", json!(true)),
        ("http.max_connections", "10_000", json!(10_000)),
        ("accounts.registration", "Invite-Only", json!("invite_only")),
        ("cookies.same_site", "Strict", json!("strict")),
        ("log.level", "WARNING", json!("warn")),
        ("mail.tls", "none", json!("off")),
        ("http.listen", "localhost:9000", json!("127.0.0.1:9000")),
        ("http.allowed_origins", "https://a.example https://b.example/", origins.clone()),
        ("http.allowed_origins", r#"["https://a.example", "https://b.example"]"#, origins.clone()),
        ("http.allowed_origins", "https://a.example;https://b.example,", origins),
        ("http.trusted_proxies", "::ffff:10.0.0.1, ::1", json!(["10.0.0.1/32", "::1/128"])),
        ("geoip.databases", "/my data/a.mmdb", json!(["/my data/a.mmdb"])),
        ("mail.from", r#""Acme, Inc." <a@example.com>"#, json!(r#""Acme, Inc." <a@example.com>"#)),
        ("ui.name", "Acme", json!("Acme")),
    ] {
        let (pointer, name) = (format!("/{}", setting.replace('.', "/")), variable(setting));
        for loaded in [
            load(format!("{setting} = '{typed}'"), &[]),
            load("", &[(&name, typed)]),
            load("", &[(&name.to_lowercase(), &format!("'{typed}'\r"))]),
        ] {
            assert_eq!(loaded.unwrap().pointer(&pointer), Some(&meant), "{setting} = {typed}");
        }
    }
}

#[test]
fn a_value_that_could_mean_two_things_or_nothing_is_refused_with_the_remedy() {
    for (line, remedy) in [
        ("sessions.access_ttl = '15M'", "write m for minutes"),
        ("sessions.access_ttl = '1h 30M'", "write m for minutes"),
        ("sessions.access_ttl = 900", "such as 30s, 15m"),
        ("sessions.access_ttl = 15m", "line 1"),
        ("limits.login_ip = '5/1M'", "such as 5/1m"),
        ("limits.login_ip = '5/60'", "such as 5/1m"),
        ("limits.login_ip = '5/'", "such as 5/1m"),
        ("http.max_connections = '50,000'", "digits alone"),
        ("http.listen = ':8080'", "0.0.0.0:8080"),
        ("http.trusted_proxies = ['*']", "such as 10.0.0.0/8"),
        ("accounts.email_verification = false", "`required` or `optional`"),
        ("oidc.google.client_id = 12345", "in quotes"),
        ("oidc.google.client_secret = 'hunter2${SECRET}'", "does not expand"),
    ] {
        let error = load(line, &[]).unwrap_err();
        assert!(error.contains(remedy) && !error.contains("hunter2"), "{line}: {error}");
    }
}

#[test]
fn a_misspelt_variable_is_told_its_spelling_and_those_of_kubernetes_pass() {
    for (wrong, right) in [
        ("ACCOUNTS_REGISTRATION", "TALLYGATE_ACCOUNTS__REGISTRATION"),
        ("ACCOUNT_REGISTRATION", "TALLYGATE_ACCOUNTS__REGISTRATION"),
        ("REGISTRATION", "TALLYGATE_ACCOUNTS__REGISTRATION"),
        ("PUBLIC_URL", "TALLYGATE_HTTP__PUBLIC_URL"),
        ("MASTERKEY", "TALLYGATE_MASTER_KEY"),
        ("DATABASE_URL", "TALLYGATE_DATABASE__URL"),
        ("OIDC_GOOGLE_CLIENT_SECRET", "TALLYGATE_OIDC__GOOGLE__CLIENT_SECRET"),
        ("SESSIONS__ACCESS__TTL", "sessions.access_ttl"),
    ] {
        let error = load("", &[(&format!("TALLYGATE_{wrong}"), "hunter2")]).unwrap_err();
        assert!(error.contains(&format!("did you mean {right}?")) && !error.contains("hunter2"), "{error}");
    }
    let links = [
        ("SERVICE_HOST", "10.0.0.1"),
        ("SERVICE_PORT_HTTP", "80"),
        ("PORT", "tcp://10.0.0.1:80"),
        ("PORT_80_TCP_ADDR", "10.0.0.1"),
    ];
    for service in ["", "NATS_", "METRICS_", "DATABASE_", "OLD__DB_"] {
        for (name, value) in links {
            assert_eq!(load("", &[(&format!("TALLYGATE_{service}{name}"), value)]), Ok(json!(Settings::default())));
        }
    }
}

#[tokio::test]
async fn another_variable_with_our_prefix_is_named_as_having_no_effect_and_no_password_is_printed() {
    let folder = TempDir::new().unwrap();
    let mut print = tallygate(folder.path());
    print.args(["config", "print"]).env("TALLYGATE_VERSION", "1").env("TALLYGATE_PORT", "tcp://10.0.0.1:80");
    print.env("DATABASE_URL", "host=db.example password=hunter2");
    let ran = Ran::of(print).await;
    assert_eq!(ran.stderr, "warning: the variable TALLYGATE_VERSION is not a setting, and has no effect\n");
    assert!(!ran.ok().contains("hunter2"));
}

#[test]
fn an_empty_variable_leaves_the_default_or_the_files_value() {
    let defaults = json!(Settings::default());
    let mut names = vec![variable("oidc.google.client_id"), variable("webhooks.siem.url")];
    for (section, keys) in defaults.as_object().unwrap() {
        names.extend(keys.as_object().into_iter().flatten().map(|(key, _)| variable(&format!("{section}.{key}"))));
    }
    for empty in ["", "\"\""] {
        let all: Vec<_> = names.iter().map(|name| (name.as_str(), empty)).collect();
        assert_eq!(load("", &all).unwrap(), defaults);
        let plain = [("DATABASE_URL", "\"postgres://db.example/auth\"")];
        let loaded = load("accounts.registration = 'invite_only'", &[&all[..], &plain].concat()).unwrap();
        assert_eq!(loaded["accounts"]["registration"], "invite_only");
        assert_eq!(loaded["database"]["url"], "postgres://db.example/auth");
    }
}

#[test]
fn a_variable_reaches_an_entry_with_a_dash_in_its_name() {
    let file = "[oidc.my-idp]\nissuer = 'https://idp.example'\nclient_id = 'a'";
    let loaded = load(file, &[("TALLYGATE_OIDC__MY_IDP__CLIENT_SECRET", "hush")]).unwrap();
    assert_eq!(loaded["oidc"]["my-idp"]["client_secret"], "hush");
}

#[test]
fn the_file_is_read_in_any_unicode_encoding_and_a_value_in_another_is_refused() {
    for file in encodings("# Réglages\r\n[ui]\rname = 'Zoë 李'\r\n") {
        assert_eq!(load(file, &[]).unwrap()["ui"]["name"], "Zoë 李");
    }
    assert_eq!(load(b"# R\xe9glages\nui.name = 'Zoe'", &[]).unwrap()["ui"]["name"], "Zoe");
    assert!(load(b"ui.name = 'Zo\xeb'", &[]).unwrap_err().contains("not UTF-8"));
}

#[tokio::test]
async fn a_key_file_is_read_in_any_encoding_by_the_settings_and_by_a_rotation() {
    let mut service = Service::prepare(&[]).await;
    service.cli(&["token", "list"]).await.ok();
    let rotate =
        async |service: &Service, file: &str| service.cli(&["keys", "rotate", "--new-master-key-file", file]).await;
    for n in 0..6 {
        let (key, file) = (service.cli(&["keys", "generate"]).await.ok(), format!("{n}.key"));
        let typed =
            if n % 2 == 0 { key.replace('\n', "\r\n") } else { format!("\"{}\" ", key.trim().replace('=', "")) };
        fs::write(service.folder.path().join(&file), &encodings(&typed)[n]).unwrap();
        rotate(&service, &file).await.ok();
        service.set("master_key", "");
        service.set("master_key_file", &file);
    }
    rotate(&service, "5.key").await.fails("holds the master key that is in use");
    fs::write(service.folder.path().join("hex.key"), "ab".repeat(32)).unwrap();
    rotate(&service, "hex.key").await.fails("hex.key: the master key must be 32 bytes in base64");

    let key = service.cli(&["keys", "generate"]).await.ok();
    service.set("master_key_file", &key);
    assert!(!service.cli(&["token", "list"]).await.fails("the key itself").stderr.contains(key.trim()));
}
