//! Prunes and erases, inside a transaction that holds the chain's lock.

use sealog_core::{
    Result,
    internal::{Completed, without_oldest, without_parts},
    store::{Base, Erasure},
};

use crate::{
    link::{Link, Param::*},
    session::{Session, bigints},
};

pub(crate) fn columns(changed: &Completed) -> (Vec<i64>, Vec<&[u8]>) {
    changed.iter().map(|(_, place, postings)| (*place as i64, postings.as_slice())).unzip()
}

impl<L: Link> Session<L> {
    pub(crate) async fn remove_oldest(&mut self, chain: u64, base: &Base) -> Result<()> {
        self.store.staleness.note_pruning();
        let (changed, first_kept) = without_oldest(self, chain, base.size()).await?;
        let (places, postings) = columns(&changed);
        let params = [
            Int(chain as i64),
            Int(base.size() as i64),
            Bytes(&[base.hashes()]),
            Int(first_kept as i64),
            Ints(&places),
            Bytes(&postings),
        ];
        self.rows("SELECT {}.sealog_prune($1, $2, ($3)[1], $4, $5, $6)", &params).await.map(drop)
    }

    pub(crate) async fn remove_parts(&mut self, chain: u64, erasure: &Erasure) -> Result<()> {
        let changed = without_parts(self, chain, erasure).await?;
        let (places, postings) = columns(&changed);
        let [actor, data] = [&erasure.actor, &erasure.data].map(|seqs| bigints(seqs));
        let params =
            [Int(chain as i64), Ints(&actor), Ints(&data), Ints(&places), Bytes(&postings)];
        self.rows("SELECT {}.sealog_erase($1, $2, $3, $4, $5)", &params).await.map(drop)
    }
}
