//! `tallygate dev --demo`, as the real binary.

use std::{collections::BTreeSet, process::Stdio};

use serde_json::json;
use tallygate::dev::demo;
use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, BufReader};

use crate::support::{
    Api, Person,
    process::{Ran, tallygate},
};

const ARGS: [&str; 4] = ["dev", "--demo", "--listen", "127.0.0.1:0"];

#[tokio::test]
async fn the_demo_is_a_labelled_month_with_every_kind_of_attack() {
    let folder = TempDir::new().unwrap();
    let mut command = tokio::process::Command::from(tallygate(folder.path()));
    let mut child = command.args(ARGS).stdout(Stdio::piped()).kill_on_drop(true).spawn().unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
    let api = loop {
        let line = lines.next_line().await.unwrap().expect("the demo stopped before it served");
        if let Some(url) = line.strip_prefix("Tallygate is running at ") {
            break Api::new(url);
        }
    };
    assert!(api.get("/login").await.is(200).text.contains(demo::NAME));
    let auditor = Person::new(&api, &api.login("auditor@example.com", demo::PASSWORD).await.is(200));
    let column = async |path: &str, list: &str, field: &str| -> BTreeSet<String> {
        let reply = auditor.get(&format!("analytics/{path}")).await.is(200);
        reply[list].as_array().unwrap().iter().filter_map(|row| row[field].as_str().map(String::from)).collect()
    };
    assert_eq!(column("alerts", "alerts", "kind").await.len(), 4);
    assert_eq!(column("login-failures", "rows", "key").await.len(), 5);
    assert!(column("logins?interval=day", "rows", "bucket").await.len() >= 30);
    assert!(column("logins?group_by=email", "rows", "key").await.iter().all(|email| email.ends_with("@example.com")));
    for ip in column("logins?group_by=ip", "rows", "key").await {
        assert!(["192.0.2.", "198.51.100.", "203.0.113.", "127."].iter().any(|range| ip.starts_with(range)), "{ip}");
    }
    let unchanged = auditor.get("audit/backtest").await.is(200);
    assert_eq!((&unchanged["successes_blocked"], &unchanged["unknown"]), (&json!(0), &json!(1)), "{}", unchanged.text);
}

#[tokio::test]
async fn the_demo_refuses_a_folder_that_has_been_used() {
    let folder = TempDir::new().unwrap();
    tallygate::dev::DataDir::open(folder.path().join(".tallygate")).unwrap().write_env(&[]).unwrap();
    let mut command = tallygate(folder.path());
    command.args(ARGS);
    Ran::of(command).await.fails("a new data folder only");
}
