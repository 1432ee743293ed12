//! Destinations get every entry, whatever fails.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use sealog::{
    AuditLog, Erase, Error, ErrorKind, FileVerifier, Origin, ProblemKind, Prune, Query, Report,
    SigningKey, Verdict, Verify,
    forward::{Batch, Destination, Forwarder, LineKind},
    store::{Mark, Store, async_trait},
};

use super::{Fixture, LOG, event, events, problems, signed};
use crate::Backend;

#[derive(Default)]
struct Inbox {
    lines: Mutex<Vec<String>>,
    refuses: Mutex<Vec<u64>>,
}

#[async_trait]
impl Forwarder for Inbox {
    async fn send(&self, batch: &mut Batch) -> sealog::Result<()> {
        for line in batch.pending() {
            if line.kind() == LineKind::Entry && self.refuses.lock().unwrap().contains(&line.seq())
            {
                line.refuse("not\nthis one");
            } else {
                self.lines.lock().unwrap().push(format!("{}\n", line.as_str()));
            }
        }
        Ok(())
    }
}

impl Inbox {
    fn named(name: &str) -> (Arc<Self>, Destination) {
        let inbox = Arc::new(Self::default());
        (inbox.clone(), Destination::new(name, inbox))
    }

    fn text(&self) -> String {
        self.lines.lock().unwrap().concat()
    }

    fn entries(&self) -> usize {
        self.text().matches("{\"record\":").count()
    }

    fn verify(&self, options: Verify) -> Report {
        FileVerifier::new(options)
            .unwrap()
            .read("copy", self.text().as_bytes())
            .unwrap()
            .finish()
            .unwrap()
    }
}

async fn until(holds: impl AsyncFn() -> bool) {
    let waiting = async {
        while !holds().await {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(60), waiting).await.unwrap();
}

pub async fn mark_is_replaced_by_only_one_of_several<B: Backend>() {
    let fixture = Fixture::<B>::new().await;
    let stores = [fixture.backend.open().await, fixture.backend.open().await];
    let mark = |value: &str| Mark::new(Origin::from(""), "turn", value);
    for (old, new) in [("", "a"), ("a", "b"), ("b", ""), ("", "c")] {
        let new = mark(new);
        let tries = stores.iter().map(|store| store.replace_mark(&new, old));
        let won = futures_util::future::try_join_all(tries).await.unwrap();
        assert_eq!(won.iter().filter(|won| **won).count(), 1);
    }
}

pub async fn copy_verifies_across_restarts_and_a_change_of_key<B: Backend>() {
    let (fixture, (inbox, to)) = (Fixture::<B>::filled(4200).await, Inbox::named("siem"));
    let log = &fixture.log;
    assert_eq!(log.forward(&to).await.unwrap().delivered, 4200);
    assert!(log.rotate_key(SigningKey::generate(LOG).unwrap()).await.unwrap().problems.is_empty());
    log.append(event(1).tenant("later")).await.unwrap();
    let erased = log.erase(Erase::subject("user-1")).await.unwrap();
    assert!(erased.copies.contains(&"the destination siem".into()), "{erased:?}");
    assert_eq!(log.status().await.unwrap().destinations[0].lag, 4);

    let keyless = AuditLog::builder(fixture.backend.open().await).open_read_only().await.unwrap();
    let report = keyless.forward(&to).await.unwrap();
    assert_eq!((report.delivered, report.status.lag, inbox.entries()), (4, 0, 4204));
    assert_eq!(keyless.forward(&to).await.unwrap().delivered, 0);
    assert!(inbox.verify(fixture.trusting_key()).is_valid());
    inbox.lines.lock().unwrap().reverse();
    let report = inbox.verify(fixture.trusting_key().unordered());
    assert!(report.is_valid() && report.entries == 4204, "{report}");
}

pub async fn refused_entry_blocks_nothing_and_can_be_sent_again<B: Backend>() {
    let (fixture, (inbox, to)) = (Fixture::<B>::filled(5).await, Inbox::named("siem"));
    let log = &fixture.log;
    *inbox.refuses.lock().unwrap() = vec![3];
    let status = log.forward(&to).await.unwrap().status;
    assert_eq!(
        (status.undelivered[0].from, status.last_error.as_deref()),
        (3, Some("not this one"))
    );
    let report = inbox.verify(fixture.trusting_key());
    assert_eq!(
        (report.verdict, problems(&report)),
        (Verdict::Tampered, vec![(ProblemKind::LinkBreak, Some(3))])
    );

    inbox.refuses.lock().unwrap().clear();
    log.resend_undelivered("siem").await.unwrap();
    let report = log.forward(&to).await.unwrap();
    assert_eq!((report.delivered, report.status.undelivered.len(), inbox.entries()), (1, 0, 5));
    assert!(inbox.verify(fixture.trusting_key().unordered()).is_valid());
    assert_eq!(log.resend_undelivered("other").await.unwrap_err().kind(), ErrorKind::InvalidInput);
}

pub async fn pruning_waits_for_destinations<B: Backend>() {
    let (fixture, (inbox, to)) = (Fixture::<B>::filled(5).await, Inbox::named("siem"));
    if fixture.backend.open().await.in_memory().is_some() {
        return;
    }
    let log = &fixture.log;
    let prune = async |tenant| {
        let report = log.prune(Prune::through(7).tenant(tenant)).await.unwrap();
        (report.entries, report.chains[0].kept_by.as_ref().is_some_and(|by| by.contains("siem")))
    };
    *inbox.refuses.lock().unwrap() = vec![3];
    assert_eq!(log.forward(&to).await.unwrap().delivered, 4);
    log.append(event(1).tenant("later")).await.unwrap();
    assert_eq!([prune("default").await, prune("later").await], [(2, true), (0, true)]);
    log.give_up_undelivered("siem").await.unwrap();
    assert!(log.forward(&to).await.unwrap().status.undelivered.is_empty());
    assert_eq!(prune("default").await, (4, false));
    log.append(event(2).tenant("later")).await.unwrap();
    assert!(log.forget("siem").await.unwrap() && log.destinations().await.unwrap().is_empty());
    assert_eq!(prune("later").await, (2, false));

    // One that comes after the pruning starts from the lower edge, and has missed nothing.
    let (inbox, to) = Inbox::named("late");
    assert_eq!(log.forward(&to).await.unwrap().status.missed, 0);
    assert!(inbox.verify(fixture.trusting_key()).is_valid());
}

pub async fn selection_verifies_as_far_as_it_goes<B: Backend>() {
    let fixture = Fixture::<B>::filled(1500).await;
    let log = &fixture.log;
    log.append(event(7).tenant("other")).await.unwrap();
    type Select = fn(Destination) -> Destination;
    let selections: [(Select, _, _); 4] = [
        (|to| to.filter(Query::new().actor("user-7")), 2, Verdict::Unproven),
        (|to| to.filter(Query::new().tenant("other")), 1, Verdict::Valid),
        (Destination::without_parts, 1501, Verdict::Unproven),
        (Destination::only_new, 0, Verdict::Empty),
    ];
    for (select, entries, verdict) in selections {
        let (inbox, to) = Inbox::named(&format!("{entries}"));
        let report = log.forward(&select(to)).await.unwrap();
        assert_eq!((report.delivered, report.status.lag), (entries, 0));
        assert_eq!(inbox.verify(fixture.trusting_key()).verdict, verdict);
        assert!(entries == 0 || inbox.verify(fixture.trusting_key().partial()).is_valid());
        assert_eq!(inbox.text().contains("user-7"), matches!(entries, 1 | 2));
    }
    log.append(event(1501)).await.unwrap();
    let (inbox, to) = Inbox::named("0");
    assert_eq!(log.forward(&to).await.unwrap().delivered, 1);
    assert!(inbox.verify(fixture.trusting_key().range(1501..)).is_valid());
}

struct Failing(fn() -> Option<Error>);

#[async_trait]
impl Forwarder for Failing {
    async fn send(&self, _: &mut Batch) -> sealog::Result<()> {
        match self.0() {
            Some(error) => Err(error),
            None => std::future::pending().await,
        }
    }
}

pub async fn stuck_destination_holds_up_no_append_and_no_other<B: Backend>() {
    let (inbox, to) = Inbox::named("good");
    let alerts = Arc::new(Mutex::new(Vec::new()));
    let seen = alerts.clone();
    let fixture = Fixture::<B>::with(|builder| {
        builder
            .forward(Destination::new(
                "down",
                Failing(|| Some(Error::new(ErrorKind::Remote, "no route"))),
            ))
            .forward(Destination::new("mute", Failing(|| None)))
            .forward(Destination::new(
                "panics",
                Failing(|| std::panic::resume_unwind(Box::new(()))),
            ))
            .forward(Destination::each("x", Query::new().actor("user-9"), move |entry| {
                seen.lock().unwrap().push(entry.seq())
            }))
            .forward(to)
    })
    .await;
    for event in events(1..=20) {
        fixture.log.append(event).await.unwrap();
    }
    let has_settled = async || {
        let all = fixture.log.destinations().await.unwrap();
        let found: Vec<_> = all.iter().map(|one| (one.lag, one.last_error.as_deref())).collect();
        found
            == [
                (20, Some("no route")),
                (0, None),
                (20, None),
                (20, Some("its forwarder panicked")),
                (0, None),
            ]
    };
    until(has_settled).await;
    assert!(inbox.verify(fixture.trusting_key()).is_valid() && inbox.entries() == 20);
    assert_eq!(*alerts.lock().unwrap(), [9]);
}

pub async fn one_instance_serves_and_another_takes_over<B: Backend>() {
    let fixture = Fixture::<B>::filled(3).await;
    let [(first, to_first), (second, to_second)] = [(); 2].map(|()| Inbox::named("siem"));
    let log = fixture.another_writer().await;
    let to_first = to_first.takeover_after(Duration::from_secs(3));
    let serving =
        tokio::spawn(
            async move { log.forward_until(&to_first, std::future::pending::<()>()).await },
        );
    until(async || first.entries() == 3).await;
    assert_eq!(fixture.log.forward(&to_second).await.unwrap_err().kind(), ErrorKind::Busy);

    let builder = signed(fixture.backend.open().await, &fixture.key);
    let standby = builder.forward(to_second).open().await.unwrap();
    standby.append(event(4)).await.unwrap();
    until(async || first.entries() == 4).await;
    assert_eq!(second.entries(), 0);
    serving.abort();
    standby.append(event(5)).await.unwrap();
    until(async || second.text().contains("\"seq\":5")).await;
    // A shutdown delivers the rest.
    standby.append(event(6)).await.unwrap();
    standby.shutdown().await.unwrap();
    first.lines.lock().unwrap().push(second.text());
    let report = first.verify(fixture.trusting_key());
    assert!(report.is_valid() && report.entries == 6, "{report}");
}
