//! The README's example. Run `sealog keygen --name example.com/audit --out audit.key` first.

use sealog::{AuditLog, Event, Query, SigningKey, SqliteStore, Verify};

#[tokio::main]
async fn main() -> sealog::Result<()> {
    let key = SigningKey::load("audit.key")?;
    let store = SqliteStore::open("audit.db").await?;
    let log = AuditLog::builder(store).signer(key.clone()).open().await?;

    // Durable and signed by the time this returns.
    log.append(Event::new("order.create").actor("user-7").resource("order", "42")).await?;

    let mut entries = log.query(Query::new().actor("user-7"));
    while let Some(entry) = entries.next().await.transpose()? {
        println!("{} {} {}", entry.seq(), entry.time(), entry.action());
    }
    println!("{}", log.verify(Verify::new().key(key.public_key())).await?);
    log.shutdown().await
}
