//! Builds the verdict from the evidence of every check.

mod chain;
mod ledger;
mod summary;
mod vouchers;

use std::{collections::BTreeSet, io};

use sealog_format::{Checkpoint, Origin, Timestamp};

use self::{
    chain::{Case, Setting, SoundChain},
    ledger::{Ledger, Totals},
    vouchers::{add_pruned_chains, add_vouchers, gather_successions},
};
use crate::{
    Seqs, Verify,
    check::{
        acknowledgements::Acknowledgements,
        archives::{Archives, Filed, Reading},
        end,
        leeway::{Lacks, Leeway},
        successions::Ended,
        trust::Vouchers,
    },
    finding::{Findings, Outcome, Shortage},
    keyring::KeysFollowed,
    read::{Context, chain::Chain, checkpoints::Node},
    report::{Assurance, ChainReport, Report, Unacknowledged, Verdict},
};

/// Evidence that the whole source has been read and understood: every line of the files, or every
/// chain and database object of the store, and every published file.
pub(crate) struct SourceRead(());

impl SourceRead {
    pub(crate) fn conclude(findings: Findings) -> Outcome<Self> {
        Outcome::new(Self(()), findings)
    }
}

/// All that a valid verdict rests on.
struct Sound {
    _source: SourceRead,
    _archives: Filed,
    _successions: Ended,
    _keys: KeysFollowed,
    _chains: Vec<SoundChain>,
}

/// The only place where a verdict is made.
fn verdict(sound: Option<Sound>, has_checked_any: bool, shows_tampering: bool) -> Verdict {
    match sound {
        Some(Sound { .. }) if has_checked_any => Verdict::Valid,
        Some(Sound { .. }) => Verdict::Empty,
        None if shows_tampering => Verdict::Tampered,
        None => Verdict::Unproven,
    }
}

/// What a store says of itself.
#[derive(Clone, Debug, Default)]
pub(crate) struct StoreFacts {
    pub(crate) written: Option<String>,
    /// The logs that may be behind their source: a mirror's copies, or all that a standby has.
    pub(crate) lagging: BTreeSet<String>,
    pub(crate) is_standby: bool,
}

/// Everything that has been read.
pub(crate) struct Evidence<'a> {
    pub(crate) context: &'a mut Context,
    pub(crate) chains: Vec<Chain>,
    /// The logs that the store or the files hold, leaving aside archives.
    pub(crate) logs: BTreeSet<String>,
    pub(crate) store: Option<StoreFacts>,
    pub(crate) archives: Archives,
    pub(crate) source: Outcome<SourceRead>,
}

pub(crate) fn conclude(evidence: Evidence<'_>) -> io::Result<Report> {
    let Evidence { context, mut chains, mut logs, store, mut archives, source } = evidence;
    chains.iter_mut().try_for_each(|chain| chain.close_run(context))?;
    add_pruned_chains(&mut chains, &context.options);
    chains.sort_unstable_by(|a, b| a.origin.cmp(&b.origin));
    let successions = gather_successions(&mut chains, context)?;
    logs.extend(successions.logs.iter().filter(|_| store.is_none()).cloned());
    let mut cases = Vec::with_capacity(chains.len());
    for chain in chains {
        let has_ended = successions.logs.contains(chain.origin.log());
        let ended_at = successions.ended_at(&chain.origin);
        cases.push(Case {
            is_asked: context.options.scope.covers(&chain.origin),
            chain: chain.finish(context)?,
            vouchers: Vouchers::default(),
            is_citation: false,
            has_ended,
            are_archives_enough: store.is_none() && !has_ended,
            has_archives: !archives.locations.is_empty(),
            ended_at,
        });
    }
    let Context { options, keyring, scratch, .. } = context;
    add_vouchers(&mut cases, &archives, keyring, options);

    let has_content = cases.iter().any(|case| case.is_asked && !case.chain.is_only_citing());
    let mut acknowledgements = Acknowledgements::default();
    for case in cases.iter_mut().filter(|case| {
        case.has_ended || case.chain.own().next().is_some() || case.chain.alone.count > 0
    }) {
        let trust = case.trust(keyring, options);
        case.is_citation = has_content && case.chain.is_only_citing();
        acknowledgements.add(&case.chain, &trust);
        if case.has_archives && case.is_asked {
            archives.add_records(&case.chain, &trust, &case.vouchers.statements);
        }
        if !options.keys.is_empty() {
            let is_signed = |tree, last| trust.signed_through(Node::Tree(tree), false) >= last;
            case.chain.alone.forget_superseded(&mut **scratch, is_signed)?;
        }
    }
    cases.retain(|case| case.is_asked);
    let leeway = Leeway::new(options, || {
        let mut lacks = Lacks::default();
        cases.iter().for_each(|case| case.add_lacks(&case.trust(keyring, options), &mut lacks));
        lacks
    });

    let find = |origin: &Origin| {
        let found = cases.binary_search_by(|case| case.chain.origin.cmp(origin)).ok();
        let found = found.map(|index| &cases[index]);
        let is_gone =
            found.is_some_and(|case| case.chain.stored.is_none() && case.is_wholly_pruned());
        (options.scope.covers(origin) && !is_gone).then(|| found.map(|case| &case.chain))
    };
    let ended = successions.check(find, store.as_ref().map(|store| store.written.as_deref()));
    let filed = archives.check(&logs, keyring, options);
    let (keys, key_changes) = keyring.conclude();
    let (mut totals, mut ledger) =
        (Totals::default(), Ledger::new(&acknowledgements, options.accept_acknowledged, None));
    let shared = (
        ledger.release(source),
        ledger.release(filed),
        ledger.release(ended),
        ledger.release(keys),
    );
    ledger.close(&mut totals);

    let setting = Setting { options, keyring, acknowledgements: &acknowledgements, leeway };
    let is_among_selections = cases.iter().all(|case| case.chain.runs.is_empty())
        && cases
            .iter()
            .any(|case| case.is_selection() && case.chain.checkpoints.given().next().is_some());
    let (mut sound_chains, mut reports, here) =
        (Some(Vec::new()), Vec::new(), archives.here(keyring));
    let archived = beyond_heads(&cases, &archives);
    let recorded_later =
        cases.iter().filter_map(|case| summary::recorded_later(&case.chain)).collect();
    // A chain that is gone altogether is the first thing to tell.
    cases.sort_by_cached_key(|case| !case.chain.runs.is_empty() || case.chain.alone.count > 0);
    for case in cases {
        let origin = &case.chain.origin;
        let ended_at = case.ended_at;
        let known = end::Known {
            shortage: match &store {
                Some(store)
                    if !case.has_ended
                        && (store.is_standby || store.lagging.contains(origin.log())) =>
                {
                    Shortage::MayLag
                }
                None if !case.has_ended => Shortage::InFiles,
                _ => Shortage::InStore,
            },
            has_log: logs.is_empty() || logs.contains(origin.log()),
            is_partial: options.partial && store.is_none(),
            is_selection: case.is_selection(),
            is_among_selections,
            is_wholly_pruned: case.is_wholly_pruned(),
            ended_at,
            acknowledged_loss: ended_at.and_then(|size| acknowledgements.loss_after(origin, size)),
        };
        let absent = archives.absent(origin, here.as_ref());
        let (sound, more) = case.conclude(&setting, (known, absent), &mut totals);
        sound_chains = sound_chains.zip(sound).map(|(mut all, sound)| {
            all.push(sound);
            all
        });
        reports.extend(more);
    }
    let sound = match (shared, sound_chains) {
        ((Some(_source), Some(_archives), Some(_successions), Some(_keys)), Some(_chains)) => {
            Some(Sound { _source, _archives, _successions, _keys, _chains })
        }
        _ => None,
    };
    let accepted = if options.accept_acknowledged { totals.acknowledged_tampering } else { 0 };
    let verdict = verdict(sound, has_checked_any(&reports, options), totals.tampering > accepted);
    // An ended chain that was wholly pruned is listed, but has nothing to be assured of.
    let assured = reports.iter().filter(|one| one.entries > 0 || one.assurance != Assurance::Chain);
    let assurance = assured.map(|chain| chain.assurance).min().unwrap_or(Assurance::Chain);
    Ok(Report {
        verdict,
        assurance,
        entries: reports.iter().map(|chain| chain.entries).sum(),
        corrupted: totals.tampering,
        problem_count: totals.problems,
        acknowledged_count: totals.acknowledged,
        key_changes,
        chains: reports,
        recorded_later,
        problems: totals.take_list(),
        validation_id: String::new(),
        validated_at: Timestamp::MIN,
        elapsed_ms: 0,
        unacknowledged: Unacknowledged {
            faults: totals.open_faults,
            given: options.largest_checkpoints(),
            archived,
            handovers: options.handovers.clone(),
        },
    })
}

/// A verification that finds no entry is valid only where finding none is the answer: nothing is new
/// since a checkpoint, all up to it was pruned, an ended log was pruned, or a consistency proof holds.
fn has_checked_any(reports: &[ChainReport], options: &Verify) -> bool {
    reports.iter().any(|chain| {
        let is_pruned_up_to_it = chain.pruned.as_ref().is_some_and(|pruned| {
            Some(pruned.through) == chain.anchored_through
                || pruned.log.is_some() && options.seqs == Seqs::default()
        });
        chain.entries > 0
            || chain.extended_to.is_some()
            || !options.onward.is_empty()
            || is_pruned_up_to_it
    })
}

/// The checkpoints of archives that state more than the store holds. A successor cites them.
fn beyond_heads(cases: &[Case], archives: &Archives) -> Vec<Checkpoint> {
    let closings = archives.listed.iter().filter_map(|listed| match &listed.reading {
        Reading::Read { closing, .. } => closing.as_ref(),
        _ => None,
    });
    let held = |origin: &Origin| {
        let index = cases.binary_search_by(|case| case.chain.origin.cmp(origin)).ok()?;
        Some(cases[index].chain.stored?.size)
    };
    closings.filter(|closing| Some(closing.size()) > held(closing.origin())).cloned().collect()
}
