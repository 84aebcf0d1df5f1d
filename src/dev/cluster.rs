//! The files of a private PostgreSQL: made whole on first use, and opened only by the major version that made them.

use std::fs::{self, Permissions};
use std::net::{Ipv4Addr, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, anyhow, ensure};

use super::account::Account;
use super::binaries;
use super::files::{self, cannot};
use super::home::{Home, INHERITED_PATH};

pub const SUPERUSER: &str = "postgres";
const DATA: &str = "data";
const DRAFT: &str = "data.new";
const PASSWORD: &str = "password";
const LOCALE: &str = if cfg!(target_os = "macos") { "en_US.UTF-8" } else { "C.UTF-8" };

#[derive(Clone, Copy, Debug)]
pub struct PostgresOptions {
    /// Whether commits survive a power cut. They survive a crash of the server either way.
    pub durable: bool,
    pub max_connections: u32,
}

/// The files of a server, with the programs and the account that can run them.
pub struct Cluster {
    pub home: Home,
    pub bin: PathBuf,
    account: Account,
    options: PostgresOptions,
}

impl Cluster {
    /// `wanted` is the major version for a cluster that does not exist yet.
    pub fn open(dir: &Path, options: PostgresOptions, wanted: Option<u32>) -> Result<Self> {
        let account = Account::for_postgres()?;
        let home = Home::take("PostgreSQL", &dir.join("postgres"))?;
        if account != Account::Current {
            // The account may pass through to its own files, and can neither list nor change the rest.
            fs::set_permissions(home.path(), Permissions::from_mode(0o711)).map_err(cannot("share", home.path()))?;
        }
        let data = home.path().join(DATA);
        let major = files::read(&data.join("PG_VERSION"))?.and_then(|text| text.trim().split('.').next()?.parse().ok());
        let major = major.or(wanted);
        let bin = binaries::postgres(account, major)?.ok_or_else(|| {
            anyhow!(
                "{} was made by PostgreSQL {}, and no such server (15 or later) is installed; \
                 install it, or delete the data folder to start afresh",
                data.display(),
                major.unwrap_or_default()
            )
        })?;
        let cluster = Self { home, bin, account, options };
        if !data.exists() {
            cluster.initialize()?;
        }
        Ok(cluster)
    }

    fn path(&self, name: &str) -> PathBuf {
        self.home.path().join(name)
    }

    /// The same file as the server reaches it. Under root, its account cannot enter the folders above ours.
    fn server_path(&self, name: &str) -> PathBuf {
        match self.account {
            Account::Current => self.path(name),
            Account::Unprivileged { .. } => Path::new(INHERITED_PATH).join(name),
        }
    }

    fn command(&self, program: &str, data: &str) -> Command {
        let mut command = self.home.command(&self.bin.join(program));
        self.account.assume(&mut command).arg("-D").arg(self.server_path(data));
        command
    }

    pub fn password(&self) -> Result<String> {
        let path = self.path(PASSWORD);
        let kept = files::read(&path)?.map(|text| text.trim().to_owned());
        kept.with_context(|| format!("{} is missing; restore it, or delete the data folder", path.display()))
    }

    /// Builds the cluster under another name, so that an interrupted first start leaves nothing half made.
    fn initialize(&self) -> Result<()> {
        let draft = self.path(DRAFT);
        files::optional(fs::remove_dir_all(&draft)).map_err(cannot("clear", &draft))?;
        files::create_dir(&draft)?;
        files::write(&self.path(PASSWORD), &hex::encode(files::random::<24>()?))?;
        self.account.give(&draft)?;
        self.account.give(&self.path(PASSWORD))?;
        let mut initdb = self.command("initdb", DRAFT);
        initdb.args(["--encoding=UTF8", "--locale", LOCALE, "--lc-messages=C", "--username", SUPERUSER]);
        initdb.arg("--pwfile").arg(self.server_path(PASSWORD)).env("TZ", "UTC");
        if self.options.durable {
            initdb.arg("--auth=scram-sha-256");
        } else {
            // SCRAM has the client stretch the password for each connection, which is slow in an unoptimised build.
            initdb.args(["--auth=password", "--no-sync"]);
        }
        ensure!(self.home.spawn(initdb)?.succeeds(), self.home.failure("could not set up its data folder"));
        fs::rename(&draft, self.path(DATA)).map_err(cannot("rename", &draft))
    }

    /// Repairs what a copy of the folder, or a power cut, leaves in the server's way.
    pub fn prepare(&self) -> Result<()> {
        let data = self.path(DATA);
        self.account.give(&data)?;
        fs::set_permissions(&data, Permissions::from_mode(0o700)).map_err(cannot("protect", &data))?;
        // PostgreSQL believes its pid file whenever some process has that id. We hold the folder, so only a server
        // started by hand could be running, and that one would hold the port that the file names.
        let pid_file = data.join("postmaster.pid");
        let port = fs::read_to_string(&pid_file).ok().and_then(|text| text.lines().nth(3)?.parse::<u16>().ok());
        if port.is_none_or(|port| TcpStream::connect((Ipv4Addr::LOCALHOST, port)).is_err()) {
            files::optional(fs::remove_file(&pid_file)).map_err(cannot("remove", &pid_file))?;
        }
        Ok(())
    }

    pub fn server(&self, port: u16) -> Command {
        let mut command = self.command("postgres", DATA);
        command.args(["-h", "127.0.0.1", "-p", &port.to_string(), "-N", &self.options.max_connections.to_string()]);
        // With no Unix socket, the length of the folder's path does not matter.
        command.args(["-c", "unix_socket_directories=", "-c", "logging_collector=off"]);
        if !self.options.durable {
            command.args(["-c", "fsync=off", "-c", "full_page_writes=off"]);
        }
        command
    }

    pub fn is_ready(&self) -> bool {
        self.home.log().contains("database system is ready to accept connections")
    }
}
