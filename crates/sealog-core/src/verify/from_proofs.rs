//! Verifies one proof, with nothing else at hand.

use super::{
    chain::Source,
    line::{self, Line, OtherLine},
    options::Verify,
    report::{ProblemKind::BadProof, Report},
    run::Run,
};
use crate::{
    ConsistencyProof, Error, Hash, InclusionProof, Origin, Result, export, store::RawEntry,
};

/// A verification of this chain alone, whatever other chains' checkpoints the caller has.
fn run_for(origin: &Origin, mut trust: Verify) -> Result<Run> {
    if !trust.scope.covers(origin) {
        let origin = origin.as_str().escape_debug();
        return Err(Error::invalid(format!("the proof is of {origin}, which you did not ask for")));
    }
    (trust.scope.log, trust.scope.tenants) =
        (Some(origin.log().into()), vec![origin.tenant().into()]);
    Run::new(trust.partial(), Source::Files, None)
}

pub(crate) fn inclusion(
    proof: &InclusionProof,
    line: Option<&str>,
    trust: Verify,
) -> Result<Report> {
    let mut carried = Vec::new();
    let text = match (line, &proof.extra) {
        (Some(line), _) => line.trim_start_matches('\u{feff}').trim().as_bytes(),
        (None, Some(record)) => {
            let hash = Hash::of_record(record);
            let entry = RawEntry { record, hash: hash.as_bytes(), ..RawEntry::default() };
            export::write_entry(&mut carried, &entry, None);
            carried.trim_ascii_end()
        }
        (None, None) => {
            return Err(Error::invalid(
                "the proof carries no record, so it needs its entry's line",
            ));
        }
    };
    let origin = proof.checkpoint.origin();
    let mut run = run_for(origin, trust)?;
    let mut entry = match line::read(text, run.context.keyring.keys()) {
        Line::Entry(entry) => entry,
        Line::Other(other) => match *other {
            OtherLine::Alone(entry, _) => entry,
            _ if line.is_some() => return Err(Error::invalid("that is not one entry's line")),
            _ => Default::default(),
        },
    };
    if line.is_none() {
        entry.forget_missing_signature();
    }
    if entry.is_sound()
        && entry.origin.as_deref().zip(entry.seq) != Some((origin.as_str(), proof.seq()))
    {
        entry.discredit(BadProof, "is not the entry that was given with its proof");
    }
    if let Some((chain, context)) = run.chain(origin.as_str()) {
        chain.standalone_entry(context, entry, proof.seq(), Some(proof.clone()))?;
    }
    run.finish()
}

pub(crate) fn consistency(proof: &ConsistencyProof, trust: Verify) -> Result<Report> {
    let (origin, old_size) = (proof.checkpoint.origin(), proof.old_size);
    if !trust.checkpoints.iter().any(|old| (old.origin(), old.size()) == (origin, old_size)) {
        return Err(Error::invalid(format!(
            "the proof starts from the checkpoint of {} at entry {old_size}, which you did not give",
            origin.as_str().escape_debug()
        )));
    }
    let mut run = run_for(origin, trust)?;
    if let Some((chain, context)) = run.chain(origin.as_str()) {
        chain.extension(context, proof);
    }
    run.finish()
}
