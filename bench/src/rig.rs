//! What all rows share: the sizes, a folder, and one durable PostgreSQL with the seeded databases.
//!
//! A row works on a copy of a seed, so that it measures the same whichever rows and runs came before it.

use std::{
    fs,
    hash::{DefaultHasher, Hash, Hasher},
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use sqlx::{Connection, Executor, PgConnection, PgPool};
use tallygate::{
    clock::Clock,
    crypto::Key,
    dev::{Postgres, PostgresOptions},
};
use tempfile::TempDir;

use crate::Options;

/// PostgreSQL's defaults are for a far smaller database. Neither of these bears on durability.
const TUNING: [&str; 2] = ["shared_buffers = '1GB'", "max_wal_size = '4GB'"];

pub struct Sizes {
    /// Accounts, each with a live session, and so also sockets.
    pub people: usize,
    /// Events in the smaller history, and in the old account's stream. The larger history has ten times as many.
    pub events: usize,
    pub revocations: usize,
    /// Of the old account and of the new one, in a round.
    pub logins: usize,
    /// Of an unknown address and a wrong password, in a round.
    pub pairs: usize,
    pub checks_a_second: u32,
}

const FULL: Sizes =
    Sizes { people: 10_000, events: 100_000, revocations: 400, logins: 80, pairs: 400, checks_a_second: 1000 };
const QUICK: Sizes = Sizes { people: 200, events: 2000, revocations: 20, logins: 10, pairs: 10, checks_a_second: 200 };

pub struct Rig {
    pub quick: bool,
    pub sizes: Sizes,
    pub rounds: usize,
    pub span: Duration,
    pub cores: usize,
    pub binary: PathBuf,
    pub folder: PathBuf,
    pub master_key: String,
    pub admin: PgPool,
    pub postgres: Postgres,
    // Last, so that the server is gone before its files are.
    _temporary: Option<TempDir>,
}

impl Rig {
    pub async fn start(options: &Options) -> Result<Self> {
        let beside = std::env::current_exe()?.parent().context("this program is in no folder")?.to_owned();
        let binary = options.binary.clone().unwrap_or(beside.join("tallygate"));
        let binary = binary.canonicalize().with_context(|| format!("there is no program {}", binary.display()))?;
        let (folder, temporary) = match &options.data_dir {
            Some(folder) => (std::path::absolute(folder)?, None),
            // Not the system's temporary folder, which may be in memory, where a commit costs nothing.
            None => TempDir::with_prefix_in("bench-", beside).map(|made| (made.path().to_owned(), Some(made)))?,
        };
        fs::create_dir_all(&folder).with_context(|| format!("cannot make {}", folder.display()))?;
        let mut postgres = Postgres::start(&folder, PostgresOptions { durable: true, max_connections: 200 })?;
        let mut first = PgConnection::connect(&postgres.url("postgres")).await?;
        for setting in TUNING {
            first.execute(format!("ALTER SYSTEM SET {setting}").as_str()).await?;
        }
        first.close().await?;
        postgres.restart()?;
        let key = folder.join("master-key");
        if !key.exists() {
            fs::write(&key, Key::generate_master()?.expose())?;
        }
        let rig = Self {
            quick: options.quick,
            sizes: if options.quick { QUICK } else { FULL },
            rounds: options.rounds.into(),
            span: Duration::from_secs(options.seconds.unwrap_or(if options.quick { 1 } else { 5 })),
            cores: std::thread::available_parallelism()?.get(),
            master_key: fs::read_to_string(key)?,
            admin: PgPool::connect(&postgres.url("postgres")).await?,
            _temporary: temporary,
            binary,
            folder,
            postgres,
        };
        rig.drop_copies().await?;
        Ok(rig)
    }

    async fn run(&self, sql: String) -> Result<()> {
        self.admin.execute(sql.as_str()).await.map(drop).context(sql)
    }

    /// Copies a seed, which `fill` makes first unless a current one was kept. Returns the copy's URL.
    pub async fn copy_of(&self, name: &str, fill: impl AsyncFnOnce(&str) -> Result<()>) -> Result<String> {
        let (seed, stamp) = (format!("seed_{name}"), self.stamp()?);
        let kept = "SELECT FROM pg_database WHERE datname = $1 AND shobj_description(oid, 'pg_database') = $2";
        if sqlx::query(kept).bind(&seed).bind(&stamp).fetch_optional(&self.admin).await?.is_none() {
            let (started, url) = (Instant::now(), self.postgres.url(&seed));
            eprintln!("  seeding {name}");
            self.run(format!("DROP DATABASE IF EXISTS {seed} (FORCE)")).await?;
            self.run(format!("CREATE DATABASE {seed}")).await?;
            // A copy does not inherit this, which is checked below.
            self.run(format!("ALTER DATABASE {seed} SET synchronous_commit = off")).await?;
            fill(&url).await.with_context(|| format!("cannot seed {name}"))?;
            let mut db = PgConnection::connect(&url).await?;
            db.execute("VACUUM ANALYZE").await?;
            db.close().await?;
            self.run(format!("COMMENT ON DATABASE {seed} IS '{stamp}'")).await?;
            eprintln!("  seeded {name} in {:.0?}", started.elapsed());
        }
        self.run(format!("CREATE DATABASE copy_{name} TEMPLATE {seed} STRATEGY FILE_COPY")).await?;
        let url = self.postgres.url(&format!("copy_{name}"));
        let durable = "SELECT current_setting('fsync') = 'on' AND current_setting('synchronous_commit') = 'on'";
        let durable: bool = sqlx::query_scalar(durable).fetch_one(&mut PgConnection::connect(&url).await?).await?;
        ensure!(durable, "PostgreSQL's commits are not durable");
        Ok(url)
    }

    /// A seed is made again when the schema, the peer or the sizes change, and each day, before its sessions expire.
    fn stamp(&self) -> Result<String> {
        let migrations = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("../migrations"))?;
        let mut files = migrations.map(|file| Ok(file?.path())).collect::<Result<Vec<_>>>()?;
        files.sort();
        files.push(crate::peer::folder().join("package-lock.json"));
        let mut digest = DefaultHasher::new();
        for file in files {
            fs::read(file)?.hash(&mut digest);
        }
        let today = Clock::system().now().date_naive();
        Ok(format!("{:x} {} {} {today}", digest.finish(), self.sizes.people, self.sizes.events))
    }

    /// So that no row shares the machine with the vacuuming of another's tables.
    pub async fn drop_copies(&self) -> Result<()> {
        let copies = "SELECT datname::text FROM pg_database WHERE starts_with(datname, 'copy_')";
        for copy in sqlx::query_scalar::<_, String>(copies).fetch_all(&self.admin).await? {
            self.run(format!("DROP DATABASE {copy} (FORCE)")).await?;
        }
        Ok(())
    }
}
