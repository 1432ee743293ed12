//! Frontiers and proofs from a store's tree hashes, in one read each.

use std::{collections::HashMap, ops::Range};

use crate::{
    Checkpoint, Error, Hash, InclusionProof, Result,
    merkle::{self, Frontier, Subtree},
    store::{Chain, Lookup, Page, Snapshot},
};

/// The entries that hold the hashes of these spans of leaves.
pub(crate) fn holders(chain: &Chain, spans: &[Range<u64>]) -> Vec<u64> {
    let subtrees = spans.iter().cloned().flat_map(Subtree::covering);
    let mut seqs: Vec<_> = subtrees.map(|s| s.seq).filter(|seq| *seq > chain.base.size()).collect();
    seqs.sort_unstable();
    seqs.dedup();
    seqs
}

async fn span_hashes(
    snapshot: &mut dyn Snapshot,
    chain: &Chain,
    spans: &[Range<u64>],
) -> Result<Vec<Hash>> {
    let lookup = Lookup { hashes: holders(chain, spans), ..Lookup::new(chain) };
    let page = if lookup.is_empty() { None } else { snapshot.look_up(&[lookup]).await?.pop() };
    from_holders(chain, spans, &page.unwrap_or_default())
}

/// The hash of each span, from a page that has its [`holders`].
pub(crate) fn from_holders(chain: &Chain, spans: &[Range<u64>], page: &Page) -> Result<Vec<Hash>> {
    // All that a proof can need from the removed entries is in the base.
    let mut known = HashMap::new();
    if let Some((base, last)) = chain.base.tree() {
        known.extend(Subtree::covering(0..base.size()).zip(base.hashes().iter().copied()));
        known.insert(Subtree { seq: base.size(), level: 0 }, last);
    }
    for entry in page.iter() {
        let levels = [entry.hash].into_iter().chain(entry.tree.chunks(32)).zip(0..64);
        known.extend(levels.filter_map(|(bytes, level)| {
            Some((Subtree { seq: entry.seq, level }, Hash::from_slice(bytes)?))
        }));
    }
    let subtree = |subtree: Subtree| {
        known.get(&subtree).copied().ok_or_else(|| {
            let (seq, origin) = (subtree.seq, &chain.origin);
            Error::damaged(format_args!("the tree hashes of entry {seq} of {origin} are missing"))
        })
    };
    let span = |span: &Range<u64>| {
        Ok(merkle::fold(&Subtree::covering(span.clone()).map(subtree).collect::<Result<Vec<_>>>()?))
    };
    spans.iter().map(span).collect()
}

/// The tree at `size`, and the hash of that entry.
pub(crate) async fn edge(
    snapshot: &mut dyn Snapshot,
    chain: &Chain,
    size: u64,
) -> Result<(Frontier, Hash)> {
    let unreadable =
        || Error::damaged(format_args!("the lower edge of {} is unreadable", chain.origin));
    if size <= chain.base.size() {
        return chain.base.tree().ok_or_else(unreadable);
    }
    let subtrees = Subtree::covering(0..size).chain([Subtree { seq: size, level: 0 }]);
    let spans: Vec<_> = subtrees.map(|s| s.seq - (1 << s.level)..s.seq).collect();
    let mut hashes = span_hashes(snapshot, chain, &spans).await?;
    let last = hashes.pop();
    Frontier::new(size, hashes).zip(last).ok_or_else(unreadable)
}

/// The proof that the tree at `size` extends the tree at `old`.
pub(crate) async fn consistency(
    snapshot: &mut dyn Snapshot,
    chain: &Chain,
    old: u64,
    size: u64,
) -> Result<Vec<Hash>> {
    span_hashes(snapshot, chain, &merkle::consistency_spans(old, size)).await
}

/// For each of these entries, the hashes that prove it in the tree at `size`.
pub(crate) async fn paths(
    snapshot: &mut dyn Snapshot,
    chain: &Chain,
    seqs: &[u64],
    size: u64,
) -> Result<Vec<Vec<Hash>>> {
    let spans: Vec<_> =
        seqs.iter().map(|seq| merkle::inclusion_spans(seq.saturating_sub(1), size)).collect();
    let mut hashes = span_hashes(snapshot, chain, &spans.concat()).await?.into_iter();
    Ok(spans.iter().map(|path| hashes.by_ref().take(path.len()).collect()).collect())
}

/// A proof for each of these entries against the checkpoint.
pub(crate) async fn inclusions(
    snapshot: &mut dyn Snapshot,
    chain: &Chain,
    seqs: &[u64],
    checkpoint: &Checkpoint,
) -> Result<Vec<InclusionProof>> {
    let proof = |(seq, hashes): (&u64, _)| InclusionProof {
        extra: None,
        index: seq.saturating_sub(1),
        hashes,
        checkpoint: checkpoint.clone(),
    };
    Ok(seqs.iter().zip(paths(snapshot, chain, seqs, checkpoint.size()).await?).map(proof).collect())
}
