//! The programs that these tests put around a node: the real binary as a server, PgBouncer and `openssl`.

use std::{
    fs::{self, File, Permissions},
    net::SocketAddr,
    os::unix::fs::{MetadataExt, PermissionsExt},
    path::{Path, PathBuf},
    process::Command,
};

use serde_json::Value;
use tempfile::TempDir;
use tokio::{
    net::{TcpSocket, TcpStream},
    process::Child,
};
use url::Url;

use crate::support::{Api, Service, eventually, process::Ran, tool};

/// A password with every character that means something in a URL, and its spelling in one.
pub const AWKWARD: [&str; 2] = ["hunter2:@/?#%,+ é", "hunter2%3A%40%2F%3F%23%25%2C%2B%20%C3%A9"];

/// Bound but not listening, which keeps a port free for another program.
pub fn reserve_port() -> (TcpSocket, SocketAddr) {
    let reserved = TcpSocket::new_v4().unwrap();
    reserved.set_reuseaddr(true).unwrap();
    reserved.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let address = reserved.local_addr().unwrap();
    (reserved, address)
}

/// A child with its output in a file. It is killed when dropped.
pub struct Running {
    child: Child,
    log: tempfile::NamedTempFile,
}

impl Running {
    pub fn start(mut command: Command) -> Self {
        let log = tempfile::NamedTempFile::new().unwrap();
        let file = File::options().append(true).open(log.path()).unwrap();
        command.stdout(file.try_clone().unwrap()).stderr(file);
        let child = tokio::process::Command::from(command).kill_on_drop(true).spawn();
        Self { child: child.expect("a program is missing; run scripts/setup"), log }
    }

    pub async fn listening(command: Command, address: SocketAddr) -> Self {
        let mut running = Self::start(command);
        eventually("a server to listen", async || {
            assert!(running.child.try_wait().unwrap().is_none(), "{}", running.log());
            TcpStream::connect(address).await.ok()
        })
        .await;
        running
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.log.path()).unwrap()).into()
    }

    /// Waits for a JSON line with this message.
    pub async fn logged(&mut self, message: &str) -> Value {
        eventually(message, async || {
            assert!(self.child.try_wait().unwrap().is_none(), "{}", self.log());
            let lines = self.log();
            lines
                .lines()
                .filter_map(|line| serde_json::from_str::<Value>(line).ok())
                .find(|it| it["message"] == message)
        })
        .await
    }

    pub async fn kill(&mut self) {
        self.child.kill().await.unwrap();
    }
}

/// `tallygate serve` with the service's settings and these, for tests that send no mail.
pub fn serve_command(service: &Service, settings: &[(&str, &str)]) -> Command {
    let mut command = service.command(&["serve", "--listen", "127.0.0.1:0"]);
    for (name, value) in
        [("mail.smtp_url", "smtp://127.0.0.1:1"), ("mail.from", "a@example.com")].iter().chain(settings)
    {
        command.env(format!("TALLYGATE_{}", name.to_uppercase().replace('.', "__")), value);
    }
    command
}

pub async fn serve(command: Command) -> (Running, Api) {
    let mut node = Running::start(command);
    let api = Api::new(&format!("http://{}", node.logged("listening").await["address"].as_str().unwrap()));
    (node, api)
}

/// `ca`, with `server` for 127.0.0.1 alone and `client`; and `other`, an authority that signed neither.
pub struct Certificates(TempDir);

impl Certificates {
    pub async fn make() -> Self {
        let made = Self(open_folder());
        let leaf = "-CA ca.pem -CAkey ca.key -addext basicConstraints=critical,CA:FALSE";
        let server = format!("{leaf} -addext subjectAltName=IP:127.0.0.1");
        let client = format!("{leaf} -addext extendedKeyUsage=clientAuth");
        for (name, more) in [("ca", ""), ("other", ""), ("server", &server), ("client", &client)] {
            let arguments = format!(
                "req -x509 -days 2 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN={name} \
                 -keyout {name}.key -out {name}.pem {more}"
            );
            let mut openssl = tool("openssl");
            openssl.args(arguments.split_whitespace()).current_dir(made.0.path());
            Ran::of(openssl).await.ok();
        }
        fs::set_permissions(made.path("server.key"), Permissions::from_mode(0o644)).unwrap();
        made
    }

    pub fn path(&self, name: &str) -> String {
        self.0.path().join(name).to_str().unwrap().into()
    }
}

/// Under root, PgBouncer runs as another user.
fn open_folder() -> TempDir {
    tempfile::Builder::new().permissions(Permissions::from_mode(0o755)).tempdir().unwrap()
}

pub struct PgBouncer {
    pub url: String,
    address: SocketAddr,
    head: String,
    file: PathBuf,
    process: Option<Running>,
    _kept: (TcpSocket, TempDir),
}

impl PgBouncer {
    /// In front of one database. `settings` are lines of its `[pgbouncer]` section.
    pub async fn start(database: &str, settings: &str) -> Self {
        let (mut url, (reserved, address), folder) = (Url::parse(database).unwrap(), reserve_port(), open_folder());
        let head = format!(
            "[databases]\n* = host=127.0.0.1 port={} user={} password={}\n\
             [pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {}\nunix_socket_dir =\nauth_type = any\n",
            url.port().unwrap(),
            url.username(),
            url.password().unwrap(),
            address.port()
        );
        url.set_port(Some(address.port())).unwrap();
        let file = folder.path().join("pgbouncer.ini");
        let mut bouncer = Self { url: url.into(), address, head, file, process: None, _kept: (reserved, folder) };
        bouncer.restart(settings).await;
        bouncer
    }

    pub async fn restart(&mut self, settings: &str) {
        if let Some(mut process) = self.process.take() {
            process.kill().await;
        }
        fs::write(&self.file, format!("{}{settings}\n", self.head)).unwrap();
        let mut command = tool("pgbouncer");
        if self.file.metadata().unwrap().uid() == 0 {
            command.args(["--user", "nobody"]);
        }
        command.arg(&self.file);
        self.process = Some(Running::listening(command, self.address).await);
    }

    /// Whether the installed one has `max_prepared_statements`, which came with 1.21.
    pub fn can_track_statements() -> bool {
        let banner = String::from_utf8(tool("pgbouncer").arg("--version").output().unwrap().stdout).unwrap();
        banner.split([' ', '.']).skip(1).take(2).map(|part| part.parse::<u32>().unwrap()).ge([1, 21])
    }
}

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}
