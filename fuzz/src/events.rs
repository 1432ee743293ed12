//! Whatever a user appends: it is refused, or else stored so that the log and its export verify.

use sealog::{
    AuditLog, Event, Field, FileVerifier, Json, Mask, Query, Redaction, RingStore, Verify,
};
use sealog_exchange::input::{self, Mapping, Options, Preset, Record, decode::decode};

fn assert_stored_soundly(events: Vec<Event>) {
    let masks = [Mask::Email, Mask::CardNumber, Mask::Iban, Mask::Jwt];
    let redaction = masks.into_iter().fold(Redaction::new(), Redaction::mask);
    let run = async {
        let builder = AuditLog::builder(RingStore::with_capacity(128)).redaction(redaction);
        let (log, mut stored, mut export) = (builder.open().await?, 0, Vec::new());
        for event in events {
            stored += u64::from(log.append(event).await.is_ok_and(|it| !it.is_duplicate()));
        }
        assert_eq!(log.query(Query::new()).into_vec().await?.len() as u64, stored);
        log.export(Query::new(), &mut export).await?;
        let of_export = FileVerifier::new(Verify::new())?.read("export", &*export)?.finish()?;
        for report in [log.verify(Verify::new()).await?, of_export] {
            assert!(report.entries == stored && (report.is_valid() || stored == 0), "{report}");
        }
        log.shutdown().await
    };
    tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .build()
        .unwrap()
        .block_on(run)
        .unwrap();
}

pub fn json(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let mut events = vec![Event::new("text").summary(&text).best_effort()];
    if let Ok(json) = text.parse::<Json>() {
        let read = |text: &str| serde_json::from_str::<serde_json::Value>(text);
        let is_too_deep = |error: serde_json::Error| error.to_string().contains("recursion");
        assert!(read(json.as_str()).err().is_none_or(is_too_deep), "{json} is not JSON");
        // Only numbers may differ, in their spelling or by becoming strings.
        if !text.contains(|c: char| c.is_ascii_digit() || c == 'N' || c == 'I') {
            assert_eq!(read(&text).ok(), read(json.as_str()).ok());
            assert_eq!(json.as_str().parse::<Json>().unwrap(), json);
        }
        events.push(Event::new("json").with_json(Field::Old, &json));
    }
    assert_stored_soundly(events);
}

pub fn file(bytes: &[u8]) {
    let Ok(text) = decode(std::io::Cursor::new(bytes.to_vec()), None) else { return };
    // The length chooses the flags, so that every byte is a part of the file.
    let choice = bytes.len() % 16;
    let options = Options {
        preset: <Preset as clap::ValueEnum>::value_variants().get(choice).copied(),
        escapes: choice == 3,
        no_quotes: choice == 4,
        no_header: choice == 5,
        map: (choice == 5 || choice == 6)
            .then(|| "action=1.a".parse().unwrap())
            .into_iter()
            .collect(),
        list: (choice == 7).then(|| "items".into()),
        no_detect: choice == 8,
        time_format: (choice == 9).then(|| "%d/%m/%Y %H:%M %Z".into()),
        timezone: (choice >= 9).then(|| "Europe/Paris".into()),
        null: (choice == 10).then(|| "NULL".into()).into_iter().collect(),
        ..Options::default()
    };
    let mut mapping = Mapping::new(options, None, sealog::DEFAULT_EVENT_BYTES).unwrap();
    (mapping.traces, mapping.is_pipe) = (choice.is_multiple_of(2), choice == 11);
    let mut events = Vec::new();
    let mut take = |record: Record| {
        events.extend(record.event.ok().filter(|_| events.len() < 100));
        Ok(())
    };
    let _ = input::read("file", text, &mut mapping, &mut take);
    assert_stored_soundly(events);
}
