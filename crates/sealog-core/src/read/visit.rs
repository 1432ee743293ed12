//! Shows a caller each entry of a chain, from a snapshot that the caller also reads otherwise.

use super::Pages;
use crate::{
    Result,
    store::{Chain, Fields, Filter, Snapshot},
};

/// Visits a chain's readable entries in order: all of them, or those with one of these actions.
pub async fn visit_entries(
    snapshot: &mut dyn Snapshot,
    chain: &Chain,
    actions: Option<&[&str]>,
    mut visit: impl FnMut(&Fields<'_>) -> Result<()>,
) -> Result<()> {
    let filter = actions.map(Filter::of_actions).unwrap_or_default();
    let mut pages = Pages::new(chain.held());
    while let Some(page) = pages.next(snapshot, chain, &filter).await? {
        let readable = page.iter().filter_map(|entry| entry.fields().ok());
        readable.filter(|fields| filter.matches(fields)).try_for_each(|fields| visit(&fields))?;
    }
    Ok(())
}
