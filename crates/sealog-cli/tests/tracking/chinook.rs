//! A whole database that somebody else made.

use crate::database::Database;

#[test]
fn chinook_is_tracked_and_one_hidden_cell_is_named() {
    let Some(db) = Database::sqlite() else { return };
    let Some(()) = db.shell.borrow("data/chinook/chinook.sqlite", "app.db") else { return };
    db.run(&format!("track add {}", db.sql(".tables"))).ok();
    db.sql(
        "UPDATE Invoice SET Total = Total * 1.19 WHERE BillingCountry = 'Germany';
         DELETE FROM PlaylistTrack WHERE PlaylistId = 18;
         REPLACE INTO Genre VALUES (1, 'Stone'); INSERT INTO Artist (Name) VALUES ('Ünknown');",
    );
    assert_eq!(db.run("drain").ok(), "Recorded 32 rows of the outbox.\n");
    let ran = db.run("track verify --key k.pub --json");
    let report = ran.json();
    let rows =
        report["tables"].as_array().unwrap().iter().map(|table| table["rows"].as_u64().unwrap());
    assert_eq!((ran.code, rows.clone().count(), rows.sum()), (0, 11, 15_607));
    assert_eq!(report["log"]["entries"], 11 + 15_607 + 32);

    db.behind_triggers("Track", "UPDATE Track SET UnitPrice = 0.01 WHERE TrackId = 1234");
    db.expect(1, &["Track row_changed 1234"]);
}
