//! Verifies one archive against the store, and all of them with it.

use std::collections::HashMap;

use sealog_archive::{
    Storage,
    internal::{Vault, unpack},
};
use sealog_core::{
    Error, ErrorKind, Manifest, Origin, Report, Result, Verify,
    internal::{self, FoundArchive, Keeper, Sink},
    store::Page,
    store::{Store, async_trait},
};

use crate::{FileVerifier, background::blocking};

/// Checks that a file holds the very entries that the store has in its range.
pub(super) async fn read_back(
    keeper: Keeper<'_>,
    name: &str,
    archive: &Manifest,
    file: Vec<u8>,
) -> Result<()> {
    let anchor = keeper.checkpoint_at(&archive.origin, archive.to).await?;
    let options =
        Verify::new().checkpoint(anchor).range(archive.from..=archive.to).accept_acknowledged();
    let verified =
        blocking(move || FileVerifier::new(options)?.read("it", unpack(&file)?)?.finish());
    let why = match verified.await {
        Ok(report)
            if report.is_valid() && matches!(&*report.chains, [one] if one.to == archive.to) =>
        {
            return Ok(());
        }
        Ok(report) => {
            report.problems.first().map_or("it holds other entries".into(), |p| p.message.clone())
        }
        Err(error) => error.to_string(),
    };
    Err(Error::new(ErrorKind::Damaged, format!("the archive {name} does not verify: {why}")))
}

/// Checks that a file which was there already is signed, and lacks no part that the new one has.
pub(super) async fn require_as_good(
    keeper: Keeper<'_>,
    name: &str,
    archive: &Manifest,
    found: Vec<u8>,
    own: Vec<u8>,
) -> Result<()> {
    let options = Verify::new().range(archive.from..=archive.to).accept_acknowledged();
    let options = internal::trusting(options, keeper.own_keys().await?);
    let parts = |file: &[u8]| -> Result<usize> {
        let mut parts = 0;
        for line in std::io::BufRead::lines(unpack(file)?) {
            let mut page = Page::default();
            internal::push_line(&mut page, &line?);
            parts += page.iter().flat_map(|entry| [entry.actor, entry.data]).flatten().count();
        }
        Ok(parts)
    };
    let is_as_good = blocking(move || {
        let report = FileVerifier::new(options)?.read("it", unpack(&found)?)?.finish()?;
        Ok(report.is_valid() && parts(&found)? >= parts(&own)?)
    });
    if is_as_good.await.unwrap_or(false) {
        return Ok(());
    }
    let message = format!(
        "the archive {name} does not verify: it was there already, and is not what the store holds"
    );
    Err(Error::new(ErrorKind::Damaged, message))
}

type Bases = HashMap<Origin, u64>;

async fn bases(store: &dyn Store) -> Result<Bases> {
    let chains = store.latest().await?.chains(None).await?;
    Ok(chains.into_iter().map(|chain| (chain.origin, chain.base.size())).collect())
}

pub(super) async fn with_store(
    store: &dyn Store,
    place: &Storage,
    options: Verify,
) -> Result<Report> {
    let (export, store_alone) = internal::beside_archives(&options);
    let own = internal::verify_store(store, store_alone).await?;
    let mut attempts = 1..3;
    loop {
        let history = async {
            let before = bases(store).await?;
            let (verifier, found) = read_archives(place, options.clone(), &before).await?;
            let mut feed = Feed(Some(verifier));
            internal::export(store, export.clone(), &mut feed).await?;
            let report = feed.0.ok_or_else(spent)?.expecting(found).finish()?;
            Ok::<_, Error>((report, before))
        };
        let (mut report, before) = match history.await {
            // The store's own report says what keeps it from being exported.
            Err(error) if error.kind() == ErrorKind::Damaged && !own.is_valid() => return Ok(own),
            outcome => outcome?,
        };
        // A purge in the meantime leaves a gap that is not there.
        if report.is_valid() || bases(store).await? == before || attempts.next().is_none() {
            internal::add_store(&mut report, own);
            return Ok(report);
        }
    }
}

/// Reads the archives of entries that are before these lower edges, and checks the digests of all.
pub(super) async fn read_archives(
    place: &Storage,
    options: Verify,
    bases: &Bases,
) -> Result<(FileVerifier, Vec<FoundArchive>)> {
    let (vault, mut found) = (Vault(place), Vec::new());
    let mut verifier = FileVerifier::new(options.clone())?;
    let mut listed = vault.list(None).await?.into_iter().peekable();
    while let Some((file, manifest)) = listed.next() {
        let Ok(archive) = manifest else {
            found.push(FoundArchive { file, manifest: None, is_intact: None });
            continue;
        };
        // A range is checked with its neighbour, which may be the last entry of the file before.
        let next = listed.peek().and_then(|(_, next)| next.as_ref().ok());
        let next = next.filter(|next| next.origin == archive.origin);
        if !internal::needs(&options, &archive, next) {
            continue;
        }
        let bytes = vault.read(&file).await?;
        let is_intact = bytes.as_ref().map(|bytes| archive.describes(bytes));
        let is_before = bases.get(&archive.origin).is_none_or(|base| archive.from <= *base);
        if let Some(bytes) = bytes.filter(|_| is_intact == Some(true) && is_before) {
            let name = vault.show(&file);
            verifier = blocking(move || verifier.read(&name, unpack(&bytes)?)).await?;
        }
        found.push(FoundArchive { file, manifest: Some(archive), is_intact });
    }
    Ok((verifier, found))
}

/// Verifies an export as it is made.
struct Feed(Option<FileVerifier>);

fn spent() -> Error {
    Error::new(ErrorKind::Closed, "the verification has failed")
}

#[async_trait]
impl Sink for Feed {
    async fn write(&mut self, lines: &[u8]) -> Result<()> {
        let (verifier, lines) = (self.0.take().ok_or_else(spent)?, lines.to_vec());
        self.0 = Some(blocking(move || verifier.read("the store's export", &*lines)).await?);
        Ok(())
    }
}
