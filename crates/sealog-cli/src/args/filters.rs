//! The flags and the search that select entries.

use anyhow::{Context, Result, bail};
use clap::Args;
use jiff::tz::TimeZone;
use sealog::{Category, Classification, Field, Outcome, Query, Severity, Timestamp};

use super::Common;
use crate::{
    terminal::{quoted, shell_word},
    times,
};

pub(super) const SEARCH_HELP: &str = r#"A search is a list of terms that must all hold. The same key twice means either value.
  actor:ann action:login       Exact values; the keys are the fields of an event
  action:user.*                A prefix
  -outcome:success             Everything else
  summary:"two words"          Quotes; put the whole search in single quotes for the shell
  ip:203.0.113.0/24            An address or a range
  severity:>=high time:>=7d    Comparisons
  time:2026-03-01..2026-03-31  A range, with all of its last day
  details.order.total:9500     A value in details, old or new
  refund                       A word in any text, ignoring case"#;

#[derive(Args)]
pub struct Range {
    /// The first entry, by its number in its chain
    #[arg(long, value_name = "SEQ")]
    from: Option<u64>,
    /// The last entry
    #[arg(long, value_name = "SEQ")]
    to: Option<u64>,
}

impl Range {
    pub fn if_given(&self) -> Result<Option<std::ops::RangeInclusive<u64>>> {
        self.from.or(self.to).map(|_| self.seqs()).transpose()
    }

    pub fn seqs(&self) -> Result<std::ops::RangeInclusive<u64>> {
        match (self.from.unwrap_or(1), self.to.unwrap_or(u64::MAX)) {
            (from, to) if from > to => bail!("--to {to} is before entry {from}"),
            (from, to) => Ok(from..=to),
        }
    }
}

#[derive(Args)]
pub struct Zone {
    /// The zone of dates and times that name none, and of those that a terminal shows
    #[arg(long, value_name = "ZONE", value_parser = times::zone, default_value = "UTC", allow_hyphen_values = true)]
    pub timezone: TimeZone,
}

impl Zone {
    pub fn bound(&self, flag: &str, text: &str) -> Result<Timestamp> {
        times::bound(text, &self.timezone).with_context(|| format!("--{flag}"))
    }

    /// The zone as the library takes it.
    pub fn rules(&self) -> sealog::TimeZone {
        times::rules(self.timezone.clone())
    }
}

#[derive(Args)]
pub struct Filters {
    /// A search, such as 'actor:ann action:user.* -outcome:success'
    #[arg(value_name = "TEXT")]
    search: Vec<String>,
    #[command(flatten)]
    matching: Matching,
    #[command(flatten)]
    range: Range,
}

#[derive(Args)]
#[command(next_help_heading = "Filters (the same one twice means either value)")]
pub struct Matching {
    /// Events from then on: a date, a timestamp or a span such as 7d
    #[arg(long, value_name = "T")]
    since: Vec<String>,
    /// Events before then
    #[arg(long, value_name = "T")]
    until: Vec<String>,
    #[command(flatten)]
    zone: Zone,
    /// none, low, medium, high or critical, and all above it
    #[arg(long, value_name = "SEVERITY")]
    min_severity: Vec<Severity>,
    /// Who acted
    #[arg(long, value_name = "ID")]
    actor: Vec<String>,
    /// Every entry that names this person, as erase finds them
    #[arg(long, value_name = "NAME")]
    person: Vec<String>,
    /// Another name of that person, such as an e-mail address
    #[arg(long, value_name = "NAME", requires = "person")]
    alias: Vec<String>,
    /// Also the entries that may name that person
    #[arg(long, requires = "person")]
    near_misses: bool,
    /// What was done
    #[arg(long)]
    action: Vec<String>,
    /// The component that raised the event
    #[arg(long)]
    source: Vec<String>,
    /// The kind of thing acted on
    #[arg(long, value_name = "TYPE")]
    resource_type: Vec<String>,
    /// The thing acted on
    #[arg(long, value_name = "ID")]
    resource_id: Vec<String>,
    /// The person whom the event concerns
    #[arg(long, value_name = "ID")]
    subject: Vec<String>,
    /// The request or job
    #[arg(long, value_name = "ID")]
    correlation_id: Vec<String>,
    /// The actor's session
    #[arg(long, value_name = "ID")]
    session: Vec<String>,
    /// Such as authentication or data_access
    #[arg(long)]
    category: Vec<Category>,
    /// success, failure, denied, error or pending
    #[arg(long)]
    outcome: Vec<Outcome>,
    /// public, internal, confidential or restricted
    #[arg(long)]
    classification: Vec<Classification>,
    /// The event's id
    #[arg(long)]
    id: Vec<String>,
}

impl Filters {
    /// What `verify` must be told of an export that was made with these.
    pub fn verify_hint(&self, query: &Query) -> String {
        let Range { from, to } = self.range;
        let flags =
            [from.map(|seq| format!(" --from {seq}")), to.map(|seq| format!(" --to {seq}"))];
        match flags.into_iter().flatten().collect::<String>() {
            _ if query.has_filters() => {
                " Each carries its own proof; verify with --partial.".into()
            }
            flags if flags.is_empty() => flags,
            flags => format!(" Verify with{flags}."),
        }
    }

    pub fn query(&self, common: &Common) -> Result<Query> {
        let query = self.matching.query(common)?.range(self.range.seqs()?);
        Ok(query.search_in(&self.text(), &self.zone().rules())?)
    }

    fn text(&self) -> String {
        let unprotected = self.search.iter().map(|word| match word.starts_with(" -") {
            true => &word[1..],
            false => word,
        });
        Vec::from_iter(unprotected).join(" ")
    }

    pub fn zone(&self) -> &Zone {
        &self.matching.zone
    }

    /// What may be why nothing matches.
    pub fn hints(&self) -> Vec<String> {
        let mut hints = Vec::new();
        for (field, flag, values) in self.matching.exact() {
            for value in values.iter().filter(|value| value.contains('*')) {
                let key = if field == Field::ActorId { "actor" } else { field.name() };
                let search = match value.trim_end_matches('*') {
                    start if !start.contains('*') => format!("{key}:{start}*"),
                    _ => value.replace('*', " ").trim().into(),
                };
                let (value, search) = (quoted(value), shell_word(&search));
                hints.push(format!(
                    "--{flag} {value} is compared exactly, with its *. Try the search {search}."
                ));
            }
        }
        if self.text().split_whitespace().any(|word| word.parse::<f64>().is_ok_and(f64::is_finite))
        {
            hints.push("A word is found only in text. Find a number by its path, as in details.total:9500.".into());
        }
        let text = self.text();
        let is_quoted = text.contains('"');
        let values =
            text.split_whitespace().filter(|_| !is_quoted).filter_map(|term| term.split_once(':'));
        for (key, value) in
            values.filter(|(key, _)| !["time", "recorded", "severity"].contains(key))
        {
            if value.contains([',', '|'])
                || value.contains("..") && value.starts_with(char::is_alphanumeric)
            {
                let value = quoted(value);
                hints.push(format!("{value} is one value, unless it is a range of numbers at a path. For either of two, give {key} twice."));
            }
        }
        let has_loose_word = |one: &String| {
            one.contains(':') && one.split_whitespace().skip(1).any(|word| !word.contains(':'))
        };
        if !is_quoted && self.search.iter().any(has_loose_word) {
            hints.push(r#"A value with spaces needs quotes that the shell leaves, as in 'summary:"two words"'."#.into());
        }
        hints
    }
}

impl Matching {
    /// The flags that take exact text, each with its field and its name.
    fn exact(&self) -> [(Field, &'static str, &[String]); 9] {
        [
            (Field::ActorId, "actor", &self.actor),
            (Field::Action, "action", &self.action),
            (Field::Source, "source", &self.source),
            (Field::ResourceType, "resource-type", &self.resource_type),
            (Field::ResourceId, "resource-id", &self.resource_id),
            (Field::Subject, "subject", &self.subject),
            (Field::CorrelationId, "correlation-id", &self.correlation_id),
            (Field::Session, "session", &self.session),
            (Field::Id, "id", &self.id),
        ]
    }

    pub fn query(&self, common: &Common) -> Result<Query> {
        let mut query = common
            .tenant
            .iter()
            .fold(common.log.iter().fold(Query::new(), Query::log), Query::tenant);
        for (field, _, values) in self.exact() {
            query = values.iter().fold(query, |query, value| query.with(field, value));
        }
        query = self.person.iter().chain(&self.alias).fold(query, Query::person);
        query = if self.near_misses { query.with_near_misses() } else { query };
        query = self.min_severity.iter().copied().fold(query, Query::min_severity);
        query = self.category.iter().copied().fold(query, Query::category);
        query = self.outcome.iter().copied().fold(query, Query::outcome);
        query = self.classification.iter().copied().fold(query, Query::classification);
        for since in &self.since {
            query = query.since(self.zone.bound("since", since)?);
        }
        for until in &self.until {
            query = query.until(self.zone.bound("until", until)?);
        }
        Ok(query)
    }
}
