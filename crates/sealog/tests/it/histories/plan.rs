//! Chooses a history's steps, each from what the earlier steps have left.

use std::mem::discriminant;

use super::{
    database::Engine,
    destinations::Kind,
    random::Random,
    steps::Step,
    survey::Survey,
    world::{ARCHIVE_LOCATIONS, Held, KEYS, MOST_LOGS, PEOPLE, TENANTS, World},
};

const SMALL_TENANTS: [&str; 7] = ["1", "b", "c", "e", "f", "g", "h"];

/// Gives `None` if the step makes no sense now.
type Choice = fn(&mut Random, &World, &Survey) -> Option<Step>;

/// Each kind of step, with its weight.
const CHOICES: &[(usize, Choice)] = &[
    (5, |random, _, _| Some(append(random))),
    (2, |random, _, _| Some(Step::Wait { days: random.one_of([1, 2, 35, 100, 100]) })),
    (3, |random, _, _| {
        Some(Step::Drain { tenants: random.sample(TENANTS, 2), has_bad_row: random.one_in(3) })
    }),
    (3, |_, _, _| Some(Step::IndexTails)),
    (1, |_, _, _| Some(Step::Migrate)),
    (4, |_, _, _| Some(Step::Publish)),
    (2, |random, _, _| Some(Step::Cosign { publishes: random.one_in(2) })),
    (2, |_, world, _| (world.key.get() + 1 < KEYS.len()).then_some(Step::RotateKey)),
    (3, |random, _, survey| {
        let chain = random.pick(survey.live())?;
        Some(Step::PruneThrough { origin: chain.origin.clone(), seq: random.within(chain.seqs()) })
    }),
    (3, |random, _, survey| {
        let chain = random.pick(survey.chains.iter().filter(|chain| chain.has_ended))?;
        let seq = if random.one_in(2) { chain.size() } else { random.within(chain.seqs()) };
        Some(Step::PruneThrough { origin: chain.origin.clone(), seq })
    }),
    (1, |random, _, _| Some(Step::PruneOlderThan { days: random.one_of([1, 30]) })),
    (4, |random, _, survey| {
        let (chain, location) = (random.pick(survey.live())?, archive_location(random));
        let seqs = random.part_of(chain.seqs());
        // Purging gets nowhere unless an archive has the oldest entry.
        let seqs = if random.one_in(4) { seqs } else { chain.oldest()..=*seqs.end() };
        Some(Step::ArchiveRange { location, tenant: chain.tenant.clone(), seqs })
    }),
    (2, |random, _, _| Some(Step::ArchiveMonths { location: archive_location(random) })),
    (5, |random, world, _| {
        let location = used_location(random, world)?;
        Some(Step::Purge { location, after_days: random.one_of([0, 0, 1]) })
    }),
    (3, |random, world, survey| {
        let location = used_location(random, world)?;
        let archive = random.pick(&survey.archives[location])?;
        Some(Step::ExpireThrough { location, origin: archive.origin.clone(), seq: archive.to })
    }),
    (1, |random, world, _| {
        Some(Step::ExpireOlderThan { location: used_location(random, world)?, days: 30 })
    }),
    (2, hold),
    (3, |random, world, _| {
        Some(Step::ReleaseHold { position: random.pick(0..world.holds.borrow().len())? })
    }),
    (4, |random, _, _| {
        let [scrubs, reaches_copies] = [(); 2].map(|()| random.one_in(2));
        Some(Step::Erase { person: random.one_of(PEOPLE), scrubs, reaches_copies })
    }),
    (2, |_, world, _| world.backup.borrow().is_none().then_some(Step::BackUp)),
    (4, |_, world, _| {
        let is_possible = world.backup.borrow().is_some() && world.log_number.get() < MOST_LOGS;
        is_possible.then_some(Step::Restore)
    }),
    (1, |_, world, _| (world.log_number.get() < MOST_LOGS).then_some(Step::StartSuccessor)),
    (4, |random, _, _| Some(Step::Forward(destination(random)))),
    (3, forward_again),
];

fn append(random: &mut Random) -> Step {
    let tenants = random.within(1..=3) as usize;
    Step::Append { tenants: random.sample(TENANTS, tenants), events: random.within(1..=4) }
}

fn forward_again(random: &mut Random, world: &World, _: &Survey) -> Option<Step> {
    Some(Step::Forward(random.pick(world.targets.borrow().iter())?.kind))
}

fn archive_location(random: &mut Random) -> &'static str {
    ARCHIVE_LOCATIONS[usize::from(random.one_in(4))]
}

fn used_location(random: &mut Random, world: &World) -> Option<&'static str> {
    random.pick(world.used_archive_locations.borrow().iter().copied())
}

fn hold(random: &mut Random, _: &World, survey: &Survey) -> Option<Step> {
    let chain = random.pick(survey.live())?;
    let tenant = chain.tenant.clone();
    Some(Step::PlaceHold(match random.within(0..=4) {
        0 => Held::AllTenants,
        1 => Held::Tenant(tenant),
        2 => Held::Range(tenant, random.part_of(chain.seqs())),
        3 => Held::Person(random.one_of(PEOPLE), Some(tenant)),
        _ => Held::Person(random.one_of(PEOPLE), None),
    }))
}

fn destination(random: &mut Random) -> Kind {
    let engine = Engine::postgres_if(random.one_in(12));
    random.one_of([
        Kind::Whole,
        Kind::Rotated,
        Kind::WithoutParts,
        Kind::OnlyNew,
        Kind::Filtered,
        Kind::OneTenant,
        Kind::KeepingMirror(engine),
        Kind::FollowingMirror(engine),
    ])
}

pub struct Plan {
    random: Random,
    choices: Vec<(usize, Choice)>,
    pub length: u64,
    taken: u64,
    /// The step that fills a block of the search index.
    large_append: Option<u64>,
    /// The step that adds enough tenants for a search across them to use their shared index.
    small_tenants: Option<u64>,
}

impl Plan {
    pub fn new(seed: u64) -> Self {
        let mut random = Random::new(seed, "steps");
        // Each history favours a few kinds of step, so that those meet more often than by chance.
        let favour =
            |(weight, choice): &(usize, Choice)| (weight * random.one_of([1, 1, 4]), *choice);
        let choices = CHOICES.iter().map(favour).collect();
        let length = random.within(8..=16);
        // Only a complete block of 1,024 entries is indexed, but such a history is slow. Half of these
        // seeds are on Postgres.
        let large_append = (seed % 36 == 16).then(|| random.within(1..=length / 2));
        let small_tenants = seed.is_multiple_of(5).then(|| random.within(1..=length / 2));
        Self { random, choices, length, taken: 0, large_append, small_tenants }
    }

    /// The next step, or several steps to run at the same time.
    pub fn next(&mut self, world: &World, survey: &Survey) -> Vec<Step> {
        self.taken += 1;
        if self.large_append == Some(self.taken) {
            return vec![Step::Append { tenants: self.random.sample(TENANTS, 1), events: 1030 }];
        } else if self.small_tenants == Some(self.taken) {
            return vec![Step::Append { tenants: SMALL_TENANTS.into(), events: 2 }];
        } else if self.small_tenants == Some(self.taken - 1) {
            return vec![Step::IndexTails];
        } else if survey.chains.is_empty() {
            return vec![append(&mut self.random)];
        }
        // Only a copy that has caught up can be held against the published location.
        let catches_up = self.taken == self.length && self.random.one_in(2);
        if catches_up && let Some(step) = forward_again(&mut self.random, world, survey) {
            return vec![step];
        }
        let mut steps = vec![self.choose(world, survey)];
        if self.random.one_in(5) {
            for other in [self.choose(world, survey), append(&mut self.random)] {
                let suits = |step: &Step| {
                    !conflicts(step, &other, world, survey)
                        && !conflicts(&other, step, world, survey)
                };
                if steps.iter().all(suits) {
                    steps.push(other);
                }
            }
        }
        steps
    }

    fn choose(&mut self, world: &World, survey: &Survey) -> Step {
        loop {
            let choice = self.random.weighted(&self.choices);
            if let Some(step) = choice(&mut self.random, world, survey) {
                return step;
            }
        }
    }
}

/// Whether the manual leaves it open what happens when the two steps run at the same time.
fn conflicts(step: &Step, other: &Step, world: &World, survey: &Survey) -> bool {
    let prunes = matches!(
        step,
        Step::PruneThrough { .. } | Step::PruneOlderThan { .. } | Step::Purge { .. }
    );
    // Pruning cannot wait for a location, witness or destination that it has not yet heard of.
    let may_be_new = match other {
        Step::Publish => survey.live().all(|chain| survey.published_size(&chain.origin) == 0),
        Step::Cosign { .. } => true,
        Step::Forward(kind) => world.targets.borrow().iter().all(|target| target.kind != *kind),
        _ => false,
    };
    // A successor starts only once every writer has stopped.
    matches!(step, Step::Restore | Step::StartSuccessor | Step::Migrate)
        || discriminant(step) == discriminant(other)
        || prunes && may_be_new
}
