//! `tallygate projections rebuild`, beside PostgreSQL copying the finished rows into the same tables.

use std::time::Instant;

use anyhow::{Result, ensure};
use sqlx::{Executor, PgPool};
use tallygate::{projections::Projection, store::log};

use crate::{
    report::figure,
    report::{Goal, Line, Report},
    rig::Rig,
    seed::Seed,
    site::Site,
};

pub async fn measure(rig: &Rig, report: &mut Report) -> Result<()> {
    let site = Site::open(rig, Seed::Large).await?;
    let (db, events) = (site.db(), log::head(site.db()).await? as f64);
    let tables: Vec<&str> = Projection::ALL.iter().flat_map(|projection| projection.tables()).copied().collect();
    let all = tables.iter().map(|table| format!("tallygate.{table}")).collect::<Vec<_>>().join(", ");
    let copy = stage(db, &tables).await?;

    let (mut ours, mut copies) = (Vec::new(), Vec::new());
    for _ in 0..rig.rounds {
        db.execute(format!("TRUNCATE {all}").as_str()).await?;
        let start = Instant::now();
        db.execute(copy.as_str()).await?;
        copies.push((events / start.elapsed().as_secs_f64()).into());
        // The rebuild replaces full tables, as an operator's does.
        db.execute(format!("VACUUM ANALYZE {all}").as_str()).await?;
        ours.push((events / site.run(&["projections", "rebuild"]).await?.seconds).into());
    }
    for table in tables {
        let (rebuilt, staged) = (format!("tallygate.{table}"), format!("public.staged_{table}"));
        let (rebuilt, staged) = tokio::try_join!(digest(db, &rebuilt), digest(db, &staged))?;
        ensure!(rebuilt == staged, "the rebuild left other rows in {table} than the projections had");
    }

    let (work, against) = (&format!("Rebuilding all projections, {} events", figure(events)), "copying the rows");
    report.add(Line { work, unit: " events/s", ours: &ours, against, theirs: &copies, goal: Goal::AtLeast(0.2) });
    Ok(())
}

/// Sets the rows aside, and returns the statements that copy them back in one transaction.
async fn stage(db: &PgPool, tables: &[&str]) -> Result<String> {
    let stored = "SELECT string_agg(quote_ident(attname), ', ' ORDER BY attnum) FROM pg_attribute
                  WHERE attrelid = $1::regclass AND attnum > 0 AND NOT attisdropped AND attgenerated = ''";
    let mut copy = String::new();
    for table in tables {
        let (real, staged) = (format!("tallygate.{table}"), format!("public.staged_{table}"));
        let columns: String = sqlx::query_scalar(stored).bind(&real).fetch_one(db).await?;
        db.execute(format!("CREATE UNLOGGED TABLE {staged} AS TABLE {real}").as_str()).await?;
        db.execute(format!("VACUUM ANALYZE {staged}").as_str()).await?;
        copy += &format!("INSERT INTO {real} ({columns}) SELECT {columns} FROM {staged};");
    }
    Ok(copy)
}

/// The same for the same rows in any order.
async fn digest(db: &PgPool, table: &str) -> Result<(i64, Option<i64>)> {
    Ok(sqlx::query_as(&format!("SELECT count(*), sum(hash_record(whole)) FROM {table} whole")).fetch_one(db).await?)
}
