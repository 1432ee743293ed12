//! A forger with full access to a store. It shares no code with the writer, so where it plays
//! honestly it also checks the writer.

use base64::{Engine, prelude::BASE64_STANDARD};
use sealog::{
    AuditLog, Hash, Origin, Signer, SigningKey,
    store::{Head, Lock, Page, RawEntry, Read, Store},
};
use sha2::{Digest, Sha256};

use super::{Fixture, LOG};
use crate::Backend;

/// Positions in [`RawEntry::columns`].
pub(super) const ID: usize = 0;
pub(super) const HASH: usize = 1;
pub(super) const RECORD: usize = 2;
pub(super) const ACTOR: usize = 3;
pub(super) const DATA: usize = 4;
pub(super) const SIG: usize = 5;
pub(super) const TREE: usize = 6;

/// A copy of the default tenant's chain, to alter at will.
#[derive(Clone)]
pub(super) struct Forgery {
    pub(super) origin: Origin,
    pub(super) rows: Vec<(u64, [Option<Vec<u8>>; 7])>,
    pub(super) size: u64,
    pub(super) frontier: Vec<u8>,
    pub(super) checkpoint: String,
    pub(super) handovers: String,
}

fn root(leaves: &[[u8; 32]]) -> [u8; 32] {
    if let [leaf] = leaves {
        return *leaf;
    }
    let (left, right) = leaves.split_at(leaves.len().next_power_of_two() / 2);
    Sha256::digest([[1].as_slice(), &root(left), &root(right)].concat()).into()
}

impl Forgery {
    pub(super) async fn of<B: Backend>(fixture: &Fixture<B>) -> Self {
        let (store, origin) = (fixture.backend.open().await, Origin::new(LOG, "default"));
        let mut snapshot = store.snapshot().await.unwrap();
        let chain = snapshot.chains(Some(std::slice::from_ref(&origin))).await.unwrap().remove(0);
        let mut rows = Vec::new();
        loop {
            let next = rows.last().map_or(1, |(seq, _)| seq + 1);
            let page = snapshot.read(&chain, &Read::all(next..=u64::MAX)).await.unwrap();
            if page.is_empty() {
                break;
            }
            rows.extend(
                page.iter()
                    .map(|entry| (entry.seq, entry.columns().map(|column| column.map(Vec::from)))),
            );
        }
        let checkpoint = chain.head.checkpoint(&origin).unwrap().into();
        Self {
            origin,
            rows,
            size: chain.head.size(),
            frontier: chain.head.frontier().into(),
            checkpoint,
            handovers: snapshot.logs().await.unwrap().remove(0).handovers,
        }
    }

    pub(super) fn column(&mut self, seq: u64, column: usize) -> &mut Option<Vec<u8>> {
        &mut self.rows.iter_mut().find(|row| row.0 == seq).unwrap().1[column]
    }

    pub(super) fn replace(&mut self, seq: u64, column: usize, from: &str, to: &str) {
        let text = String::from_utf8(self.column(seq, column).take().unwrap()).unwrap();
        assert!(text.contains(from), "{text} has no {from}");
        *self.column(seq, column) = Some(text.replacen(from, to, 1).into());
    }

    /// Makes one entry's hash agree with its record as it now is.
    pub(super) fn rehash(&mut self, seq: u64) {
        let record = self.column(seq, RECORD).clone().unwrap();
        *self.column(seq, HASH) = Some(Sha256::digest([&[0], record.as_slice()].concat()).to_vec());
    }

    /// Makes every link, hash and the head agree with the records as they now are.
    pub(super) fn rechain(&mut self, key: Option<&SigningKey>) {
        let mut leaves = Vec::<[u8; 32]>::new();
        for (_, columns) in &mut self.rows {
            let record = columns[RECORD].as_mut().unwrap();
            let at = record.windows(8).position(|window| window == b"\"prev\":\"").unwrap() + 8;
            let prev = Hash::from(leaves.last().copied().unwrap_or_default()).to_string();
            record[at..at + 64].copy_from_slice(prev.as_bytes());
            leaves.push(Sha256::digest([&[0], record.as_slice()].concat()).into());
            columns[HASH] = leaves.last().map(Vec::from);
            let completed = (1..=leaves.len().trailing_zeros())
                .map(|level| root(&leaves[leaves.len() - (1 << level)..]));
            columns[TREE] = Some(completed.flatten().collect());
        }
        let (last, mut before) = leaves.split_last().unwrap();
        self.frontier.clear();
        while !before.is_empty() {
            self.frontier.extend(root(before.split_off(..1 << before.len().ilog2()).unwrap()));
        }
        self.frontier.extend(last);
        self.size = leaves.len() as u64;
        self.checkpoint =
            format!("{}\n{}\n{}\n", self.origin, self.size, BASE64_STANDARD.encode(root(&leaves)));
        if let Some(key) = key {
            let id = key.verifier().key_id().to_be_bytes();
            let signature = BASE64_STANDARD
                .encode([&id, &*key.sign(self.checkpoint.as_bytes()).unwrap()].concat());
            self.checkpoint += &format!("\n— {} {signature}\n", key.verifier().name());
        }
    }

    /// Stores the forgery in a new place.
    pub(super) async fn plant<B: Backend>(&self) -> B {
        let backend = B::create().await;
        let store = backend.open().await;
        store.register(LOG).await.unwrap();
        let mut page = Page::default();
        for (seq, columns) in &self.rows {
            page.push(RawEntry::from_columns(*seq, columns.each_ref().map(Option::as_deref)));
        }
        let head = Head::new(self.size, self.frontier.clone(), &self.checkpoint);
        let lock = Lock::new(std::slice::from_ref(&self.origin));
        let mut transaction = store.begin(&lock).await.unwrap().transaction;
        transaction.add_handover(LOG, &self.handovers).await.unwrap();
        transaction
            .commit(&[sealog_core::internal::new_chain(self.origin.clone(), page, head)])
            .await
            .unwrap();
        backend
    }

    /// The planted forgery, opened as an auditor would.
    pub(super) async fn read<B: Backend>(&self) -> (B, AuditLog) {
        let backend = self.plant::<B>().await;
        let log = AuditLog::builder(backend.open().await).open_read_only().await.unwrap();
        (backend, log)
    }

    pub(super) async fn verify<B: Backend>(&self, options: sealog::Verify) -> sealog::Report {
        let (_backend, log) = self.read::<B>().await;
        log.verify(options).await.unwrap()
    }
}
