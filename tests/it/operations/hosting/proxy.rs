//! Real nginx, Caddy and Traefik on loopback, running the files that we ship.

use std::{fs, net::SocketAddr};

use tempfile::TempDir;

use crate::{
    operations::peers::{Running, repository},
    support::{Api, eventually, process::nginx, tool},
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Program {
    Nginx,
    Caddy,
    Traefik,
}

pub const PROGRAMS: [Program; 3] = [Program::Nginx, Program::Caddy, Program::Traefik];
/// Caddy opens no other port, and asks for no certificate.
const CADDY_OPTIONS: &str = "admin off\nauto_https off\n";

/// It ends when it is dropped.
pub struct Proxy {
    pub api: Api,
    pub running: Running,
    _folder: TempDir,
}

impl Program {
    /// Runs this program's file from a folder of the repository. Each change must apply, so that a test cannot drift
    /// from the file.
    pub async fn run(self, shipped: &str, address: SocketAddr, changes: &[(&str, &str)]) -> Proxy {
        let (name, own) = match (self, shipped) {
            (Self::Nginx, "deploy") => {
                ("nginx.conf", vec![("listen 8080", format!("listen {address}")), ("/var/log/nginx/", String::new())])
            }
            (Self::Nginx, _) => ("nginx.conf", vec![("listen 127.0.0.1:8000", format!("listen {address}"))]),
            (Self::Caddy, "deploy") => (
                "Caddyfile",
                vec![
                    ("\n{\n", format!("\n{{\n{CADDY_OPTIONS}")),
                    ("auth.example.com {", format!("http://{address} {{\nbind 127.0.0.1")),
                ],
            ),
            (Self::Caddy, _) => {
                ("Caddyfile", vec![("http://:8000", format!("{{\n{CADDY_OPTIONS}}}\nhttp://:{}", address.port()))])
            }
            (Self::Traefik, "deploy") => ("traefik.yml", vec![("auth.example.com", "127.0.0.1".into())]),
            (Self::Traefik, _) => ("traefik.yml", Vec::new()),
        };
        let mut text = fs::read_to_string(repository().join(shipped).join(name)).unwrap();
        for (from, to) in own.iter().map(|(from, to)| (*from, to.as_str())).chain(changes.iter().copied()) {
            assert!(text.contains(from), "no {from} in {text}");
            text = text.replace(from, to);
        }
        let folder = TempDir::new().unwrap();
        let file = folder.path().join(name);
        fs::write(&file, &text).unwrap();
        let command = match self {
            Self::Nginx => nginx(folder.path(), &text),
            Self::Caddy => {
                let mut caddy = tool("caddy");
                caddy.args(["run", "--config"]).arg(file);
                caddy.env("XDG_DATA_HOME", folder.path()).env("XDG_CONFIG_HOME", folder.path());
                caddy
            }
            Self::Traefik => {
                let mut traefik = tool("traefik");
                traefik.args(["--global.checknewversion=false", "--global.sendanonymoususage=false"]);
                traefik.arg(format!("--entrypoints.web.address={address}"));
                traefik.arg(format!("--providers.file.filename={}", file.display()));
                traefik
            }
        };
        let (running, api) = (Running::listening(command, address).await, Api::new(&format!("http://{address}")));
        // Traefik listens before it has read the file.
        eventually("the proxy's routes", async || (api.get("/healthz").await.status != 404).then_some(())).await;
        Proxy { api, running, _folder: folder }
    }
}

/// The host and port of a server on loopback.
pub fn host(api: &Api) -> &str {
    &api.url["http://".len()..]
}
