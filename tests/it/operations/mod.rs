//! What an operator relies on: secured connections, poolers, backups, upgrades and the deployment files.

mod backup;
mod compose;
mod database;
mod fuzz;
mod history;
mod hosting;
mod nats;
mod peers;
mod pgbouncer;
mod releases;
