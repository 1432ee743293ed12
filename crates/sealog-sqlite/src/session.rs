//! The store's traits, over any connection that is in a transaction.

use std::{ops::DerefMut, sync::Arc};

use sealog_core::{
    Origin, Result,
    store::{Chain, Log, Page, Read, Snapshot, async_trait},
};
use sqlx::SqliteConnection;

use crate::{error::Context, file::File, rows, search};

pub(crate) struct Session<C> {
    pub(crate) connection: C,
    pub(crate) file: Arc<File>,
}

#[async_trait]
impl<C: DerefMut<Target = SqliteConnection> + Send> Snapshot for Session<C> {
    async fn logs(&mut self) -> Result<Vec<Log>> {
        rows::logs(&mut self.connection).await.of(&self.file)
    }

    async fn chains(&mut self, origins: Option<&[Origin]>) -> Result<Vec<Chain>> {
        let found = rows::chain_rows(&mut self.connection, "", origins).await;
        found.and_then(|found| found.iter().map(rows::chain).collect()).of(&self.file)
    }

    async fn read(&mut self, chain: &Chain, read: &Read<'_>) -> Result<Page> {
        let mut page = search::read(&mut self.connection, chain, read).await.of(&self.file)?;
        if read.check_search {
            search::check(&mut self.connection, chain, &mut page).await.of(&self.file)?;
        }
        Ok(page)
    }

    async fn find(&mut self, chain: &Chain, ids: &[&str]) -> Result<Page> {
        let keys = rows::keys_of_ids(&mut self.connection, chain.key, ids.iter().copied())
            .await
            .of(&self.file)?;
        rows::with_keys(&mut self.connection, &keys).await.of(&self.file)
    }

    async fn hashes(&mut self, chain: &Chain, seqs: &[u64]) -> Result<Page> {
        rows::hashes(&mut self.connection, chain.key, seqs).await.of(&self.file)
    }

    async fn strays(&mut self) -> Result<Vec<String>> {
        rows::strays(&mut self.connection).await.of(&self.file)
    }
}
