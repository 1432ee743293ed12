//! What an operator does, each step as the manual describes it. Every step must succeed.

use std::{ops::RangeInclusive, rc::Rc, time::Duration};

use sealog::{
    Acknowledgement, ActiveHold, Archiving, Clock, Copies, Erase, Event, Expiry, Hold, Origin,
    Prune, Publication, Release, Report, Retention, Severity, Verify,
};

use super::{
    destinations::{Kind, Target},
    outcome::{Checked, require, require_no_problem, require_valid},
    survey::Survey,
    witness,
    world::{
        ARCHIVE_LOCATIONS, Backup, Held, KEYS, PEOPLE, PUBLISHED, PlacedHold, WITNESSED, World,
    },
};

#[derive(Debug)]
pub enum Step {
    Append { tenants: Vec<&'static str>, events: u64 },
    Drain { tenants: Vec<&'static str>, has_bad_row: bool },
    Wait { days: u64 },
    IndexTails,
    Migrate,
    Publish,
    Cosign { publishes: bool },
    RotateKey,
    PruneThrough { origin: Origin, seq: u64 },
    PruneOlderThan { days: u64 },
    ArchiveRange { location: &'static str, tenant: String, seqs: RangeInclusive<u64> },
    ArchiveMonths { location: &'static str },
    Purge { location: &'static str, after_days: u64 },
    ExpireThrough { location: &'static str, origin: Origin, seq: u64 },
    ExpireOlderThan { location: &'static str, days: u64 },
    PlaceHold(Held),
    ReleaseHold { position: usize },
    Erase { person: &'static str, scrubs: bool, reaches_copies: bool },
    BackUp,
    Restore,
    StartSuccessor,
    Forward(Kind),
}

pub fn in_days(days: u64) -> Duration {
    Duration::from_hours(24 * days)
}

impl Step {
    pub fn name(&self) -> String {
        let variant: String =
            format!("{self:?}").chars().take_while(char::is_ascii_alphabetic).collect();
        match self {
            Self::Forward(kind) => format!("the step {variant} to a {}", kind.name()),
            _ => format!("the step {variant}"),
        }
    }

    pub async fn run(&self, world: &World, before: &Survey, is_alone: bool) -> Checked {
        let log = world.log().await?;
        let to = |location| Archiving::to(world.storage(location));
        let problems = match self {
            Self::Append { tenants, events } => {
                for tenant in tenants {
                    let batch = (0..*events).map(|_| event(world.serial()).tenant(tenant));
                    log.append_batch(batch).await?;
                }
                Vec::new()
            }
            Self::Drain { tenants, has_bad_row } => {
                return drain(world, tenants, *has_bad_row).await;
            }
            Self::Wait { days } => {
                world.clock.advance(in_days(*days));
                Vec::new()
            }
            Self::IndexTails => return Ok(world.database.index_tails().await?),
            Self::Migrate => {
                world.database.to_first_schema().await?;
                let unmigrated = world.log().await?.verify(world.trusting(0)).await?;
                world.database.close().await?;
                world.database.set_writer(world.builder().await?.open().await?);
                let migrated = world.log().await?.verify(world.trusting(0)).await?;
                let [before, after] =
                    [unmigrated, migrated].map(|report| (report.verdict, report.entries));
                return require(
                    before == after,
                    "the migration changes the verdict",
                    format!("{before:?} {after:?}"),
                );
            }
            Self::Publish => log.publish(&publication(world)).await?.problems,
            Self::Cosign { publishes } => {
                let witness =
                    world.witness.get_or_init(|| witness::start(&world.folder(WITNESSED)));
                let publication = if *publishes { publication(world) } else { Publication::new() };
                log.publish(&publication.witness(witness.clone())).await?.problems
            }
            Self::RotateKey => {
                let report = log.rotate_key(KEYS[world.key.get() + 1].clone()).await?;
                world.key.update(|key| key + 1);
                report.problems
            }
            Self::PruneThrough { origin, seq } => {
                log.prune(Prune::through(*seq).log(origin.log()).tenant(origin.tenant()))
                    .await?
                    .problems
            }
            Self::PruneOlderThan { days } => {
                log.prune(Retention::new().max_age(in_days(*days))).await?.problems
            }
            Self::ArchiveRange { location, tenant, seqs } => {
                archive(world, location, to(location).tenant(tenant).range(seqs.clone())).await?
            }
            Self::ArchiveMonths { location } => archive(world, location, to(location)).await?,
            Self::Purge { location, after_days } => {
                let archiving = to(location).purge_after(in_days(*after_days));
                log.purge_archived(&archiving, None).await?.problems
            }
            Self::ExpireThrough { location, origin, seq } => {
                let expiry = Expiry::through(*seq).log(origin.log()).tenant(origin.tenant());
                expire(world, location, expiry).await?
            }
            Self::ExpireOlderThan { location, days } => {
                expire(world, location, Expiry::older_than(in_days(*days))).await?
            }
            Self::PlaceHold(held) => return place_hold(world, held).await,
            Self::ReleaseHold { position } => {
                let hold = world.holds.borrow_mut().remove(*position);
                log.release_hold(Release::new(hold.id, "settled").by("counsel")).await?;
                Vec::new()
            }
            Self::Erase { person, scrubs, reaches_copies } => {
                // A reader delays the scrubbing, which the report then names as a problem.
                let erase = Erase::subject(*person);
                let erase = if *scrubs && is_alone { erase } else { erase.defer_scrub() };
                let copies = if *reaches_copies { copies(world).await? } else { Copies::new() };
                log.erase_with(erase, &copies).await?.problems
            }
            Self::BackUp => return back_up(world).await,
            Self::Restore => return restore(world, before).await,
            Self::StartSuccessor => {
                let report = log.verify(anchored(world, before.can_anchor()).await?).await?;
                return start_successor(world, &report).await;
            }
            Self::Forward(kind) => {
                return forward(world, *kind, before, is_alone).await;
            }
        };
        require_no_problem(problems)
    }
}

/// Events differ by their number alone, so that queries by each filter find some of them.
fn event(number: u64) -> Event {
    let person = |turn: u64| PEOPLE[turn as usize % PEOPLE.len()];
    let event = Event::new(if number.is_multiple_of(2) { "login" } else { "order.update" })
        .id(format!("e{number}"))
        .actor(person(number))
        .ip(if number.is_multiple_of(3) { "10.1.2.3" } else { "203.0.113.9" })
        .resource("order", format!("order-{}", number % 4))
        .severity(if number.is_multiple_of(5) { Severity::High } else { Severity::Low });
    if number % 4 == 1 { event.subject(person(number / 4)) } else { event }
}

/// Inserts events into the outbox, and runs two drains at once.
async fn drain(world: &World, tenants: &[&str], has_bad_row: bool) -> Checked {
    let (log, mut rows) = (world.log().await?, Vec::from_iter(has_bad_row.then(|| "{".to_owned())));
    log.create_outbox().await?;
    for tenant in tenants {
        rows.push(log.outbox_json(event(world.serial()).tenant(tenant).time(world.clock.now()))?);
    }
    let insert = format!("INSERT INTO sealog_outbox (event) VALUES ('{}')", rows.join("'), ('"));
    world.database.sql(&insert).await.unwrap();
    let (first, second) = tokio::try_join!(log.drain(), log.drain())?;
    // An erasure that runs at the same time drains too.
    let is_once = first.recorded + second.recorded <= rows.len() as u64;
    let waiting = log.outbox_status().await?.map(|outbox| outbox.waiting);
    let detail = format_args!("{first:?} {second:?} left {waiting:?}");
    require(is_once && waiting == Some(0), "it did not take each row once", detail)
}

fn publication(world: &World) -> Publication {
    Publication::new().to(world.storage(PUBLISHED))
}

async fn copies(world: &World) -> Checked<Copies> {
    let locations = ARCHIVE_LOCATIONS.map(|location| world.storage(location));
    let mut copies = locations.into_iter().fold(Copies::new(), Copies::archives);
    let targets = world.targets.borrow().clone();
    for mirror in targets.iter().filter_map(|target| target.mirror.as_ref()) {
        copies = copies.mirror("mirror", &mirror.log().await?);
    }
    Ok(copies)
}

async fn archive(
    world: &World,
    location: &'static str,
    archiving: Archiving,
) -> Checked<Vec<sealog::Error>> {
    let report = world.log().await?.archive(&archiving).await?;
    if !report.archives.is_empty() {
        world.used_archive_locations.borrow_mut().insert(location);
    }
    Ok(report.problems)
}

async fn expire(
    world: &World,
    location: &'static str,
    expiry: Expiry,
) -> Checked<Vec<sealog::Error>> {
    let report = world.log().await?.expire_archives(&world.storage(location), expiry).await?;
    world.expired.borrow_mut().extend(report.archives.into_iter().map(|one| (location, one)));
    Ok(report.problems)
}

async fn place_hold(world: &World, held: &Held) -> Checked {
    let hold = Hold::new("matter 12").by("counsel");
    let hold = match held {
        Held::Tenant(tenant) => hold.tenant(tenant),
        Held::AllTenants => hold.all_tenants(),
        Held::EndedRange(..) => unreachable!("only a successor makes these"),
        Held::Range(tenant, seqs) => hold.tenant(tenant).range(seqs.clone()),
        Held::Person(person, tenant) => tenant.iter().fold(hold.subject(*person), Hold::tenant),
    };
    let receipt = world.log().await?.place_hold(hold).await?;
    let (id, seq) = (receipt.id().into(), receipt.seq().unwrap());
    world.holds.borrow_mut().push(PlacedHold { id, seq, held: held.clone() });
    Ok(())
}

async fn back_up(world: &World) -> Checked {
    let (database, key) = (world.new_database(world.database.engine()), world.key.get());
    match database.file() {
        Some(file) => require_valid(&world.log().await?.backup(file, world.trusting(0)).await?)?,
        None => database.replace_with(&world.database).await?,
    }
    world.backup.replace(Some(Backup { database, key }));
    Ok(())
}

/// What an operator trusts when they verify the log for an acknowledgement.
async fn anchored(world: &World, is_published: bool) -> Checked<Verify> {
    if !is_published {
        return Ok(world.trusting(0));
    }
    Ok(world.storage(PUBLISHED).published().await?.anchor(world.trusting(0)))
}

async fn restore(world: &World, before: &Survey) -> Checked {
    let backup = world.backup.take().unwrap();
    // A handover that is in neither the backup nor the published location is gone for good. The
    // manual treats that as a lost key, after which no single key verifies.
    let must_publish = world.key.get() > backup.key.max(before.published_handovers);
    if must_publish {
        require_no_problem(world.log().await?.publish(&publication(world)).await?.problems)?;
    }
    world.stop().await?;
    backup.database.close().await?;
    world.database.replace_with(&backup.database).await?;
    world.restores.update(|restores| restores + 1);

    // Archives from after the backup hold more than the store, so that is acknowledged too.
    let options = anchored(world, must_publish || !before.published.is_empty()).await?;
    let used = world.used_archive_locations.borrow().clone();
    let locations: Vec<_> = used.iter().map(|location| world.storage(location)).collect();
    let log = world.log().await?;
    let report = match &locations[..] {
        [] => log.verify(options).await?,
        [location] => log.verify_with_archives(location, options).await?,
        several => log.verify_with_archives_in(several, options).await?,
    };
    start_successor(world, &report).await?;
    // An empty location that the log may no longer know of looks like one that was emptied.
    let has_archives =
        |location: &&str| !super::files::manifests(&world.folder(location)).is_empty();
    world.used_archive_locations.borrow_mut().retain(has_archives);

    // A copy now has more than the log, so the manual says to start a new file or mirror.
    for target in world.targets.take() {
        world.log().await?.forget(target.destination.name()).await?;
    }
    Ok(())
}

async fn start_successor(world: &World, report: &Report) -> Checked {
    let (ended, standing) = (world.log_name(), world.log().await?.holds().await?);
    world.database.close().await?;
    world.log_number.update(|number| number + 1);
    let acknowledgement = Acknowledgement::new(report, "operator", "ticket 81");
    world.database.set_writer(world.builder().await?.open_successor(&acknowledgement).await?);
    let carried = world.log().await?.holds().await?;
    let terms = |hold: &ActiveHold| {
        (hold.id.clone(), hold.tenant.clone(), hold.names.clone(), hold.from, hold.to)
    };
    let are_same = standing.iter().map(terms).eq(carried.iter().map(terms));
    require(are_same, "holds did not carry over", format_args!("{standing:?} became {carried:?}"))?;
    world.holds.replace(
        carried
            .iter()
            .zip(&standing)
            .map(|(hold, old)| {
                let held = match (hold.tenant.clone(), hold.from, hold.names.first()) {
                    (Some(tenant), Some(from), _) => {
                        let origin = Origin::new(old.log.as_ref().unwrap_or(&ended), &tenant);
                        Held::EndedRange(origin, from..=hold.to.unwrap())
                    }
                    (tenant, _, Some(name)) => Held::Person(
                        PEOPLE.into_iter().find(|person| person == name).unwrap(),
                        tenant,
                    ),
                    (tenant, ..) => tenant.map_or(Held::AllTenants, Held::Tenant),
                };
                PlacedHold { id: hold.id.clone(), seq: hold.seq, held }
            })
            .collect(),
    );
    // The manual does not cover restoring a log that has since ended.
    match world.backup.take() {
        Some(backup) => Ok(backup.database.close().await?),
        None => Ok(()),
    }
}

async fn forward(world: &World, kind: Kind, before: &Survey, is_alone: bool) -> Checked {
    let key = world.key.get();
    let known = world.targets.borrow().iter().find(|target| target.kind == kind).cloned();
    let target = match known {
        Some(target) => target,
        None => {
            let target = Rc::new(Target::new(world, kind).await?);
            world.targets.borrow_mut().push(target.clone());
            target
        }
    };
    let status = world.log().await?.forward(&target.destination).await?.status;
    target.had.replace(before.sizes());
    target.key.set(key);
    let has_all = status.undelivered.is_empty() && status.missed == 0;
    require(has_all && (status.lag == 0 || !is_alone), "it lags", format_args!("{status:?}"))
}
