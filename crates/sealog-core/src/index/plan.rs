//! Answers a filter from the rows of the index.

use std::{ops::RangeInclusive, pin::Pin};

use super::{
    BlockId, Rows, Slots, dictionary,
    offsets::Offsets,
    postings::{self, SPAN_SLOT, TIMES_SLOT},
    slots_in,
    term::{self, Term},
};
use crate::{
    Field, Result,
    filter::{
        address,
        choice::Choice,
        condition::{Condition, overlap},
    },
    store::Filter,
};

/// What the index knows of a condition.
pub(crate) enum Plan {
    /// Only the entries can tell.
    Unknown,
    Choice(Choice),
    Time(RangeInclusive<i64>),
    All(Vec<Self>),
    Any(Vec<Self>),
    Not(Box<Self>),
}

/// Which of a block's entries match. Those that may but are not sure to must be read.
#[derive(Clone, Copy)]
pub(crate) struct Matches {
    pub(crate) maybe: Offsets,
    pub(crate) sure: Offsets,
}

impl Matches {
    const UNKNOWN: Self = Self { maybe: Offsets::ALL, sure: Offsets::NONE };

    fn exactly(offsets: Offsets) -> Self {
        Self { maybe: offsets, sure: offsets }
    }
}

impl From<Condition> for Plan {
    fn from(condition: Condition) -> Self {
        let each =
            |conditions: Vec<Condition>| Vec::from_iter(conditions.into_iter().map(Self::from));
        match condition {
            Condition::Choice(choice) if is_indexed(&choice) => Self::Choice(choice),
            Condition::Time(times) => Self::Time(times),
            Condition::All(all) => {
                // A block's times are its largest row, so they are read only if all else matches.
                let mut all = each(all);
                all.sort_by_key(|plan| !matches!(plan, Self::Choice(_)));
                Self::All(all)
            }
            Condition::Any(any) => Self::Any(each(any)),
            Condition::Not(other) => Self::Not(Box::new((*other).into())),
            _ => Self::Unknown,
        }
    }
}

fn is_indexed(Choice { field, values, prefixes, .. }: &Choice) -> bool {
    match field {
        Field::Ip => prefixes.is_empty() && values.iter().all(|one| address::parse(one).is_some()),
        _ if dictionary::slot_of(*field).is_some() => true,
        _ => !term::slots_of(*field).is_empty() && prefixes.iter().all(String::is_empty),
    }
}

type Evaluating<'a> = Pin<Box<dyn Future<Output = Result<Vec<Matches>>> + Send + 'a>>;

impl Plan {
    pub(crate) fn new(filter: &Filter) -> Self {
        Condition::All(filter.to_conditions()).into()
    }

    /// Whether it can rule out any entry.
    pub(crate) fn narrows(&self) -> bool {
        self.decides(false)
    }

    /// Whether it can be sure that any entry matches.
    pub(crate) fn confirms(&self) -> bool {
        self.decides(true)
    }

    /// Whether it can tell of some entries that they do match, or that they do not.
    fn decides(&self, matching: bool) -> bool {
        match self {
            Self::Unknown => false,
            Self::Choice(choice) => !matching || choice.field.part().is_none(),
            Self::Time(_) => true,
            Self::All(all) if matching => all.iter().all(|one| one.decides(true)),
            Self::Any(any) if !matching => any.iter().all(|one| one.decides(false)),
            Self::All(some) | Self::Any(some) => some.iter().any(|one| one.decides(matching)),
            Self::Not(other) => other.decides(!matching),
        }
    }

    /// The blocks in which entries may match, in the same order, with those entries.
    pub(crate) async fn candidates(
        &self,
        rows: &mut dyn Rows,
        blocks: &[BlockId],
    ) -> Result<Vec<(BlockId, Offsets)>> {
        let found = self.evaluate(rows, blocks, false).await?.into_iter().map(|one| one.maybe);
        Ok(blocks.iter().copied().zip(found).filter(|(_, maybe)| !maybe.is_empty()).collect())
    }

    /// Answers for each block. Being sure can take more rows, so it is done only on request.
    pub(crate) fn evaluate<'a>(
        &'a self,
        rows: &'a mut dyn Rows,
        blocks: &'a [BlockId],
        wants_sure: bool,
    ) -> Evaluating<'a> {
        Box::pin(async move {
            let each = |matches| vec![matches; blocks.len()];
            Ok(match self {
                Self::Unknown => each(Matches::UNKNOWN),
                Self::Choice(choice) => look_up(rows, blocks, choice, wants_sure).await?,
                Self::Time(times) => at_times(rows, blocks, times).await?,
                Self::Not(other) => {
                    let found = other.evaluate(rows, blocks, true).await?.into_iter();
                    found.map(|one| Matches { maybe: !one.sure, sure: !one.maybe }).collect()
                }
                Self::Any(any) => {
                    let mut so_far = each(Matches::exactly(Offsets::NONE));
                    for plan in any {
                        let found = plan.evaluate(rows, blocks, wants_sure).await?;
                        for (a, b) in so_far.iter_mut().zip(found) {
                            *a = Matches { maybe: a.maybe | b.maybe, sure: a.sure | b.sure };
                        }
                    }
                    so_far
                }
                Self::All(all) => {
                    let mut so_far = each(Matches::exactly(Offsets::ALL));
                    for plan in all {
                        // Each condition reads only the blocks that are left.
                        let left = blocks.iter().zip(&mut so_far).filter(|b| !b.1.maybe.is_empty());
                        let (left, kept): (Vec<BlockId>, Vec<_>) =
                            left.map(|(id, m)| (*id, m)).unzip();
                        let found = plan.evaluate(rows, &left, wants_sure).await?;
                        for (a, b) in kept.into_iter().zip(found) {
                            *a = Matches { maybe: a.maybe & b.maybe, sure: a.sure & b.sure };
                        }
                    }
                    so_far
                }
            })
        })
    }
}

async fn at_times(
    rows: &mut dyn Rows,
    blocks: &[BlockId],
    times: &RangeInclusive<i64>,
) -> Result<Vec<Matches>> {
    let spans = Slots::read(rows, slots_in(blocks, [SPAN_SLOT])).await?;
    let by_span = |block: &BlockId| match postings::span(spans.get(*block, SPAN_SLOT)) {
        Some(span) if times.contains(span.start()) && times.contains(span.end()) => {
            Some(Offsets::ALL)
        }
        Some(span) if !overlap(span.clone(), times.clone()).is_empty() => None,
        _ => Some(Offsets::NONE),
    };
    let straddling: Vec<_> =
        blocks.iter().filter(|block| by_span(block).is_none()).copied().collect();
    let slots = Slots::read(rows, slots_in(&straddling, [TIMES_SLOT])).await?;
    let by_times = |block| {
        let each = postings::times(slots.get(block, TIMES_SLOT));
        each.filter(|(_, time)| times.contains(time)).map(|(offset, _)| offset).collect()
    };
    let offsets = blocks.iter().map(|block| by_span(block).unwrap_or_else(|| by_times(*block)));
    Ok(offsets.map(Matches::exactly).collect())
}

/// The terms to look up in a block, each with whether all of its postings match. `None` if the block
/// cannot tell.
type Terms = Option<Vec<(Term, bool)>>;

fn terms(choice: &Choice, dictionary: Option<Vec<&str>>) -> Terms {
    let (field, first) = (choice.field, term::slots_of(choice.field).start);
    if field == Field::Ip {
        let exact =
            choice.values.iter().filter_map(|text| address::parse(text)).map(Term::of_address);
        let networks = choice.networks.iter().flat_map(|network| Term::of_network(*network));
        return Some(exact.chain(networks).map(|term| (term, false)).collect());
    } else if choice.prefixes.iter().any(String::is_empty) {
        return Some(Term::any(field).map(|term| (term, field.part().is_none())).collect());
    }
    let Some(dictionary) = dictionary else {
        let exact = choice.values.iter().map(|value| (Term::new(first, value), false));
        return choice.prefixes.is_empty().then(|| exact.collect());
    };
    let (wanted, others): (Vec<_>, Vec<_>) =
        dictionary.into_iter().partition(|v| choice.accepts(v));
    let mut others: Vec<_> = others.into_iter().map(|value| Term::new(first, value)).collect();
    others.sort_unstable();
    let wanted = wanted.into_iter().map(|value| Term::new(first, value));
    Some(wanted.map(|term| (term, others.binary_search(&term).is_err())).collect())
}

async fn look_up(
    rows: &mut dyn Rows,
    blocks: &[BlockId],
    choice: &Choice,
    wants_sure: bool,
) -> Result<Vec<Matches>> {
    let (field, needs_dictionary) = (choice.field, wants_sure || !choice.prefixes.is_empty());
    let stored = dictionary::slot_of(field).filter(|_| needs_dictionary);
    let dictionaries = Slots::read(rows, slots_in(blocks, stored)).await?;
    let of_block =
        |block| terms(choice, dictionary::of_block(field, |s| dictionaries.get(block, s)));
    // Without stored dictionaries, every block has the same terms.
    let distinct = if stored.is_some() { blocks } else { &blocks[..blocks.len().min(1)] };
    let terms: Vec<Terms> = distinct.iter().copied().map(of_block).collect();
    let each = || blocks.iter().copied().zip(terms.iter().cycle());

    let mut wanted = Vec::new();
    for (block, terms) in each() {
        let mut slots: Vec<_> =
            terms.iter().flatten().map(|(term, _)| (block, term.slot)).collect();
        slots.sort_unstable();
        slots.dedup();
        wanted.extend(slots);
    }
    let slots = Slots::read(rows, wanted).await?;

    // A block that shows no address may be one that schema 1 has written.
    let shows_none = |block, terms: &Terms| {
        field == Field::Ip && terms.iter().flatten().all(|t| slots.get(block, t.0.slot).is_empty())
    };
    let (_, sign) = dictionary::STORED[0];
    let doubtful: Vec<_> = each().filter(|b| shows_none(b.0, b.1)).map(|b| (b.0, sign)).collect();
    let signs = Slots::read(rows, doubtful).await?;

    let matches = |(block, terms): (BlockId, &Terms)| {
        if terms.is_none() || shows_none(block, terms) && signs.get(block, sign).is_empty() {
            return Matches::UNKNOWN;
        }
        terms.iter().flatten().fold(Matches::exactly(Offsets::NONE), |all, (term, is_sure)| {
            let offsets = term.offsets(slots.get(block, term.slot));
            let sure = if *is_sure { all.sure | offsets } else { all.sure };
            Matches { maybe: all.maybe | offsets, sure }
        })
    };
    Ok(each().map(matches).collect())
}
