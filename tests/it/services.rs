//! The private PostgreSQL and NATS, and the data folder that holds them.

use std::fs::{self, Permissions};
use std::io::{BufRead, BufReader};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, thread};

use anyhow::{Context, Result, ensure};
use async_nats::jetstream;
use base64::Engine;
use tallygate::dev::{DataDir, Nats, Postgres, PostgresOptions, read_env};
use tempfile::tempdir;

const OPTIONS: PostgresOptions = PostgresOptions { durable: false, max_connections: 17 };

fn mode(path: &Path) -> Result<u32> {
    Ok(fs::metadata(path)?.permissions().mode() & 0o777)
}

fn listens(port: u16) -> bool {
    TcpStream::connect(("127.0.0.1", port)).is_ok()
}

fn psql(postgres: &Postgres, url: &str, sql: &str) -> Result<String> {
    let output = Command::new(postgres.tool("psql")).args(["-XAtqw", "-c", sql, url]).output()?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8(output.stdout)?.trim().to_owned())
}

fn query(postgres: &Postgres, sql: &str) -> Result<String> {
    psql(postgres, &postgres.url("tallygate"), sql)
}

fn refusal<T>(result: Result<T>) -> String {
    let message = result.err().map(|error| error.to_string()).unwrap_or_default();
    assert_eq!(message.lines().count(), 1, "expected a refusal in one line: {message:?}");
    message
}

#[test]
fn a_data_folder_is_private_has_one_user_and_keeps_its_key() -> Result<()> {
    let temp = tempdir()?;
    let path = temp.path().join("new/data");
    let first = DataDir::open(&path)?;
    let key = first.master_key()?;
    assert_eq!(base64::engine::general_purpose::STANDARD.decode(&key)?.len(), 32);
    assert_ne!(DataDir::open(temp.path().join("other"))?.master_key()?, key);
    assert_eq!((mode(&path)?, mode(&path.join("master.key"))?), (0o700, 0o600));
    assert!(refusal(DataDir::open(&path)).contains("another `tallygate dev` is already using"));

    drop(first);
    let second = DataDir::open(&path)?;
    assert_eq!(second.master_key()?, key);
    fs::write(path.join("master.key"), "damaged")?;
    assert!(refusal(second.master_key()).contains("not 32 bytes"));
    assert_eq!(fs::read_to_string(path.join("master.key"))?, "damaged");
    Ok(())
}

#[test]
fn the_env_file_gives_back_what_was_written_and_nothing_else() -> Result<()> {
    let temp = tempdir()?;
    let dir = DataDir::open(temp.path())?;
    assert_eq!(read_env(dir.path())?, None);
    dir.write_env(&[("KEY", "a b=="), ("EMPTY", "")])?;
    assert!(refusal(dir.write_env(&[("KEY", "a\nOTHER=b")])).contains("line break"));
    assert_eq!(read_env(dir.path())?, Some(vec![("KEY".into(), "a b==".into()), ("EMPTY".into(), String::new())]));
    assert_eq!(mode(&dir.path().join("env"))?, 0o600);

    fs::write(dir.path().join("env"), "KEY=1\nhunter2\n")?;
    let message = refusal(read_env(dir.path()));
    assert!(message.contains("line 2") && !message.contains("hunter2"), "{message}");
    Ok(())
}

#[test]
fn postgres_keeps_its_data_in_a_closed_folder_with_an_awkward_name() -> Result<()> {
    let temp = tempdir()?;
    fs::set_permissions(temp.path(), Permissions::from_mode(0o700))?;
    let dir = DataDir::open(temp.path().join("Zoë's \"long\" $name ".repeat(8)))?;
    let mut postgres = Postgres::start(dir.path(), OPTIONS)?;
    assert_eq!((mode(temp.path())?, mode(dir.path())?), (0o700, 0o700));
    query(&postgres, "CREATE TABLE kept AS SELECT lower('ÄB') AS word")?;
    for (setting, value) in [("server_encoding", "UTF8"), ("listen_addresses", "127.0.0.1"), ("max_connections", "17")]
    {
        assert_eq!(query(&postgres, &format!("SHOW {setting}"))?, value);
    }
    let guess = format!("postgres://postgres:guess@127.0.0.1:{}/postgres", postgres.port());
    assert!(
        psql(&postgres, &guess, "SELECT 1").is_err_and(|error| error.to_string().contains("authentication failed"))
    );
    assert!(postgres.tool("pg_dump").is_file());

    let url = postgres.url("tallygate");
    postgres.stop_immediately();
    assert!(!listens(postgres.port()));
    postgres.restart()?;
    assert_eq!(psql(&postgres, &url, "TABLE kept")?, "äb");

    let pid_file = dir.path().join("postgres/data/postmaster.pid");
    let lines = fs::read_to_string(&pid_file)?;
    let (pid, rest) = lines.split_once('\n').context("a pid file has several lines")?;
    assert_eq!(pid, postgres.pid().to_string());
    drop(postgres);
    assert!(fs::read_to_string(dir.path().join("postgres/server.log"))?.contains("fast shutdown"));

    // As after a power cut: the file is there, and its id now belongs to some other process of the same account.
    let other = tempdir()?;
    let bystander = Postgres::start(other.path(), OPTIONS)?;
    fs::write(&pid_file, format!("{}\n{rest}", bystander.pid()))?;
    let postgres = Postgres::start(dir.path(), PostgresOptions { durable: true, ..OPTIONS })?;
    assert_eq!(query(&postgres, "TABLE kept")?, "äb");
    assert_eq!(query(&postgres, "SHOW fsync")?, "on");
    assert_eq!(query(&bystander, "SHOW fsync")?, "off");
    Ok(())
}

#[test]
fn data_of_an_unavailable_postgres_version_is_refused_and_left_alone() -> Result<()> {
    let temp = tempdir()?;
    let version = temp.path().join("postgres/data/PG_VERSION");
    fs::create_dir_all(temp.path().join("postgres/data"))?;
    fs::write(&version, "99\n")?;
    assert!(refusal(Postgres::start(temp.path(), OPTIONS)).contains("made by PostgreSQL 99"));
    assert_eq!(fs::read_to_string(version)?, "99\n");
    Ok(())
}

#[tokio::test]
async fn nats_keeps_its_streams_and_port_over_a_restart() -> Result<()> {
    let temp = tempdir()?;
    let mut nats = Nats::start(&temp.path().join("a folder"))?;
    let url = nats.url();
    let context = jetstream::new(async_nats::connect(&url).await?);
    context.create_stream("kept").await?;
    context.publish("kept", "hello".into()).await?.await?;

    nats.stop();
    let squatter = std::net::TcpListener::bind(("127.0.0.1", nats.port()))?;
    assert!(refusal(nats.restart()).contains("address already in use"));
    drop((squatter, context));
    nats.restart()?;
    let stream = jetstream::new(async_nats::connect(&url).await?).get_stream("kept").await?;
    assert_eq!(stream.get_raw_message(1).await?.payload, "hello");
    Ok(())
}

#[test]
fn servers_started_at_once_each_get_a_port_and_outlive_their_threads() -> Result<()> {
    let temp = tempdir()?;
    let starts: Vec<_> =
        (0..12).map(|n| temp.path().join(n.to_string())).map(|dir| thread::spawn(move || Nats::start(&dir))).collect();
    let servers = starts.into_iter().map(|start| start.join().unwrap()).collect::<Result<Vec<_>>>()?;
    for nats in &servers {
        let mut greeting = String::new();
        BufReader::new(TcpStream::connect(("127.0.0.1", nats.port()))?).read_line(&mut greeting)?;
        assert!(greeting.contains(r#""jetstream":true"#), "{greeting}");
    }
    let ports: std::collections::HashSet<_> = servers.iter().map(Nats::port).collect();
    assert_eq!(ports.len(), 12);
    Ok(())
}

/// Names the data folder to a copy of the test binary, which then plays the parent of both servers.
const PARENT_OF: &str = "SERVICES_TEST_PARENT_OF";

fn play_parent(dir: &Path) -> Result<()> {
    let dir = DataDir::open(dir)?;
    let (postgres, nats) = (Postgres::start(dir.path(), OPTIONS)?, Nats::start(dir.path())?);
    println!("\nservers {} {} {} {}", postgres.port(), nats.port(), postgres.pid(), nats.pid());
    std::mem::forget((postgres, nats));
    std::io::stdin().read_line(&mut String::new())?;
    Ok(())
}

/// Starts such a parent, as a terminal would, and returns it with its servers' ports.
fn start_parent(dir: &Path) -> Result<(Child, Vec<u16>)> {
    let mut parent = Command::new(env::current_exe()?)
        .args(["--exact", "services::servers_end_with_their_parent_however_it_ends", "--nocapture"])
        .env(PARENT_OF, dir)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .process_group(0)
        .spawn()?;
    let mut lines = BufReader::new(parent.stdout.as_mut().context("piped")?).lines().map_while(Result::ok);
    let line = lines.find(|line| line.starts_with("servers ")).context("the parent did not start its servers")?;
    let words: Vec<_> = line.split(' ').collect();
    for pid in &words[3..] {
        let group = Command::new("ps").args(["-o", "pgid=", "-p", pid]).output()?.stdout;
        let group: u32 = String::from_utf8(group)?.trim().parse()?;
        assert_ne!(group, parent.id(), "Ctrl-C goes to the parent's group, and must not reach a server");
    }
    Ok((parent, vec![words[1].parse()?, words[2].parse()?]))
}

#[test]
fn servers_end_with_their_parent_however_it_ends() -> Result<()> {
    if let Some(dir) = env::var_os(PARENT_OF) {
        return play_parent(Path::new(&dir));
    }
    let temp = tempdir()?;
    let mut ports = Vec::new();
    // Each round starts at once on the folder that the last one left.
    for killed in [true, false, true] {
        let (mut parent, its_ports) = start_parent(temp.path())?;
        assert!(its_ports.iter().all(|port| listens(*port)));
        assert!(refusal(DataDir::open(temp.path())).contains("already using"));
        if killed {
            parent.kill()?;
        }
        assert_eq!(parent.wait()?.success(), !killed);
        ports = its_ports;
    }
    let deadline = Instant::now() + Duration::from_secs(30);
    while ports.iter().any(|port| listens(*port)) {
        ensure!(Instant::now() < deadline, "a server outlived its parent");
        thread::sleep(Duration::from_millis(10));
    }
    Ok(())
}
