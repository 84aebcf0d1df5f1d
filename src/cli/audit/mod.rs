//! `tallygate audit`.

mod flags;
mod history;

use anyhow::Result;

use super::Global;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Find events, oldest first
    Search(history::Search),
    /// Print the newest events, and follow the log
    Tail(history::Tail),
    /// Show an account's timeline, and its state at a time
    Replay(history::Replay),
    /// Show who was signed in at a time
    Sessions(history::Sessions),
}

pub async fn run(global: &Global, command: Command) -> Result<()> {
    match command {
        Command::Search(args) => args.run(global).await,
        Command::Tail(args) => args.run(global).await,
        Command::Replay(args) => args.run(global).await,
        Command::Sessions(args) => args.run(global).await,
    }
}
