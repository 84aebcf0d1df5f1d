//! docker-compose.yml without Docker: its settings, commands and mounted files, with real programs on loopback.

use std::{fs, process::Command};

use serde_json::{Value, json};
use sqlx::Executor;
use tallygate::{crypto::Key, dev::Nats};

use super::peers::{Running, repository, reserve_port, serve};
use crate::support::{
    Api, PASSWORD, Person, Service, eventually,
    process::{Ran, nginx, tallygate},
    smtp::{Security, SmtpServer},
    tool,
};

/// Hex, as the docs make them, and of a kind that NATS would read as a number.
const SECRET: &str = "1234e567";

async fn services(master_key: &str) -> Value {
    let mut python = tool("python");
    python.args(["-c", "import json, yaml; print(json.dumps(yaml.safe_load(open('docker-compose.yml'))))"]);
    let mut text = Ran::of(python).await.ok();
    for (name, value) in
        [("TALLYGATE_MASTER_KEY", master_key), ("POSTGRES_PASSWORD", SECRET), ("NATS_PASSWORD", SECRET)]
    {
        text = text.replace(&format!("${{{name}:?see docs/operations.md}}"), value);
    }
    assert!(!text.contains('$'), "{text}");
    serde_json::from_str::<Value>(&text).unwrap()["services"].take()
}

fn words(list: &Value) -> impl Iterator<Item = &str> {
    list.as_array().unwrap().iter().map(|word| word.as_str().unwrap())
}

/// Each change must apply, so that the test cannot drift from the files.
fn moved(text: &str, changes: &[(&str, &str)]) -> String {
    changes.iter().fold(text.into(), |text, (from, to)| {
        assert!(text.contains(from), "no {from} in {text}");
        text.replace(from, to)
    })
}

fn node(service: &Service, environment: &str, args: &[&str]) -> Command {
    let mut command = tallygate(service.folder.path());
    command.args(args).envs(serde_json::from_str::<std::collections::HashMap<String, String>>(environment).unwrap());
    command
}

/// Has the service's NATS run the mounted files, as the container's command does.
fn run_nats(nats: &mut Nats, home: &std::path::Path, container: &Value) {
    let command: Vec<&str> = words(&container["command"]).collect();
    let ["nats-server", "--config", config, "--addr", "0.0.0.0"] = command[..] else { panic!("{command:?}") };
    fs::create_dir_all(home.join("etc/nats")).unwrap();
    for mount in words(&container["volumes"]).filter(|mount| mount.starts_with("./")) {
        let mount: Vec<&str> = mount.split(':').collect();
        fs::copy(repository().join(mount[0]), home.join(&mount[1][1..])).unwrap();
    }
    let password = container["environment"]["NATS_PASSWORD"].as_str().unwrap();
    let file = home.join(&config[1..]);
    fs::write(&file, moved(&fs::read_to_string(&file).unwrap(), &[("$NATS_PASSWORD", password)])).unwrap();
    fs::write(home.join("nats.conf"), format!("include .{config}\n")).unwrap();
    nats.restart().unwrap();
}

#[tokio::test]
async fn two_nodes_behind_the_proxy_carry_logins_and_sockets_also_when_one_stops() {
    let mut service = Service::prepare(&[]).await;
    let compose = services(Key::generate_master().unwrap().expose()).await;
    run_nats(&mut service.nats, &service.folder.path().join("nats"), &compose["nats"]);
    assert!(async_nats::connect(service.nats.url()).await.is_err());

    let mut mail = SmtpServer::start_with(Security::StartTls, None).await;
    let certificates = mail.ca_file().unwrap().parent().unwrap().to_owned();
    fs::remove_file(certificates.join("server.pem")).unwrap();
    let script = words(&compose["certificate"]["entrypoint"]).last().unwrap();
    let mut openssl = tool("sh");
    openssl.args(["-c", &moved(script, &[("DNS:mail", "DNS:localhost")])]).current_dir(&certificates);
    Ran::of(openssl).await.ok();
    mail.stop().await;
    mail.start_again().await;

    assert_eq!(compose["node-1"]["environment"], compose["node-2"]["environment"]);
    let written = compose["node-1"]["environment"].to_string();
    let written = moved(&written, &[("/certificates", certificates.to_str().unwrap())]);
    Ran::of(node(&service, &written, &["config", "check"])).await.ok();
    let (_reserved, front) = reserve_port();
    let environment = moved(
        &written,
        &[
            (
                &format!("postgres://tallygate:{SECRET}@postgres:5432/tallygate"),
                service.settings().database_url().unwrap(),
            ),
            ("@nats:4222", &format!("@127.0.0.1:{}", service.nats.port())),
            ("smtp://mail:1025", &mail.url().replace("127.0.0.1", "localhost")),
            ("localhost:8080", &format!("localhost:{}", front.port())),
            (compose["proxy"]["networks"]["default"]["ipv4_address"].as_str().unwrap(), "127.0.0.1"),
        ],
    );
    let start = || serve(node(&service, &environment, &["serve", "--listen", "127.0.0.1:0"]));
    let ((mut first, one), (_second, two)) = tokio::join!(start(), start());

    let site = words(&compose["proxy"]["volumes"]).next().unwrap().split(':').next().unwrap();
    let site = moved(
        &fs::read_to_string(repository().join(site)).unwrap(),
        &[
            ("listen 8080", &format!("listen {front}")),
            ("node-1:8080", &one.url["http://".len()..]),
            ("node-2:8080", &two.url["http://".len()..]),
            ("/var/log/nginx/", ""),
        ],
    );
    let _nginx = Running::listening(nginx(service.folder.path(), &site), front).await;
    let proxy = Api::new(&format!("http://{front}")).ip("203.0.113.7");

    proxy.get("/login?token=telltale").await.is(200);
    proxy.register("ann@example.com").await.is(201);
    let letter = mail.mail_to("ann@example.com").await;
    assert!(letter.encrypted && letter.text.contains(&format!("http://localhost:{}/", front.port())), "{letter:?}");
    let token = letter.text.split("?token=").nth(1).unwrap().split_whitespace().next().unwrap();
    let ann = Person::new(&proxy, &proxy.post("auth/verify-email", json!({"token": token})).await.is(200));
    assert_eq!(ann.get("users/me/sessions").await.is(200)["sessions"][0]["ip"], "127.0.0.1");
    // The proxy takes turns, so each node holds one.
    let sockets = [ann.socket().await, ann.socket().await];
    ann.post("auth/logout", json!({})).await.is(204);
    for mut socket in sockets {
        assert_eq!(socket.invalidation().await, "logout");
    }
    let relayed = "SELECT FROM tallygate.consumers WHERE name = 'nats' AND position > 0";
    eventually("the relay", async || service.db.fetch_all(relayed).await.unwrap().pop()).await;

    first.kill().await;

    for _ in 0..2 {
        let ann = Person::new(&proxy, &proxy.login("ann@example.com", PASSWORD).await.is(200));
        let mut socket = ann.socket().await;
        ann.post("auth/logout", json!({})).await.is(204);
        assert_eq!(socket.invalidation().await, "logout");
    }
    let log = fs::read_to_string(service.folder.path().join("access.log")).unwrap();
    assert!(
        [one, two].iter().all(|node| log.contains(&node.url["http://".len()..])) && !log.contains("telltale"),
        "{log}"
    );
}

#[test]
fn the_image_is_built_from_all_that_cargo_reads() {
    let manifest: Value = toml::from_str(include_str!("../../../Cargo.toml")).unwrap();
    let admitted: Vec<&str> =
        include_str!("../../../.dockerignore").lines().filter_map(|it| it.strip_prefix('!')).collect();
    for path in words(&manifest["package"]["include"]).chain(words(&manifest["workspace"]["members"])) {
        assert!(admitted.contains(&path.trim_start_matches('/').split('/').next().unwrap()), "{path}");
    }
}
