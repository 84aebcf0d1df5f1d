//! `tallygate dev`, and the README's walk-through against it.

use std::{path::Path, process::Stdio};

use tempfile::TempDir;
use tokio::{
    io::{AsyncBufReadExt, BufReader, Lines},
    process::{Child, ChildStdout, Command},
};

use crate::support::{
    Api, PASSWORD, eventually,
    process::{Ran, tallygate},
    tool,
};

struct Dev {
    process: Child,
    output: Lines<BufReader<ChildStdout>>,
    api: Api,
}

impl Dev {
    async fn start(folder: &Path) -> Self {
        let mut command = Command::from(tallygate(folder));
        command.args(["dev", "--listen", "127.0.0.1:0"]).stdout(Stdio::piped()).kill_on_drop(true);
        let mut process = command.spawn().unwrap();
        let output = BufReader::new(process.stdout.take().unwrap()).lines();
        let mut dev = Self { process, output, api: Api::new("") };
        dev.api = Api::new(&dev.printed("Tallygate is running at ").await);
        dev.printed("users promote").await;
        dev
    }

    /// The rest of the next line that holds the text.
    async fn printed(&mut self, text: &str) -> String {
        loop {
            let line = self.output.next_line().await.unwrap().unwrap_or_else(|| panic!("dev ended before `{text}`"));
            if let Some((_, rest)) = line.split_once(text) {
                return rest.into();
            }
        }
    }

    async fn stop(mut self) {
        assert!(
            tool("sh").args(["-c", &format!("kill -INT {}", self.process.id().unwrap())]).status().unwrap().success()
        );
        assert!(self.process.wait().await.unwrap().success());
    }
}

async fn run(folder: &Path, args: &[&str]) -> Ran {
    let mut command = tallygate(folder);
    command.args(args);
    Ran::of(command).await
}

#[tokio::test]
async fn dev_keeps_its_data_over_a_kill_and_refuses_a_second_copy_or_a_busy_port() {
    let folder = TempDir::new().unwrap();
    let folder = folder.path();
    let mut dev = Dev::start(folder).await;
    dev.api.register("ann@example.com").await.is(201);
    let token = dev.printed("/verify-email?token=").await;
    dev.api.post("auth/verify-email", serde_json::json!({"token": token})).await.is(200);
    run(folder, &["users", "promote", "ann@example.com", "--role", "super_admin"]).await.ok();

    run(folder, &["dev", "--listen", "127.0.0.1:0"]).await.fails("another");
    let address = dev.api.url.trim_start_matches("http://");
    run(folder, &["dev", "--data-dir", "other", "--listen", address]).await.fails("--listen");
    run(folder, &["dev", "--listen", "0.0.0.0:0"]).await.fails("loopback only");

    let database = std::fs::read_to_string(folder.join(".tallygate/env")).unwrap();
    let database = database.lines().find_map(|line| line.strip_prefix("DATABASE_URL=")).unwrap();
    let port = url::Url::parse(database).unwrap().port().unwrap();
    dev.process.kill().await.unwrap();
    eventually("PostgreSQL to follow its parent", async || std::net::TcpStream::connect(("127.0.0.1", port)).err())
        .await;
    run(folder, &["token", "list"]).await.fails("start `tallygate dev`");

    let dev = Dev::start(folder).await;
    for _ in 0..6 {
        assert_eq!(dev.api.login("ann@example.com", PASSWORD).await.is(200)["mfa_setup_required"], true);
    }
    dev.stop().await;
}

#[tokio::test]
async fn the_walk_through_in_the_readme_prints_what_it_says() {
    let readme = include_str!("../../../README.md");
    let block =
        readme.split_once("## Try it with curl").unwrap().1.split("```").nth(1).unwrap().trim_start_matches("sh");
    let folder = TempDir::new().unwrap();
    let dev = Dev::start(folder.path()).await;
    let script = block
        .replace("http://127.0.0.1:8080", &dev.api.url)
        .replace("target/release/tallygate", env!("CARGO_BIN_EXE_tallygate"));
    let mut shell = tool("bash");
    shell.args(["-euo", "pipefail", "-c", &script]).current_dir(folder.path()).env("no_proxy", "*");

    let printed = Ran::of(shell).await.ok();

    let promised: Vec<_> = block.lines().filter_map(|line| line.strip_prefix("# → ")).collect();
    assert!(promised.len() >= 4);
    let mut lines = printed.lines();
    for promise in promised {
        let shown = |line: &&str| promise.split('…').all(|piece| line.contains(piece));
        assert!(lines.find(shown).is_some(), "`{promise}` is not in:\n{printed}");
    }
    dev.stop().await;
}
