//! Takes in what is to be verified: lines of files, archives, a store, or a proof.
//!
//! The caller does the reading, and is not trusted to do all of it: whatever it announces and then
//! leaves out becomes a finding.

mod archives;
mod batches;
pub(crate) mod lines;
pub(crate) mod proofs;
pub(crate) mod store;

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    fmt, io,
};

use sealog_format::{Checkpoint, Error, Hash, Origin, Result};

use crate::{
    Scratch, Verify,
    check::archives::Archives,
    finding::{Finding, Findings, What},
    keyring::Keyring,
    read::{Context, chain::Chain, checkpoints::Role},
    report::Report,
    verdict::{self, Evidence, SourceRead, StoreFacts},
};

/// One verification in progress.
///
/// Give it the archives first, if there are any. Then give it either the lines of files and call
/// [`finish`](Self::finish), or a store and call [`finish_store`](Self::finish_store).
pub struct Verification {
    context: Context,
    chains: Vec<Chain>,
    /// Where each origin is in `chains`; nowhere if it is not followed.
    indexes: HashMap<Origin, Option<usize>>,
    latest: usize,
    /// The given checkpoints whose chains have not turned up.
    given: BTreeMap<Origin, Vec<Checkpoint>>,
    onward: HashMap<Origin, u64>,
    logs: BTreeSet<String>,
    /// What belongs to no chain.
    findings: Findings,
    archives: Archives,
    archive: Option<archives::OpenArchive>,
    store: store::Listing,
    batches: Option<batches::Batches>,
    /// Whether any line has been understood, or else the first that was not.
    understood: Option<std::result::Result<(), Box<Finding>>>,
}

impl Verification {
    /// Starts a verification. Only files and archives need `scratch`.
    pub fn new(options: Verify, scratch: Option<Box<dyn Scratch>>) -> Result<Self> {
        options.check()?;
        let (mut given, mut onward) = (BTreeMap::<_, Vec<_>>::new(), HashMap::new());
        for checkpoint in
            options.checkpoints.iter().filter(|one| options.scope.covers_tenant(one.origin()))
        {
            given.entry(checkpoint.origin().clone()).or_default().push(checkpoint.clone());
        }
        for checkpoint in &options.onward {
            let size: &mut u64 = onward.entry(checkpoint.origin().clone()).or_default();
            *size = checkpoint.size().max(*size);
        }
        let mut findings = Findings::default();
        if !options.checkpoints.is_empty()
            && !given.keys().any(|origin| options.scope.covers(origin))
        {
            findings.add(What::NoGivenInScope);
        }
        for (name, text) in &options.replaced {
            let found = [name, text].map(|text| Some(Hash::of_fault(text.as_bytes())));
            findings
                .add(Finding::from(What::PublishedReplaced(name.clone())).identified(0, &found));
        }
        let mut keyring = Keyring::new(&options.keys);
        options.handovers.iter().for_each(|handover| keyring.learn(handover));
        let scratch = scratch.unwrap_or_else(|| Box::new(io::Cursor::new(Vec::new())));
        let context = Context { options, keyring, scratch, unplaced: Default::default() };
        let (chains, indexes, latest, logs, archives, archive, store, understood) =
            Default::default();
        Ok(Self {
            context,
            chains,
            indexes,
            latest,
            given,
            onward,
            logs,
            findings,
            archives,
            archive,
            store,
            batches: None,
            understood,
        })
    }

    /// What was asked for.
    pub fn options(&self) -> &Verify {
        &self.context.options
    }

    /// The chain with this origin, if it is followed.
    ///
    /// The tenants that were asked for are followed in every log, since a successor speaks for the
    /// log before it.
    #[inline]
    fn chain(&mut self, origin: &str) -> Option<(&mut Chain, &mut Context)> {
        if self.chains.get(self.latest).is_none_or(|chain| chain.origin.as_str() != origin) {
            self.latest = match self.indexes.get(origin) {
                Some(index) => (*index)?,
                None => {
                    let origin = Origin::from(origin);
                    let is_followed = self.context.options.scope.covers_tenant(&origin);
                    self.add_chain(origin, is_followed)?
                }
            };
        }
        Some((self.chains.get_mut(self.latest)?, &mut self.context))
    }

    fn add_chain(&mut self, origin: Origin, is_followed: bool) -> Option<usize> {
        if is_followed {
            self.conclude_batch_if_full();
        }
        let index = is_followed.then_some(self.chains.len());
        self.indexes.insert(origin.clone(), index);
        index?;
        let Context { options, keyring, .. } = &self.context;
        let mut asked =
            if options.scope.covers(&origin) { options.seqs } else { Default::default() };
        asked.from =
            asked.from.max(self.onward.get(&origin).map_or(0, |size| size.saturating_add(1)));
        let (given, mut chain) = (self.given.remove(&origin), Chain::new(origin, asked));
        for checkpoint in given.iter().flatten() {
            chain.checkpoints.add(checkpoint, Role::Given, keyring, options);
        }
        self.chains.push(chain);
        index
    }

    /// Gives the report on the files, or an error if they were not an export at all.
    pub fn finish(mut self) -> Result<Report> {
        if let Some(Err(first)) = self.understood.take() {
            let why = crate::words::not_an_export(&first);
            return Err(Error::invalid(format!("this is not a Sealog export: {why}")));
        }
        let from_files = self.chains.iter().filter(|chain| chain.is_outside_archives());
        let origins = from_files
            .map(|chain| &chain.origin)
            .chain(self.indexes.iter().filter(|(_, at)| at.is_none()).map(|(origin, _)| origin));
        self.logs.extend(origins.map(|origin| origin.log().to_owned()));
        self.conclude(None)
    }

    fn conclude(mut self, store: Option<StoreFacts>) -> Result<Report> {
        self.report_unplaced(0);
        let batches = self.batches.take().filter(batches::Batches::are_used);
        let scope = &self.context.options.scope;
        for origin in
            self.given.keys().filter(|origin| scope.covers(origin)).cloned().collect::<Vec<_>>()
        {
            self.add_chain(origin, true);
        }
        let Self { mut context, chains, logs, archives, findings, .. } = self;
        let (context, source) = (&mut context, SourceRead::conclude(findings));
        let evidence = Evidence { context, chains, logs, store, archives, source };
        match batches {
            Some(batches) => batches.finish(evidence),
            None => Ok(verdict::conclude(evidence)?),
        }
    }
}

impl fmt::Debug for Verification {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Verification").field("options", self.options()).finish_non_exhaustive()
    }
}
