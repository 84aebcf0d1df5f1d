//! The commands that hand history out and prove it: `export`, `verify`, `checkpoint`, `public-key` and `status`.

use std::{
    fs::File,
    io::{BufReader, Read, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use serde_json::json;

use super::flags::FilterFlags;
use crate::{
    cli::{Global, output},
    commands::Principal,
    crypto::{
        checkpoint::{Checkpoint, PublicKey},
        walk::Walk,
    },
    domain::notice::ExportFormat,
    export::archive,
};

/// More than any checkpoint or key, so that an archive given in the place of one is not read whole.
const SMALL_FILE: u64 = 64 * 1024;

#[derive(clap::Args)]
pub struct Export {
    /// jsonl, csv, ocsf, or archive for the whole log with its proof
    #[arg(long, default_value = "jsonl", value_parser = format)]
    format: ExportFormat,
    #[command(flatten)]
    filters: FilterFlags,
}

fn format(text: &str) -> Result<ExportFormat, String> {
    let known = <ExportFormat as strum::VariantNames>::VARIANTS;
    text.to_lowercase().parse().map_err(|_| format!("the formats are {}", known.join(", ")))
}

impl Export {
    pub async fn run(self, global: &Global) -> Result<()> {
        let app = global.app().await?;
        let mut export = app.export(Principal::OPERATOR, self.filters.parse(app.now())?, self.format).await?;
        let bar = output::progress("Exporting");
        bar.set_length(export.last.cast_unsigned());
        while let Some(piece) = export.next_piece().await? {
            bar.suspend(|| std::io::stdout().write_all(&piece))?;
            bar.set_position(export.position.cast_unsigned());
        }
        bar.finish_and_clear();
        Ok(std::io::stdout().flush()?)
    }
}

#[derive(clap::Args)]
pub struct Verify {
    /// A checkpoint that was kept elsewhere. With it, a cut-off tail or a recomputed chain shows too
    #[arg(long, value_name = "FILE")]
    checkpoint: Option<PathBuf>,
    /// Check this archive instead of the database
    #[arg(long, value_name = "FILE", requires = "public_key")]
    archive: Option<PathBuf>,
    /// The key that checkpoints must be signed with, from `audit public-key` [default: the installation's]
    #[arg(long, value_name = "FILE")]
    public_key: Option<PathBuf>,
}

impl Verify {
    pub async fn run(self, global: &Global) -> Result<()> {
        let key = self.public_key.as_deref().map(read_key).transpose()?;
        let kept = self.checkpoint.as_deref().map(read_checkpoint).transpose()?;
        let start = |key: PublicKey| {
            let genuine = kept.as_ref().is_none_or(|kept| key.signed(kept));
            ensure!(genuine, "the checkpoint's signature is not valid: it was altered, or signed with another key");
            Ok(Walk::new(key, kept.clone()))
        };
        let bar = output::progress("Verifying");
        let (found, walk) = match (self.archive, key) {
            (Some(path), Some(key)) => {
                let (mut walk, unreadable) = (start(key)?, || format!("cannot read {}", path.display()));
                let file = File::open(&path).with_context(unreadable)?;
                bar.set_length(file.metadata().with_context(unreadable)?.len());
                (archive::verify(BufReader::new(bar.wrap_read(file)), &mut walk).with_context(unreadable)?, walk)
            }
            (_, key) => {
                let store = &global.app().await?.store;
                let mut walk = start(key.unwrap_or(store.checkpoint_signer()?.public_key()))?;
                let show = |position: i64, goal: i64| {
                    bar.set_length(goal.cast_unsigned());
                    bar.set_position(position.cast_unsigned());
                };
                (store.verify(&mut walk, show).await?, walk)
            }
        };
        bar.finish_and_clear();
        let (events, hash, checkpoints) = (walk.position, hex::encode(&walk.hash), walk.checkpoints);
        match (&found, global.json) {
            (Ok(()), true) => {
                output::json(&json!({"whole": true, "events": events, "hash": hash, "checkpoints": checkpoints}))?;
            }
            (Ok(()), false) => {
                output::line(format!("The log is whole.\nEvents: {events}\nCheckpoints: {checkpoints}\nHash: {hash}"))?;
            }
            // A closed pipe must not turn a broken log into success.
            (Err(fault), true) => {
                let _ = output::json(&json!({"whole": false, "position": fault.position, "problem": fault.problem}));
            }
            (Err(_), false) => {}
        }
        Ok(found?)
    }
}

fn read_small(path: &Path) -> Result<String> {
    let mut text = String::new();
    File::open(path)
        .and_then(|file| file.take(SMALL_FILE).read_to_string(&mut text))
        .with_context(|| format!("cannot read {}", path.display()))?;
    Ok(text.trim_start_matches('\u{feff}').into())
}

fn read_key(path: &Path) -> Result<PublicKey> {
    let key = PublicKey::parse(&read_small(path)?);
    key.with_context(|| format!("{} is not a key as `tallygate audit public-key` prints it", path.display()))
}

fn read_checkpoint(path: &Path) -> Result<Checkpoint> {
    let checkpoint = serde_json::from_str(&read_small(path)?);
    checkpoint
        .with_context(|| format!("{} is not a checkpoint as `tallygate audit checkpoint` prints it", path.display()))
}

pub async fn checkpoint(global: &Global) -> Result<()> {
    output::json(&global.app().await?.checkpoint(&Principal::OPERATOR).await?)
}

pub async fn public_key(global: &Global) -> Result<()> {
    let key = global.app().await?.store.checkpoint_signer()?.public_key();
    if global.json { output::json(&json!({"public_key": key.hex()})) } else { output::line(key.pem()) }
}

pub async fn status(global: &Global) -> Result<()> {
    let status = global.app().await?.chain_status(&Principal::OPERATOR).await?;
    if global.json {
        return output::json(&status);
    }
    let signed =
        status.checkpoint.map_or("none yet".into(), |last| format!("position {} at {}", last.position, last.at));
    output::line(format!("Head: position {}, hash {}", status.head.position, status.head.hash))?;
    output::line(format!("Last checkpoint: {}\n", output::cell(&signed.into())))?;
    output::report(false, "projections", &status.projections, &["name", "position", "lag", "error"])
}
