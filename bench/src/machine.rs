//! What Linux says of this machine and its processes.

use std::{fs, process::Command};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::{peer, rig::Rig};

pub const MB: f64 = 1e6;

fn field(path: &str, name: &str) -> Result<String> {
    let text = fs::read_to_string(path).with_context(|| format!("cannot read {path}; the benchmark needs Linux"))?;
    let value = text.lines().find_map(|line| line.strip_prefix(name));
    Ok(value.with_context(|| format!("{path} has no {name}"))?.trim_start_matches([':', ' ', '\t']).into())
}

fn number(path: &str, name: &str) -> Result<f64> {
    Ok(field(path, name)?.split_whitespace().next().unwrap_or_default().parse()?)
}

/// In bytes. `VmRSS` is the resident memory, and `VmHWM` its peak.
pub fn memory(process: u32, name: &str) -> Result<f64> {
    Ok(number(&format!("/proc/{process}/status"), name)? * 1024.0)
}

/// The cores' ticks since the machine started: those that a hypervisor gave to others, and all.
pub fn ticks() -> Result<[f64; 2]> {
    let states =
        field("/proc/stat", "cpu ")?.split_whitespace().take(8).map(str::parse).collect::<Result<Vec<f64>, _>>()?;
    Ok([states.get(7).copied().unwrap_or_default(), states.iter().sum()])
}

pub fn require_open_files(sockets: usize) -> Result<()> {
    let (allowed, needed) = (number("/proc/self/limits", "Max open files")?, sockets + 500);
    ensure!(allowed >= needed as f64, "{needed} open files are needed and {allowed} allowed; raise `ulimit -n`");
    Ok(())
}

fn version(mut command: Command) -> Result<String> {
    let output = command.arg("--version").output().with_context(|| format!("cannot run {command:?}"))?;
    Ok(String::from_utf8(output.stdout)?.trim().into())
}

pub async fn describe(rig: &Rig) -> Result<String> {
    let cpu = field("/proc/cpuinfo", "model name").unwrap_or_else(|_| std::env::consts::ARCH.into());
    let memory = number("/proc/meminfo", "MemTotal")? / 1024.0 / 1024.0;
    let kernel = fs::read_to_string("/proc/sys/kernel/osrelease")?;
    let postgres: String = sqlx::query_scalar("SHOW server_version").fetch_one(&rig.admin).await?;
    let manifest: Value = serde_json::from_str(&fs::read_to_string(peer::folder().join("package.json"))?)?;
    let unfit =
        if rig.quick || cfg!(debug_assertions) { "**A quick or debug run, which measures nothing.** " } else { "" };
    Ok(format!(
        "{unfit}{} cores of {cpu}, {memory:.0} GiB, Linux {}. {}, PostgreSQL {postgres}, NATS {}, Better Auth {} on \
         Node {}. Rounds: {}, of {:?} a side.",
        rig.cores,
        kernel.trim(),
        version(Command::new(&rig.binary))?,
        crate::site::nats_version(rig).await?,
        manifest["dependencies"]["better-auth"].as_str().context("the peer's package.json names no version")?,
        version(Command::new("node"))?,
        rig.rounds,
        rig.span,
    ))
}
