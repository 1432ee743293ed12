//! Entities, typed events, operations, `tracing`, readers and metrics.

use std::sync::{Arc, Mutex};

use futures_util::FutureExt;
use sealog::{
    Access, AuditLog, Audited, Category, Classification, Context, ErrorKind, Event, Field, Outcome,
    Query, RingStore, Severity, TracingLayer, events, forward::Destination, sqlx::Connection,
};
use sealog_testkit::{Assertions, Backend, FaultyStore, test_log};
use serde_json::json;
use tracing_subscriber::layer::SubscriberExt;

use crate::{fixtures::*, sqlite::Sqlite};

#[derive(Audited, Clone)]
#[audit(name = "account")]
struct User<T> {
    #[audit(id)]
    realm: &'static str,
    #[audit(id, skip)]
    number: u32,
    #[audit(rename = "kind")]
    r#type: T,
    password: &'static str,
    #[audit(sensitive)]
    salary: u32,
    #[audit(skip)]
    _cache: Arc<Mutex<()>>,
}

#[tokio::test]
async fn entity_changes_are_recorded_in_the_callers_transaction() {
    let place = Sqlite::create().await;
    let (log, mut connection) = (place.log().await, place.connect().await);
    let old = User {
        realm: "eu",
        number: 7,
        r#type: "viewer".to_owned(),
        password: "CANARY",
        salary: 8_765_432,
        _cache: Arc::default(),
    };
    let huge = User { r#type: "x".repeat(2 << 20), ..old.clone() };
    let changes = [
        old.clone(),
        User { password: "CANARY2", ..old.clone() },
        User { salary: 1, ..old.clone() },
        huge,
    ];
    for commits in [false, true] {
        let mut transaction = connection.begin().await.unwrap();
        log.append_in(&mut transaction, old.created()).await.unwrap();
        for new in &changes {
            log.append_batch_in(&mut transaction, new.updated(&old)).await.unwrap();
        }
        log.append_in(&mut transaction, old.deleted()).await.unwrap();
        if commits { transaction.commit().await } else { transaction.rollback().await }.unwrap();
    }
    let entries = log
        .query(Query::new().resource_type("account").resource_id("eu/7"))
        .into_vec()
        .await
        .unwrap();
    let whole = r#"{"kind":"viewer","password":"[redacted]","realm":"eu","salary":"[redacted]"}"#;
    let found: Vec<_> = entries
        .iter()
        .map(|entry| (entry.action(), entry.get(Field::Old), entry.get(Field::New)))
        .collect();
    let [password, salary] =
        [r#"{"password":"[redacted]"}"#, r#"{"salary":"[redacted]"}"#].map(Some);
    assert_eq!(
        found,
        [
            ("account.created", None, Some(whole)),
            ("account.updated", password, password),
            ("account.updated", salary, salary),
            ("account.updated", Some(r#"{"kind":"viewer"}"#), None),
            ("account.deleted", Some(whole), None),
        ]
    );
    assert_eq!(entries[3].truncated(), ["new"]);
}

enum Billing {
    Refunded(u32),
}

impl From<Billing> for Event {
    fn from(Billing::Refunded(cents): Billing) -> Self {
        Event::new("billing.refunded").details(json!({ "cents": cents }))
    }
}

#[tokio::test]
async fn own_and_ready_made_events_are_recorded_whatever_they_hold() {
    let (log, long) = (test_log().await, "é".repeat(5000));
    log.tenant("acme").append(Billing::Refunded(5)).await.unwrap();
    log.append_batch([
        events::detector_result(&long, Severity::None, "clean"),
        events::login("", Outcome::Failure),
    ])
    .await
    .unwrap();
    let unfit = || Event::new("sealog.prune").id("").with(Field::Outcome, "maybe").details([1]);
    assert_eq!(log.append(unfit()).await.unwrap_err().kind(), ErrorKind::InvalidInput);
    log.append(unfit().best_effort()).await.unwrap();
    log.assert_actions(
        Query::new(),
        &["billing.refunded", "detector.result", "auth.login", "_sealog.prune"],
    )
    .await;
    assert_eq!(
        log.assert_one(Query::new().action("_sealog.prune")).await.truncated(),
        ["id", "outcome", "details"]
    );
    assert_eq!(
        log.assert_one(Query::new().action("detector.result")).await.truncated(),
        ["source"]
    );

    let mut tenants = Vec::new();
    for end in ["a", "b"] {
        let receipt = Context::new()
            .tenant(format!("{long}{end}"))
            .scope(log.append(Event::new("x")))
            .await
            .unwrap();
        tenants.push(receipt.origin().unwrap().clone());
    }
    assert_ne!(tenants[0], tenants[1]);
    let wrong =
        std::panic::AssertUnwindSafe(log.assert_one(Query::new().action("x"))).catch_unwind().await;
    assert!(wrong.unwrap_err().downcast::<String>().unwrap().contains("but 2 do"));
}

#[tokio::test]
async fn operation_is_recorded_however_it_ends() {
    let (log, job) =
        (test_log().await, Context::new().actor("cron").session("s1").correlation_id("run-1"));
    job.scope(async {
        let works = async {
            Context::current().unwrap().amend(|event| event.resource("invoice", "9"));
            log.append(Event::new("inner").id("once").actor("bank")).await
        };
        assert!(matches!(log.audit(Event::new("works"), works).await, (Ok(_), Ok(_))));
        let failed = log.audit(Event::new("fails"), async { Err::<(), _>("no funds") }).await;
        assert!(matches!(failed, (Err("no funds"), Ok(_))));
        let panics = log.audit(Event::new("panics"), async {
            "x".parse::<u8>().map_err(|_| -> u8 { panic!("CANARY") })
        });
        assert!(std::panic::AssertUnwindSafe(panics).catch_unwind().await.is_err());
        assert!(
            log.audit(Event::new("cancelled"), std::future::pending::<Result<(), u8>>())
                .now_or_never()
                .is_none()
        );
    })
    .await;
    log.flush().await.unwrap();
    let entries = log.query(Query::new().correlation_id("run-1")).into_vec().await.unwrap();
    let found: Vec<_> = entries
        .iter()
        .map(|entry| {
            (entry.action(), entry.get(Field::Session), entry.outcome(), entry.get(Field::Reason))
        })
        .collect();
    assert_eq!(
        found,
        [
            ("inner", None, None, None),
            ("works", Some("s1"), Some(Outcome::Success), None),
            ("fails", Some("s1"), Some(Outcome::Failure), Some("no funds")),
            ("panics", Some("s1"), Some(Outcome::Error), Some("it panicked")),
            ("cancelled", Some("s1"), Some(Outcome::Pending), Some("it was cancelled")),
        ]
    );
    assert_eq!(entries[1].get(Field::ResourceId), Some("9"));
    let switches = async {
        let own = Context::current().unwrap();
        own.amend(|event| event.summary(own.actor("bo").get(Field::ActorId).unwrap()));
        Ok::<_, u8>(())
    };
    job.scope(log.audit(Event::new("switches"), switches)).await.1.unwrap();
    assert_eq!(log.assert_one(Query::new().actor("bo")).await.get(Field::Session), None);
    let retry = Context::new()
        .correlation_id("run-2")
        .scope(log.append(Event::new("inner").id("once").actor("bank")));
    assert!(retry.await.unwrap().is_duplicate());

    log.shutdown().await.unwrap();
    let unrecorded = log.audit(Event::new("late"), async { Ok::<_, u8>("paid") }).await;
    assert!(matches!(unrecorded, (Ok("paid"), Err(_))));
}

#[tokio::test]
async fn tracing_events_become_entries_and_cannot_loop() {
    let (store, lost) = (FaultyStore::new(RingStore::new()), Arc::new(Mutex::new(0)));
    let counted = lost.clone();
    let builder =
        AuditLog::builder(store.clone()).queue_limits(4, 1 << 20).forward(Destination::tracing());
    let log = builder.on_unwritten(move |unwritten| {
        *counted.lock().unwrap() += unwritten.events.len();
        tracing::error!(target: "audit", "lost");
    });
    let log = log.open().await.unwrap();
    let console = tempfile::NamedTempFile::new().unwrap();
    let subscriber = tracing_subscriber::registry()
        .with(TracingLayer::new(log.clone()))
        .with(TracingLayer::new(log.clone()).target("sealog"))
        .with(tracing_subscriber::fmt::layer().with_writer(console.reopen().unwrap()));
    let _default = tracing::subscriber::set_default(subscriber);

    tracing::warn!(target: "audit::doors", action = "open\x1b[2J", actor = "ann", outcome = "sideways", id = 7, token = "CANARY", "by {}", "hand");
    tracing::warn!(target: "auditorium", "not this");
    let entry = log.assert_one(Query::new()).await;
    assert_eq!(
        (entry.actor(), entry.severity(), entry.get(Field::Summary)),
        (Some("ann"), Severity::Medium, Some("by hand"))
    );
    assert_eq!(
        entry.get(Field::Details),
        Some(r#"{"id":7,"outcome":"sideways","token":"[redacted]"}"#)
    );
    until(async || {
        std::fs::read_to_string(&console).unwrap().contains("sealog::entry: open\\u{1b}[2J")
    })
    .await;

    // Twice the queue's limit is taken, and the rest is reported. Then the store fails as well.
    (0..10).for_each(|_| tracing::info!(target: "audit", "flood"));
    store.fail_commits(2);
    assert_eq!(log.flush().await.unwrap_err().unwritten_events(), 10);
    log.flush().await.unwrap();
    assert_eq!((log.count(Query::new()).await.unwrap(), *lost.lock().unwrap()), (1, 10));
}

#[tokio::test]
async fn reader_sees_only_what_is_allowed() {
    let log = test_log().await;
    for tenant in ["a", "b"] {
        let event = || Event::new("x").tenant(tenant).category(Category::Security);
        let labelled = [Classification::Public, Classification::Restricted]
            .map(|label| event().classification(label));
        log.append_batch(labelled.into_iter().chain([event(), Event::new("x").tenant(tenant)]))
            .await
            .unwrap();
    }
    let all = || Access::new().all_tenants().all_categories().all_classifications();
    let public = || all().tenants(["a"]).classifications([Classification::Public]);
    for (access, query, rows) in [
        (Access::new(), Query::new(), 0),
        (all(), Query::new(), 8),
        (all().tenants(Vec::<String>::new()), Query::new(), 0),
        (all().categories([]), Query::new(), 0),
        (all().classifications([]), Query::new().classification(Classification::Public), 0),
        (all().categories([Category::Security]), Query::new(), 6),
        (public(), Query::new(), 1),
        (public(), Query::new().tenant("b"), 0),
        (
            public(),
            Query::new()
                .tenant("b")
                .tenant("a")
                .classification(Classification::Public)
                .classification(Classification::Restricted),
            1,
        ),
    ] {
        let reader = log.reader(access);
        let found = reader.query(query.clone()).await.unwrap().into_vec().await.unwrap();
        assert_eq!((found.len() as u64, reader.count(query).await.unwrap()), (rows, rows));
    }
    let reader = log.reader(public().recorded_as("auditor"));
    assert_eq!(reader.count(Query::new().tenant("b").actor("ann")).await.unwrap(), 0);
    let entry = log
        .assert_one(
            Query::new()
                .tenant("a")
                .action("audit.query")
                .actor("auditor")
                .outcome(Outcome::Denied),
        )
        .await;
    assert_eq!(entry.get(Field::Details), Some(r#"{"actor.id":["ann"],"tenant":["b"]}"#));
    log.shutdown().await.unwrap();
    assert_eq!(reader.count(Query::new()).await.unwrap_err().kind(), ErrorKind::Closed);
}

#[tokio::test]
async fn metrics_count_appends_and_deliveries() {
    let recorder = metrics_util::debugging::DebuggingRecorder::new();
    let _local = metrics::set_default_local_recorder(&recorder);
    let log = filled(3).await;
    log.append_batch([event(3), event(4)]).await.unwrap();
    log.append(event(5)).await.unwrap();
    assert_eq!(
        log.forward(&Destination::each("each", Query::new(), |_| {})).await.unwrap().delivered,
        5
    );
    let all = recorder.snapshotter().snapshot().into_vec();
    let shown: Vec<_> =
        all.iter().map(|(key, .., value)| format!("{} {value:?}", key.key().name())).collect();
    for expected in [
        "appended_events_total Counter(5)",
        "commit_events Histogram([3.0, 2.0])",
        "forward_entries_total Counter(5)",
        "forward_lag_entries Gauge(0.0)",
    ] {
        assert!(shown.contains(&format!("sealog_{expected}")), "{shown:?}");
    }
}

#[tokio::test]
async fn ready_made_events_keep_their_actions() {
    use events::*;
    let (log, ok) = (test_log().await, Outcome::Success);
    let of_one: [fn(&'static str) -> Event; 29] = [
        logout,
        permission_denied,
        secret_accessed,
        policy_veto,
        user_created,
        user_modified,
        user_deleted,
        group_created,
        group_modified,
        group_deleted,
        role_created,
        role_modified,
        role_deleted,
        config_loaded,
        config_committed,
        config_restored,
        command_issued,
        command_acknowledged,
        command_failed,
        command_timed_out,
        agent_profile_created,
        agent_profile_modified,
        report_generated,
        report_delivered,
        report_failed,
        report_accessed,
        sandbox_created,
        sandbox_switched,
        sandbox_deleted,
    ];
    let others = [
        login("x", ok),
        token_refresh("x", ok),
        password_reset("x", ok),
        session_started("x", "s"),
        session_ended("x", "s"),
        agent_toggled("x", true),
        agent_decision("x", "wait"),
        tool_executed("x", ok),
        detector_result("x", Severity::None, "clean"),
    ];
    log.append_batch(of_one.map(|event| event("x")).into_iter().chain(others)).await.unwrap();
    let actions = "auth.logout permission.denied secret.accessed policy.veto user.created \
        user.modified user.deleted group.created group.modified group.deleted role.created \
        role.modified role.deleted config.loaded config.committed config.restored command.issued \
        command.acknowledged command.failed command.timed_out agent_profile.created \
        agent_profile.modified report.generated report.delivered report.failed report.accessed \
        sandbox.created sandbox.switched sandbox.deleted auth.login auth.token_refresh \
        auth.password_reset session.started session.ended agent.toggled agent.decision \
        tool.executed detector.result";
    log.assert_actions(Query::new(), &actions.split(' ').collect::<Vec<_>>()).await;
}
