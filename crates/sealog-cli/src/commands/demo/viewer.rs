//! `sealog demo --serve`: a realistic log in the viewer, in which one entry has been altered.

use std::path::Path;

use anyhow::{Result, ensure};
use sealog::{
    AuditLog, Erase, Hold, Publication, SigningKey, SqliteStore, Storage, Verify,
    sqlx::{self, AssertSqlSafe, Connection, SqliteConnection, sqlite::SqliteConnectOptions},
};
use sealog_serve::{Server, TokenKey};

use super::{
    for_shell,
    sample::{self, ALTERATION, ALTERED_TENANT, ERASED, SOUND_TENANT},
};
use crate::{
    commands::{keys, serve},
    store,
    terminal::say,
};

pub async fn run(folder: &Path, address: &str) -> Result<()> {
    let listener = serve::listen(address, true).await?;
    let (file, secret) = (folder.join("audit.db"), folder.join("audit.key"));
    let key = SigningKey::generate("example.com/demo")?;
    keys::save_pair(&key, &secret)?;
    let builder = AuditLog::builder(SqliteStore::open(&file).await?);
    store::closing(builder.signer(key.clone()).open().await?, async |log| {
        fill(log, &folder.join("published")).await?;
        alter(&file).await?;
        let (file, public) = (for_shell(&file), for_shell(&secret.with_extension("key.pub")));
        say(format_args!("The signed log {file} has a month of sample events in two tenants."));
        say(format_args!(
            "The tenant {SOUND_TENANT} is sound. In {ALTERED_TENANT}, a refund of {} was changed \
             to {} in the database.",
            ALTERATION[0], ALTERATION[1]
        ));
        say(format_args!(
            "The viewer flags that row, and so does: sealog verify --store {file} --key {public}"
        ));
        say("");
        say("Open this link in a browser. End the server with Ctrl-C.");
        let token_key = TokenKey::generate()?;
        let server = Server::with_tokens(log.clone(), token_key.clone()).pin_key(&key.public_key());
        serve::serve_locally(server, listener, &token_key, &[]).await
    })
    .await
}

async fn fill(log: &AuditLog, published: &Path) -> Result<()> {
    log.append_batch(sample::events()).await?;
    let sound = log.tenant(SOUND_TENANT);
    let erase = Erase::subject(ERASED).by("privacy@acme.example").reason("erasure request");
    let erased = sound.erase(erase).await?;
    let hold = Hold::new("a dispute over commissions").subject("sales-4@acme.example");
    sound.place_hold(hold.by("legal@acme.example")).await?;
    let published = log.publish(&Publication::new().to(Storage::new(published)?)).await?;
    ensure!(erased.is_complete() && published.is_complete(), "the demo could not erase or publish");
    log.record_verification(&log.verify(Verify::new()).await?).await?;
    Ok(())
}

/// Does what someone who can write the file would do, down to putting the guards back.
async fn alter(file: &Path) -> Result<()> {
    let mut database =
        SqliteConnection::connect_with(&SqliteConnectOptions::new().filename(file)).await?;
    let mut change = database.begin_with("BEGIN IMMEDIATE").await?;
    let guards = "SELECT name, sql FROM sqlite_schema WHERE type = 'trigger' AND tbl_name = 'sealog_entries'";
    let guards: Vec<(String, String)> = sqlx::query_as(guards).fetch_all(&mut *change).await?;
    for (name, _) in &guards {
        sqlx::raw_sql(AssertSqlSafe(format!("DROP TRIGGER {name}"))).execute(&mut *change).await?;
    }
    let update = "UPDATE sealog_entries SET data = replace(data, ?1, ?2) WHERE instr(data, ?1)";
    let altered =
        sqlx::query(update).bind(ALTERATION[0]).bind(ALTERATION[1]).execute(&mut *change).await?;
    ensure!(altered.rows_affected() == 1, "the demo expected to alter one entry");
    for (_, definition) in guards {
        sqlx::raw_sql(AssertSqlSafe(definition)).execute(&mut *change).await?;
    }
    change.commit().await?;
    Ok(database.close().await?)
}
