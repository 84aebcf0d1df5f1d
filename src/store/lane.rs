//! Runs the single statements that commands are made of, at one round trip each.
//!
//! sqlx's pool spawns a task and pings the server each time that a connection comes back, which is a second round trip
//! for every statement. A connection whose statement has run to its end needs no such proof, so it is kept here for
//! the next. After an error or a cancellation it goes back to the pool, which puts it in order.

use std::time::Instant;

use futures_util::{
    FutureExt, StreamExt, TryFutureExt, TryStreamExt,
    future::BoxFuture,
    stream::{self, BoxStream},
};
use parking_lot::Mutex;
use sqlx::{
    Connection, Describe, Either, Error, Execute, Executor, PgPool, Postgres, Result,
    pool::PoolConnection,
    postgres::{PgQueryResult, PgRow, PgStatement, PgTypeInfo},
};
use tokio::{sync::Semaphore, time::timeout};

use super::connect::{DOUBTFUL_AFTER, IDLE_LIMIT, answered};

type Output = Either<PgQueryResult, PgRow>;

#[derive(Debug)]
pub struct Lane {
    pool: PgPool,
    /// Fewer than the pool's connections, so a flood of commands leaves some to the sealer and the projections.
    turns: Semaphore,
    /// Each with the time of its last use, the latest last.
    kept: Mutex<Vec<(PoolConnection<Postgres>, Instant)>>,
}

impl Lane {
    pub(super) fn new(pool: PgPool) -> Self {
        let all = pool.options().get_max_connections() as usize;
        Self { turns: Semaphore::new(all - (all / 4).max(3)), kept: Mutex::default(), pool }
    }

    async fn run<'q>(&self, query: impl Execute<'q, Postgres> + 'q) -> Result<Vec<Output>> {
        let ready = async { Ok::<_, Error>((self.turns.acquire().await, self.connection().await?)) };
        let ready = timeout(self.pool.options().get_acquire_timeout(), ready).await;
        let (_turn, mut connection) = ready.map_err(|_| Error::PoolTimedOut)??;
        let output = connection.fetch_many(query).try_collect().await?;
        self.kept.lock().push((connection, Instant::now()));
        Ok(output)
    }

    async fn connection(&self) -> Result<PoolConnection<Postgres>> {
        let kept = self.kept.lock().pop();
        if let Some((mut connection, used)) = kept {
            if used.elapsed() < DOUBTFUL_AFTER || answered(connection.ping()).await.is_ok() {
                return Ok(connection);
            }
            // The others are older, and have met the same fate.
            connection.close_on_drop();
            self.close(|_| true);
        }
        Box::pin(self.pool.acquire()).await
    }

    /// Closes the connections that have not been needed for a while.
    pub fn close_idle(&self) {
        self.close(|used| used.elapsed() > IDLE_LIMIT);
    }

    /// Closes every connection, the pool's too.
    pub async fn close_all(&self) {
        self.close(|_| true);
        self.pool.close().await;
    }

    fn close(&self, chosen: impl Fn(Instant) -> bool) {
        let mut kept = self.kept.lock();
        kept.extract_if(.., |(_, used)| chosen(*used)).for_each(|(mut connection, _)| connection.close_on_drop());
    }
}

impl Drop for Lane {
    fn drop(&mut self) {
        // A pooled connection needs a runtime to be dropped in, and there may be none any more.
        self.kept.get_mut().drain(..).for_each(|(connection, _)| drop(connection.leak()));
    }
}

impl<'c> Executor<'c> for &'c Lane {
    type Database = Postgres;

    fn fetch_many<'e, 'q: 'e, E: Execute<'q, Postgres> + 'q>(self, query: E) -> BoxStream<'e, Result<Output>>
    where
        'c: 'e,
    {
        self.run(query).map_ok(|output| stream::iter(output).map(Ok)).try_flatten_stream().boxed()
    }

    fn fetch_optional<'e, 'q: 'e, E: Execute<'q, Postgres> + 'q>(self, query: E) -> BoxFuture<'e, Result<Option<PgRow>>>
    where
        'c: 'e,
    {
        self.run(query).map_ok(|output| output.into_iter().find_map(Either::right)).boxed()
    }

    fn prepare_with<'e, 'q: 'e>(self, sql: &'q str, types: &'e [PgTypeInfo]) -> BoxFuture<'e, Result<PgStatement<'q>>>
    where
        'c: 'e,
    {
        self.pool.prepare_with(sql, types)
    }

    fn describe<'e, 'q: 'e>(self, sql: &'q str) -> BoxFuture<'e, Result<Describe<Postgres>>>
    where
        'c: 'e,
    {
        self.pool.describe(sql)
    }
}
