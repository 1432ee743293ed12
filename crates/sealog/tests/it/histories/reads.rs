//! Every way to read what a verification covers.

use std::{collections::BTreeMap, fmt::Display, ops::RangeInclusive};

use sealog::{
    Archives, AuditLog, Entry, ErrorKind, Export, Field, Origin, Query, Severity, Timestamp,
};
use serde_json::Value;

use super::{
    coverage::{Coverage, Span},
    database::{Database, Engine},
    files::{self, EntryLine},
    outcome::{Checked, Symptom},
    survey::Sizes,
    verification::{Source, Verification, export},
    world::World,
};

/// What kind of thing gave an answer, which decides what may lawfully differ.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Medium {
    Store,
    Archives,
    FileRecords,
    FileParts,
}

/// What one way of reading says about one entry.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Question {
    pub medium: Medium,
    pub read: &'static str,
    pub origin: Origin,
    pub seq: u64,
}

#[derive(Default)]
pub struct Answers {
    pub entries: BTreeMap<Question, Vec<String>>,
    /// Counts and holds, which depend on the ends of the chains.
    pub totals: BTreeMap<String, String>,
    /// The log's own entries, which say what was removed and archived.
    pub own_entries: Vec<EntryLine>,
    /// Each archive's chain, its entries, and the digest of its manifest.
    pub archives: Vec<(Origin, RangeInclusive<u64>, String)>,
    /// The last entry of each chain of which only a span was read.
    pub heads: Sizes,
    /// The ids that were looked up, each with its entry's chain.
    ids: Vec<(Origin, String)>,
}

type Filter = fn(Query) -> Query;

const FILTERS: &[(&str, Filter)] = &[
    ("a query of everything", |query| query),
    ("a query of the newest first", Query::descending),
    ("a query by actor", |query| query.actor("ann").actor("eve")),
    ("a query by action and resource", |query| query.action("login").resource_id("order-2")),
    ("a query by severity", |query| query.min_severity(Severity::High)),
    ("a timeline", Query::newest_first),
    ("a search", |query| {
        query.search("action:log* -severity:high -ip:10.0.0.0/8").unwrap().oldest_first()
    }),
    ("a query by time", |query| query.since("2026-01-01T00:00:00Z".parse::<Timestamp>().unwrap())),
];

/// Reads what the verification covers. After a change, `before` says which ids to look up.
pub async fn answers(
    world: &World,
    verification: &Verification,
    before: Option<&Answers>,
) -> Checked<Answers> {
    let (mut answers, coverage) = (Answers::default(), verification.coverage.as_ref().unwrap());
    match &verification.source {
        Source::Store(database) => answers.read_store(database, coverage, before).await?,
        Source::Export(what) => answers.read_file(&export(world, Export::clone(what)).await?),
        Source::Files(paths) => answers.read_file(&files::joined(paths)),
        Source::ArchivesAndStore(location) => {
            answers.read_store(&world.database, coverage, before).await?;
            answers.read_archives(world, location).await?;
        }
        Source::ArchivesAndExport(location) => {
            answers.read_file(&export(world, Export::new()).await?);
            answers.read_archives(world, location).await?;
        }
        _ => unreachable!("this source has no coverage"),
    }
    Ok(answers)
}

/// Counts come from the index, and must agree with the entries.
async fn check_counts(log: &AuditLog, scope: &Query, entries: &[Entry]) -> Checked {
    let mut expected = BTreeMap::new();
    entries.iter().for_each(|entry| *expected.entry(Some(entry.action().into())).or_default() += 1);
    let counts = log.count_by(scope.clone(), Field::Action).await.map_err(failed("a count"))?;
    let counts: BTreeMap<_, _> = counts.into_iter().map(|one| (one.value, one.count)).collect();
    (counts == expected)
        .then_some(())
        .ok_or_else(|| failed("a count by action")(format!("{counts:?}")))
}

fn failed<E: Display>(read: &str) -> impl Fn(E) -> Symptom {
    move |error| Symptom::new(format!("{read} fails"), error)
}

impl Answers {
    fn add(&mut self, medium: Medium, read: &'static str, origin: &Origin, seq: u64, text: &str) {
        let question = Question { medium, read, origin: origin.clone(), seq };
        let answer = self.entries.entry(question).or_default();
        // The format lets an entry come again in a file, but a query must give it only once.
        let is_file = matches!(medium, Medium::FileRecords | Medium::FileParts);
        if !(is_file && answer.iter().any(|known| known == text)) {
            answer.push(text.into());
        }
    }

    fn add_entries(&mut self, medium: Medium, read: &'static str, entries: &[Entry]) {
        for entry in entries {
            self.add(medium, read, entry.origin(), entry.seq(), entry.as_line());
            if read == FILTERS[0].0 && entry.action().starts_with("sealog.") {
                self.own_entries.extend(EntryLine::parse(entry.as_line()));
            }
        }
    }

    fn read_file(&mut self, text: &str) {
        for line in text.lines().filter_map(EntryLine::parse) {
            let EntryLine { origin, seq, json } = &line;
            self.add(Medium::FileRecords, "a record", origin, *seq, &json["record"].to_string());
            for part in ["actor", "data"].into_iter().filter(|part| !json[part].is_null()) {
                self.add(Medium::FileParts, part, origin, *seq, &json[part].to_string());
            }
            if !json["record"]["system"].is_null() {
                self.own_entries.push(line);
            }
        }
    }

    async fn read_archives(&mut self, world: &World, location: &str) -> Checked {
        let archives =
            Archives::open(world.storage(location)).await.map_err(failed("a listing"))?;
        for (file, archive) in archives.list() {
            let listed = format!("{file} {} {:?} {:?}", archive.to, archive.created, archive.label);
            self.add(Medium::Archives, "a listing", &archive.origin, archive.from, &listed);
            let digest = files::sha256(archive.as_str().as_bytes()).to_string();
            self.archives.push((archive.origin.clone(), archive.from..=archive.to, digest));
        }
        for (read, filter) in FILTERS {
            let entries = archives.query(filter(Query::new())).into_vec().await;
            self.add_entries(Medium::Archives, read, &entries.map_err(failed(read))?);
        }
        Ok(())
    }

    async fn read_store(
        &mut self,
        database: &Database,
        coverage: &Coverage,
        before: Option<&Self>,
    ) -> Checked {
        let log = database.log().await?;
        let spans: Vec<_> = match &coverage.spans {
            Some(spans) => spans.iter().map(Some).collect(),
            None => vec![None],
        };
        for span in spans {
            // A rollback can take a whole log away, which a query by its name calls bad input.
            let of_log = span.iter().fold(Query::new(), |query, span| query.log(span.origin.log()));
            if log.count(of_log).await.is_err_and(|error| error.kind() == ErrorKind::InvalidInput) {
                continue;
            }
            self.read_span(&log, span).await?;
            self.read_view(database, span).await?;
            if let Some(span) = span {
                self.read_around(&log, &span.origin).await;
            }
        }
        // The holds of one tenant also depend on the default tenant's chain.
        if coverage.spans.is_none() {
            let holds = log.holds().await.map_err(failed("the list of holds"))?;
            self.totals.insert("the list of holds".into(), format!("{holds:?}"));
        }
        for (origin, id) in before.map_or(&self.ids, |before| &before.ids).clone() {
            let found = log.tenant(origin.tenant()).get(&id).await.map_err(failed("get"))?;
            // A rollback past a successor makes an earlier log the one in which ids are looked up.
            let covered = found.filter(|entry| {
                *entry.origin() == origin && coverage.includes(&origin, entry.seq())
            });
            self.add_entries(Medium::Store, "get", covered.as_slice());
        }
        Ok(())
    }

    async fn read_span(&mut self, log: &AuditLog, span: Option<&Span>) -> Checked {
        let scope = span.map_or_else(Query::new, |Span { origin, seqs }| {
            Query::new().log(origin.log()).tenant(origin.tenant()).range(seqs.clone())
        });
        for (position, (read, filter)) in FILTERS.iter().enumerate() {
            let entries =
                log.query(filter(scope.clone())).into_vec().await.map_err(failed(read))?;
            self.add_entries(Medium::Store, read, &entries);
            if position == 0 {
                self.choose_ids(&entries, log.name());
                check_counts(log, &scope, &entries).await?;
            }
        }
        // Only a count without a filter is answered from the chains' sizes.
        for (read, filter) in [FILTERS[0], FILTERS[2]] {
            let count = log.count(filter(scope.clone())).await.map_err(failed("a count"))?;
            self.totals.insert(format!("the count of {read} in {span:?}"), count.to_string());
        }
        // An export of a range also needs hashes from outside it, which the verification left out.
        if span.is_none_or(|span| span.seqs == (1..=u64::MAX)) {
            let mut text = Vec::new();
            log.export(scope, &mut text).await.map_err(failed("an export"))?;
            for line in String::from_utf8_lossy(&text).lines().filter_map(EntryLine::parse) {
                // A line with a proof is evidence for another chain. It is compared where its own
                // chain is read, since its proof changes with a head that a key alone cannot fix.
                if line.json["proof"].is_null() {
                    let text = line.json.to_string();
                    self.add(Medium::Store, "an export", &line.origin, line.seq, &text);
                }
            }
        }
        Ok(())
    }

    /// A rollback beyond a span can undo a removal within it. These reads only show whether that has
    /// happened. They may fail, since the verification did not cover them.
    async fn read_around(&mut self, log: &AuditLog, origin: &Origin) {
        // A later log records what is removed from an ended one.
        let tenant = Query::new().tenant(origin.tenant());
        let entries = log.query(tenant.clone()).into_vec().await.unwrap_or_default();
        self.heads.extend(entries.iter().map(|entry| (entry.origin().clone(), entry.seq())));
        let removals = log.query(tenant.action("sealog.prune").action("sealog.erase"));
        let removals = removals.into_vec().await.unwrap_or_default();
        self.own_entries
            .extend(removals.iter().filter_map(|entry| EntryLine::parse(entry.as_line())));
    }

    /// Ids are looked up only in the log that is written. Changes aim at the first few entries.
    fn choose_ids(&mut self, entries: &[Entry], log: &str) {
        for chain in entries.chunk_by(|a, b| a.origin() == b.origin()) {
            if chain[0].origin().log() == log {
                // Ids are compared exactly, so the one in upper case must find nothing.
                let ids = chain.iter().take(3).map(|entry| entry.id().to_owned());
                let ids = ids.chain([chain[0].id().to_uppercase()]);
                self.ids.extend(ids.map(|id| (chain[0].origin().clone(), id)));
            }
        }
    }

    async fn read_view(&mut self, database: &Database, span: Option<&Span>) -> Checked {
        let array = match database.engine() {
            Engine::Sqlite => "json_array",
            Engine::Postgres => "json_build_array",
        };
        let condition = span.map_or("true".into(), |Span { origin, seqs }| {
            let last = (*seqs.end()).min(i64::MAX as u64);
            format!("origin = '{origin}' AND seq BETWEEN {} AND {last}", seqs.start())
        });
        let sql = format!(
            "SELECT {array}(origin, seq, id, time, action, severity, outcome, actor, resource_type,
                resource_id, details) FROM sealog_events WHERE {condition}"
        );
        for row in database.sql(&sql).await.map_err(failed("the view"))? {
            let columns: Value = serde_json::from_str(&row).map_err(failed("the view"))?;
            let (origin, seq) = (columns[0].as_str().unwrap_or_default(), columns[1].as_u64());
            self.add(Medium::Store, "the view", &origin.into(), seq.unwrap_or(0), &row);
        }
        Ok(())
    }
}
