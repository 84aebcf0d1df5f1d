//! The real binary.

use std::{path::Path, process::Command};

use super::Service;

/// The binary, in a folder, with none of the settings of whoever runs the tests.
pub fn tallygate(folder: &Path) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_tallygate"));
    for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("TALLYGATE_")) {
        command.env_remove(name);
    }
    command.env_remove("DATABASE_URL").env_remove("NATS_URL").current_dir(folder);
    command
}

/// nginx in the foreground, with all its files in a folder, serving what would be a file of `conf.d`.
pub fn nginx(folder: &Path, site: &str) -> Command {
    let folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|kind| format!("{kind}_temp_path {kind};"));
    let main = "daemon off; master_process off; pid nginx.pid; error_log stderr; events {}";
    let file = folder.join("nginx.conf");
    std::fs::write(&file, format!("{main} http {{ access_log off; {}\n{site} }}", folders.concat())).unwrap();
    let mut nginx = super::tool("nginx");
    nginx.args(["-e", "stderr", "-p"]).arg(folder).arg("-c").arg(file);
    nginx
}

#[derive(Debug)]
pub struct Ran {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Ran {
    /// Runs it to its end, without blocking the nodes in this process.
    pub async fn of(command: Command) -> Self {
        let output = tokio::process::Command::from(command).kill_on_drop(true).output().await.unwrap();
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Self { code: output.status.code(), stdout: text(&output.stdout), stderr: text(&output.stderr) }
    }

    /// Standard output, of a run that must have succeeded.
    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.code, Some(0), "{}\n{}", self.stdout, self.stderr);
        self.stdout
    }

    #[track_caller]
    pub fn json(self) -> serde_json::Value {
        serde_json::from_str(&self.ok()).unwrap()
    }

    #[track_caller]
    pub fn fails(self, cause: &str) -> Self {
        assert!(self.code == Some(1) && self.stderr.contains(cause), "{self:?}");
        self
    }
}

impl Service {
    /// The binary with this service's settings. It reads the system's clock, not the stopped one.
    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = tallygate(self.folder.path());
        command.args(args).envs(self.env.iter().cloned());
        command
    }

    pub async fn cli(&self, args: &[&str]) -> Ran {
        Ran::of(self.command(args)).await
    }
}
