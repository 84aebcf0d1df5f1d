//! The limit of anything that commits: one small row into a table with only a primary key.

use anyhow::Result;
use sqlx::{Connection, Executor, PgConnection};

use crate::{http::Verdict, site::Site};

pub struct Inserter(PgConnection);

impl Inserter {
    pub async fn connect(site: &Site<'_>) -> Result<Self> {
        let mut db = PgConnection::connect(&site.url).await?;
        db.execute("CREATE TABLE IF NOT EXISTS public.plain (id bigserial PRIMARY KEY, note text NOT NULL)").await?;
        Ok(Self(db))
    }

    pub async fn insert(&mut self) -> Result<Verdict> {
        let insert = sqlx::query("INSERT INTO public.plain (note) VALUES ($1)").bind("one plain row");
        let rows = insert.execute(&mut self.0).await?.rows_affected();
        Ok(if rows == 1 { Ok(()) } else { Err(format!("{rows} rows were inserted")) })
    }
}
