//! Where each chain of a query ends now, or ended at some time. A stream starts from there.

use crate::{
    Origin, Query, Result, Timestamp,
    store::{Lookup, Store},
};

/// The size of each chain that the query covers.
pub async fn sizes(store: &dyn Store, query: &Query) -> Result<Vec<(Origin, u64)>> {
    let chains = super::chains_of(&mut *store.latest().await?, query).await?;
    Ok(chains.into_iter().map(|chain| (chain.origin, chain.head.size())).collect())
}

/// For each of these chains, the number of its last entry that was recorded before the time.
pub async fn sizes_before(
    store: &dyn Store,
    origins: &[Origin],
    time: Timestamp,
) -> Result<Vec<(Origin, u64)>> {
    let mut sizes = Vec::new();
    for origins in origins.chunks(1024) {
        let mut view = store.latest().await?;
        let chains = view.chains(Some(origins)).await?;
        // One binary search in each chain, all in the same reads. Most chains have been idle, so
        // each search tries the newest entry first.
        let mut searches: Vec<_> = chains
            .iter()
            .map(|one| (one, one.base.size(), one.head.size(), one.head.size()))
            .collect();
        while !searches.is_empty() {
            let probe = |&(chain, .., seq): &(_, _, _, u64)| Lookup {
                seqs: vec![seq],
                ..Lookup::new(chain)
            };
            let pages = view.look_up(&searches.iter().map(probe).collect::<Vec<_>>()).await?;
            let mut pages = pages.iter();
            searches.retain_mut(|(chain, low, high, seq)| {
                let recorded = pages.next().and_then(|page| page.get(0)?.recorded());
                match recorded.is_some_and(|recorded| recorded < time) {
                    true => *low = *seq,
                    false => *high = seq.saturating_sub(1),
                }
                *seq = *low + high.saturating_sub(*low).div_ceil(2);
                sizes.extend((low >= high).then(|| (chain.origin.clone(), *low)));
                low < high
            });
        }
    }
    Ok(sizes)
}
