//! A `tallygate serve` process with its log, and what Prometheus would read from a node.

use std::{collections::BTreeMap, net::SocketAddr, path::PathBuf, process::Stdio};

use serde_json::Value;
use tokio::process::{Child, Command};

use super::{Api, Service, eventually, tool};

pub struct Serving {
    pub api: Api,
    pub metrics: Option<SocketAddr>,
    pub child: Child,
    log: PathBuf,
}

/// Each sample, by its name and labels as they are written.
pub struct Metrics {
    pub text: String,
    pub samples: BTreeMap<String, f64>,
}

impl Service {
    /// A node in a process of its own, on the real clock. Nothing listens at its mail server's address.
    pub async fn serve(&self, settings: &[(&str, &str)]) -> Serving {
        let log = self.folder.path().join(format!("{}.log", uuid::Uuid::new_v4()));
        let mut command = Command::from(self.command(&["serve", "--listen", "127.0.0.1:0"]));
        command.env("TALLYGATE_MAIL__SMTP_URL", "smtp://127.0.0.1:1").env("TALLYGATE_MAIL__FROM", "auth@example.com");
        for (name, value) in settings {
            command.env(format!("TALLYGATE_{}", name.to_uppercase().replace('.', "__")), value);
        }
        let child =
            command.stdin(Stdio::null()).stdout(std::fs::File::create(&log).unwrap()).kill_on_drop(true).spawn();
        let mut node = Serving { api: Api::new(""), metrics: None, child: child.unwrap(), log };
        let started = node.logged(|line| line["message"] == "listening").await;
        node.api = Api::new(&format!("http://{}", started["address"].as_str().unwrap()));
        node.metrics = started["metrics"].as_str().map(|address| address.parse().unwrap());
        node
    }
}

impl Serving {
    /// Every whole line so far. One that is not JSON fails the test.
    pub fn log(&self) -> Vec<Value> {
        let text = std::fs::read_to_string(&self.log).unwrap();
        let whole = text.split_inclusive('\n').filter(|line| line.ends_with('\n'));
        whole.map(|line| serde_json::from_str(line).unwrap_or_else(|_| panic!("not JSON: {line}"))).collect()
    }

    pub async fn logged(&self, wanted: impl Fn(&Value) -> bool) -> Value {
        eventually("a line in the log", async || self.log().into_iter().find(&wanted)).await
    }

    pub fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.child.id().unwrap());
        assert!(tool("sh").args(["-c", &kill]).status().unwrap().success());
    }
}

impl Metrics {
    pub async fn at(address: Option<SocketAddr>) -> Self {
        let text = Api::new(&format!("http://{}", address.unwrap())).get("/metrics").await.is(200).text;
        let samples = text.lines().filter_map(|line| line.strip_prefix("tallygate_")?.rsplit_once(' '));
        Self { samples: samples.map(|(name, value)| (name.into(), value.parse().unwrap())).collect(), text }
    }

    #[track_caller]
    pub fn of(&self, sample: &str) -> f64 {
        *self.samples.get(sample).unwrap_or_else(|| panic!("no {sample} in\n{}", self.text))
    }

    /// Scrapes until a sample has this value.
    pub async fn reach(address: Option<SocketAddr>, sample: &str, value: f64) -> Self {
        let reached = async || Some(Self::at(address).await).filter(|now| now.samples.get(sample) == Some(&value));
        eventually(&format!("{sample} to be {value}"), reached).await
    }
}
