//! Settings, and start-up that stops with the cause.

use serde_json::Value;
use tallygate::config::Settings;
use tempfile::TempDir;

use crate::support::{
    Service,
    process::{Ran, tallygate},
};

const MAIL: [(&str, &str); 2] =
    [("mail.smtp_url", "smtp://sender:hunter2@127.0.0.1:1"), ("mail.from", "auth@example.com")];

#[tokio::test]
async fn start_up_stops_with_one_line_that_names_the_cause_and_no_secret() {
    let service = Service::prepare(&[MAIL[0], MAIL[1], ("http.listen", "127.0.0.1:0")]).await;
    service.cli(&["migrate"]).await.ok();
    service.cli(&["token", "list"]).await.ok();
    service.cli(&["config", "check"]).await.ok();
    let other_key = service.cli(&["keys", "generate"]).await.ok();
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    for (name, value, cause) in [
        ("MASTER_KEY", "", "master_key is missing"),
        ("MASTER_KEY", "hunter2", "32 bytes in base64"),
        ("MASTER_KEY", other_key.trim(), "not the one that this database was set up with"),
        ("DATABASE__URL", "", "database.url is missing"),
        ("DATABASE__URL", "mysql://me:hunter2@127.0.0.1/db", "database.url is not a URL"),
        ("DATABASE__URL", "postgres://me:hunter2@127.0.0.1:1/db", "cannot connect to PostgreSQL at 127.0.0.1:1"),
        ("NATS__URL", "", "nats.url is missing"),
        ("MAIL__SMTP_URL", "", "mail.smtp_url is missing"),
        ("HTTP__PUBLIC_URL", "http://auth.example.com", "plain http is allowed for loopback only"),
        ("HTTP__LISTEN", &taken.local_addr().unwrap().to_string(), "cannot listen on"),
        ("SESSIONS__ACCESS_TTL", "soon", "sessions.access_ttl"),
        ("SESSIONS__ACESS_TTL", "5m", "did you mean sessions.access_ttl?"),
        ("LIMITS__ENABLED", "maybe", "neither true nor false"),
    ] {
        let mut command = service.command(&["serve"]);
        command.env(format!("TALLYGATE_{name}"), value);
        let ran = Ran::of(command).await.fails(cause);
        let said = format!("{}{}", ran.stdout, ran.stderr);
        assert!(said.lines().count() == 1 && !said.contains("hunter2") && !said.contains(other_key.trim()), "{said}");
    }
}

#[tokio::test]
async fn a_public_suffix_is_refused_as_the_cookies_domain() {
    let folder = TempDir::new().unwrap();
    let print = async |host: &str, domain: &str| {
        let mut command = tallygate(folder.path());
        command.args(["config", "print"]).env("TALLYGATE_COOKIES__DOMAIN", domain);
        command.env("TALLYGATE_HTTP__PUBLIC_URL", format!("https://{host}"));
        command.env("DATABASE_URL", "postgres://me@127.0.0.1:1/auth");
        Ran::of(command).await
    };
    for (host, domain) in [("example.com", "com"), ("auth.example.com", ".com"), ("auth.example.co.uk", "co.uk")] {
        print(host, domain).await.fails("a domain that you own");
    }
    for (host, domain) in [("auth.example.co.uk", "example.co.uk"), ("localhost", "localhost")] {
        print(host, domain).await.ok();
    }
}

#[tokio::test]
async fn the_environment_overrides_the_file_and_secrets_are_masked() {
    let folder = TempDir::new().unwrap();
    let print = async |file: &str| {
        std::fs::write(folder.path().join("tallygate.toml"), file).unwrap();
        let mut command = tallygate(folder.path());
        command.args(["config", "print"]).env("TALLYGATE_LOCKOUT__ATTEMPTS", "7").env("TALLYGATE_PORT", "tcp://x");
        command.env("TALLYGATE_HTTP__TRUSTED_PROXIES", "10.0.0.0/8, 192.0.2.1");
        command.env("DATABASE_URL", "postgres://me:hunter2@db.example/auth?password=hunter2");
        Ran::of(command).await
    };

    let printed =
        print("\u{feff}master_key = 'hunter2'\r\n[lockout]\r\nattempts = 3\r\nduration = '1h'\r\n").await.ok();

    let settings: Value = toml::from_str(&printed).unwrap();
    assert_eq!(settings["lockout"], serde_json::json!({"attempts": 7, "duration": "1h"}));
    assert_eq!(settings["http"]["trusted_proxies"], serde_json::json!(["10.0.0.0/8", "192.0.2.1/32"]));
    assert!(printed.contains("@db.example/auth") && !printed.contains("hunter2"), "{printed}");
    print("[sessions]\nidle_timout = '1m'").await.fails("did you mean sessions.idle_timeout?");
    print("access_ttl = '1m'").await.fails("did you mean sessions.access_ttl?");
    assert!(!print("\nmaster_key = hunter2").await.fails("line 2").stderr.contains("hunter2"));
}

#[test]
fn every_setting_is_in_the_docs() {
    let docs = include_str!("../../../docs/settings.md");
    let mut names = Vec::new();
    for (section, value) in serde_json::to_value(Settings::default()).unwrap().as_object().unwrap() {
        match value.as_object() {
            Some(keys) if keys.is_empty() => names.push(format!("`{section}.NAME.")),
            Some(keys) => names.extend(keys.keys().map(|key| format!("`{section}.{key}`"))),
            None => names.push(format!("`{section}`")),
        }
    }
    names.retain(|name| !docs.contains(name));
    assert_eq!(names, [""; 0], "these are not in docs/settings.md");
}
