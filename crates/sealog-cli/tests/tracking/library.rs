//! The outbox and tracking from Rust, where the command shows nothing of them.

use std::time::Duration;

use sealog::{
    AuditLog, Context, ErrorKind, Event, Field, Outcome, Query, Settings, Verify,
    sqlx::{self, Connection},
    tokio_postgres::{self, NoTls},
    track::{context_json, with_context},
};

use crate::{
    database::{Database, block_on, on_both},
    tables::ORDERS,
};

on_both!(
    an_events_json_is_drained_as_that_event,
    one_call_passes_the_context_to_a_transaction,
    the_settings_drain_in_the_background_and_at_shutdown,
    a_part_of_the_log_proves_no_table,
);

async fn count(log: &AuditLog, query: Query) -> u64 {
    log.count(query).await.unwrap()
}

fn an_events_json_is_drained_as_that_event(db: &Database) {
    block_on(async {
        let log = db.builder().await.open().await.unwrap();
        log.create_outbox().await.unwrap();
        let event =
            Event::new("pay").outcome(Outcome::Denied).actor_name("Ann").resource("order", "7");
        let event = event.change(1, u64::MAX).summary("/pay?token=hush").reason("x".repeat(9000));
        let event = event.details(serde_json::json!({ "password": "hush" }));
        let context = Context::new().actor("ann").tenant("acme").correlation_id("c1").session("s");
        let json = context.scope_sync(|| log.outbox_json(event.clone())).unwrap();
        assert!(!json.contains("hush"));
        assert_eq!(log.outbox_json(Event::new("")).unwrap_err().kind(), ErrorKind::InvalidInput);
        db.sql(&format!("INSERT INTO {} (event) VALUES ('{json}')", db.outbox()));
        assert_eq!(log.drain().await.unwrap().recorded, 1);
        context.scope(log.append(event)).await.unwrap();

        let mut entries = log.query(Query::new());
        let [drained, appended] =
            [entries.next().await, entries.next().await].map(|one| one.unwrap().unwrap());
        let own = [Field::Id, Field::Source, Field::Details];
        for field in Field::ALL.iter().filter(|field| !own.contains(field)) {
            assert_eq!(drained.get(*field), appended.get(*field), "{field}");
        }
        assert_eq!(
            (drained.truncated(), drained.actor()),
            (&["reason".to_owned()][..], Some("ann"))
        );
        log.shutdown().await.unwrap();
    });
}

fn one_call_passes_the_context_to_a_transaction(db: &Database) {
    const UPDATE: &str = "UPDATE orders SET total = total + 1 WHERE id = 1";
    macro_rules! with_sqlx {
        ($connection:ty) => {{
            let mut connection = <$connection>::connect(&db.store).await.unwrap();
            drop(with_context(connection.begin().await.unwrap()).await.unwrap());
            let mut transaction = with_context(connection.begin().await.unwrap()).await.unwrap();
            sqlx::query(UPDATE).execute(&mut *transaction).await.unwrap();
            transaction.commit().await.unwrap();
            sqlx::query(UPDATE).execute(&mut connection).await.unwrap();
            connection.close().await.unwrap();
        }};
    }
    db.track(ORDERS, "orders");
    assert_eq!(context_json(), "{}");
    let request = Context::new().actor("o'ann").tenant("acme").correlation_id("request-1");
    block_on(request.scope(async {
        if !db.is_postgres() {
            return with_sqlx!(sqlx::SqliteConnection);
        }
        with_sqlx!(sqlx::PgConnection);
        let (mut client, connection) = tokio_postgres::connect(&db.store, NoTls).await.unwrap();
        tokio::spawn(connection);
        let transaction = with_context(client.transaction().await.unwrap()).await.unwrap();
        transaction.execute(UPDATE, &[]).await.unwrap();
        transaction.commit().await.unwrap();
    }));
    let attributed = db.entries("--actor o'ann --tenant acme --correlation-id request-1");
    assert_eq!(attributed.len(), 1 + usize::from(db.is_postgres()));
    assert_eq!(db.changes().len(), attributed.len() + 1);
    db.passes();
}

fn the_settings_drain_in_the_background_and_at_shutdown(db: &Database) {
    db.track(ORDERS, "orders");
    let deletes = || Query::new().action("orders.delete");
    block_on(async {
        let settings: Settings = r#"drain = { every = "10ms" }"#.parse().unwrap();
        let log = settings.apply(db.builder().await).await.unwrap().open().await.unwrap();
        db.sql("DELETE FROM orders WHERE id = 1");
        let drained = async {
            while count(&log, deletes()).await == 0 {
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
        };
        tokio::time::timeout(Duration::from_secs(60), drained).await.unwrap();
        log.shutdown().await.unwrap();

        let log = db.builder().await.drain_every(Duration::from_hours(1)).open().await.unwrap();
        assert_eq!(count(&log, deletes()).await, 1);
        db.sql("DELETE FROM orders WHERE id = 2");
        log.shutdown().await.unwrap();
    });
    assert_eq!(db.run("count --action orders.delete").ok(), "2\n");
}

fn a_part_of_the_log_proves_no_table(db: &Database) {
    db.track(ORDERS, "orders");
    block_on(async {
        let log = db.builder().await.open_read_only().await.unwrap();
        let onward = Verify::new().onward_from(log.checkpoint().await.unwrap().unwrap());
        for options in [Verify::new().tenant("default"), Verify::new().range(4..), onward] {
            assert_eq!(
                log.verify_tracked(options).await.unwrap_err().kind(),
                ErrorKind::InvalidInput
            );
        }
        assert!(log.verify_tracked(Verify::new()).await.unwrap().is_valid());
        assert_eq!(log.drain().await.unwrap_err().kind(), ErrorKind::ReadOnly);
        log.shutdown().await.unwrap();
    });
}
