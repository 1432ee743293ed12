//! Which entries to read.

use std::{
    ops::{Bound, RangeBounds},
    str::FromStr,
};

use sealog_format::error::quoted;
use sealog_verify::{Scope, Seqs};

use crate::{
    Category, Classification, Clock, Cursor, Error, Field, Origin, Outcome, Result, Severity,
    SystemClock, TimeZone, Timestamp,
    filter::{Filter, choice::Choice, condition::Condition, number::Number, words::Words},
    person::Person,
    syntax,
};

/// Selects entries. Different filters must all hold; the same filter given twice means either
/// value. Text is compared exactly.
///
/// Entries come chain by chain, in the order of their origins, and by number within a chain.
/// [`newest_first`](Self::newest_first) and [`oldest_first`](Self::oldest_first) order them by time.
///
/// ```
/// # use sealog_core::{Query, Severity};
/// let built = Query::new().actor("ann").actor("bo").min_severity(Severity::High).limit(100);
/// let typed: Query = "actor:ann actor:bo severity:>=high".parse()?;
/// let newest = typed.newest_first().limit(20);
/// # Ok::<(), sealog_core::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Query {
    pub(crate) scope: Scope,
    /// Conditions on the tenant alone, which narrow the scope. They choose whole chains.
    pub(crate) tenant_conditions: Vec<Condition>,
    pub(crate) tenant_prefixes: Vec<String>,
    pub(crate) filter: Filter,
    pub(crate) seqs: Seqs,
    pub(crate) after: Option<Cursor>,
    pub(crate) descending: bool,
    pub(crate) order: Option<Order>,
    pub(crate) skip: u64,
    pub(crate) limit: Option<u64>,
    pub(crate) fault: Option<Error>,
}

/// Which end of time comes first.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Order {
    Newest,
    Oldest,
}

macro_rules! text_filters {
    ($($method:ident => $field:ident,)+) => {$(
        #[doc = concat!("Matches this [`Field::", stringify!($field), "`].")]
        pub fn $method(self, value: impl AsRef<str>) -> Self {
            self.with(Field::$field, value)
        }
    )+};
}

macro_rules! label_filters {
    ($($method:ident => $label:ident,)+) => {$(
        #[doc = concat!("Matches this [`", stringify!($label), "`].")]
        pub fn $method(self, value: $label) -> Self {
            self.with(Field::$label, value.as_str())
        }
    )+};
}

impl Query {
    /// Every entry of every tenant.
    pub fn new() -> Self {
        Self::default()
    }

    text_filters! {
        id => Id,
        tenant => Tenant,
        action => Action,
        source => Source,
        resource_type => ResourceType,
        resource_id => ResourceId,
        actor => ActorId,
        session => Session,
        subject => Subject,
        correlation_id => CorrelationId,
    }

    label_filters! {
        category => Category,
        outcome => Outcome,
        classification => Classification,
    }

    /// Matches this severity and all above it.
    pub fn min_severity(self, least: Severity) -> Self {
        let matching = Severity::ALL.iter().filter(|severity| **severity >= least);
        matching.fold(self, |query, severity| query.with(Field::Severity, severity.as_str()))
    }

    /// Matches a value of any field. Text that was cut when it was recorded is still found.
    pub fn with(mut self, field: Field, value: impl AsRef<str>) -> Self {
        match field.normalise(value.as_ref()) {
            Err(fault) => self.fault = Some(fault),
            Ok(tenant) if field == Field::Tenant => self.scope.tenants.push(tenant.into()),
            Ok(value) => self.filter.add(Choice::of(field, [value])),
        }
        self
    }

    /// Matches the values of a field that start with this text. An empty prefix matches every entry
    /// that has the field. A prefix of the tenant only narrows the tenants that are named.
    pub fn with_prefix(mut self, field: Field, prefix: impl Into<String>) -> Self {
        match field {
            Field::Tenant => self.tenant_prefixes.push(prefix.into()),
            _ => self.filter.add(Choice { prefixes: vec![prefix.into()], ..Choice::new(field) }),
        }
        self
    }

    /// Matches the actor's address in any spelling, or a range such as `203.0.113.0/24`.
    pub fn ip(mut self, address_or_range: impl AsRef<str>) -> Self {
        match address_or_range.as_ref().parse() {
            Ok(one) => self.filter.add(Choice { networks: vec![one], ..Choice::new(Field::Ip) }),
            Err(fault) => self.fault = Some(fault),
        }
        self
    }

    /// Matches a value at a path, such as `order.total`, in `details`, `old` or `new`. The value
    /// equals a string with that text, or a number, `true`, `false` or `null` that is written so.
    pub fn with_path(self, field: Field, path: impl Into<String>, value: impl ToString) -> Self {
        self.at_path(path.into(), Choice::of(field, [value.to_string()]))
    }

    /// Matches the numbers in a range at such a path.
    pub fn with_path_in(
        self,
        field: Field,
        path: impl Into<String>,
        numbers: impl RangeBounds<f64>,
    ) -> Self {
        let end = |bound, beyond: fn(Number) -> Number, open| match bound {
            Bound::Included(&number) => Number(number, 0),
            Bound::Excluded(&number) => beyond(Number(number, 0)),
            Bound::Unbounded => open,
        };
        let first = end(numbers.start_bound(), Number::next, Number::LEAST);
        let last = end(numbers.end_bound(), Number::previous, Number::MOST);
        self.at_path(path.into(), Choice { numbers: vec![first..=last], ..Choice::new(field) })
    }

    fn at_path(mut self, path: String, choice: Choice) -> Self {
        if !choice.field.is_json() {
            let message = format!("{} holds no JSON, so it has no paths", choice.field);
            self.fault = Some(Error::invalid(message));
        }
        self.filter.add(Choice { path: Some(path), ..choice });
        self
    }

    /// Matches a word or phrase in any text value, ignoring case. If this is called again, both must
    /// be there. No index helps, so it reads every entry that the other filters leave.
    pub fn text(self, words: impl AsRef<str>) -> Self {
        self.require(Condition::Words(Words::new(words.as_ref())))
    }

    /// Leaves out the entries that another query selects by tenant, field or time.
    ///
    /// ```
    /// # use sealog_core::{Outcome, Query};
    /// let unsuccessful = Query::new().excluding(Query::new().outcome(Outcome::Success));
    /// ```
    pub fn excluding(mut self, other: Self) -> Self {
        let condition = self.condition_of(other).negated();
        self.require(condition)
    }

    /// Matches only the entries that at least one of these queries selects by tenant, field or time.
    pub fn any_of(mut self, others: impl IntoIterator<Item = Self>) -> Self {
        let condition = Condition::any(others.into_iter().map(|other| self.condition_of(other)));
        self.require(condition)
    }

    /// What another query selects. Its fault becomes this one's.
    fn condition_of(&mut self, other: Self) -> Condition {
        let is_partial = other.is_paged() || other.seqs != Seqs::default();
        let refusal = (is_partial || other.scope.log.is_some()).then(|| {
            Error::invalid("a query inside another cannot page, order, or name a log or a range")
        });
        self.fault = self.fault.take().or(other.fault).or(refusal);
        let named = Choice::of(Field::Tenant, other.scope.tenants);
        let started = Choice { prefixes: other.tenant_prefixes, ..Choice::new(Field::Tenant) };
        let tenants = [named, started].into_iter();
        let tenants = tenants.filter(|one| !one.values.is_empty() || !one.prefixes.is_empty());
        let tenants = tenants.map(Condition::Choice).chain(other.tenant_conditions);
        Condition::all(tenants.chain(other.filter.to_conditions()).collect())
    }

    pub(crate) fn require(mut self, condition: Condition) -> Self {
        match condition.allows_tenant("") {
            Some(_) => self.tenant_conditions.push(condition),
            None => self.filter.required.push(condition),
        }
        self
    }

    /// Matches a search such as `actor:ann action:user.* -outcome:success`. The manual's page on
    /// searching has the language. Dates are read in UTC.
    ///
    /// A search only ever narrows the query, whichever filters are given before or after it. So a
    /// user's text cannot reach beyond the tenant or actor that the application has chosen.
    ///
    /// # Errors
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput), with the column and the cause, if the text
    /// is not a search or is too long.
    pub fn search(self, text: &str) -> Result<Self> {
        self.search_in(text, &TimeZone::UTC)
    }

    /// Like [`search`](Self::search), but reads dates, and times that name no offset, in this zone.
    ///
    /// # Errors
    /// As [`search`](Self::search).
    pub fn search_in(self, text: &str, zone: &TimeZone) -> Result<Self> {
        Ok(syntax::parse(text, zone, SystemClock.now())?.into_iter().fold(self, Self::require))
    }

    /// Matches the entries that name this person anywhere: exactly those in which an
    /// [`Erase`](crate::Erase) finds them. Call it again for each alias. It reads every entry.
    pub fn person(mut self, name: impl Into<String>) -> Self {
        self.filter.names.push(name.into());
        match Person::new(&self.filter.names) {
            Ok(person) => self.filter.person = Some(person),
            Err(fault) => self.fault = Some(fault),
        }
        self
    }

    /// Lets [`person`](Self::person) match near misses too.
    pub fn with_near_misses(mut self) -> Self {
        self.filter.with_near_misses = true;
        self
    }

    /// Matches events that happened at or after this time.
    pub fn since(mut self, time: impl Into<Timestamp>) -> Self {
        self.filter.since = self.filter.since.into_iter().chain([time.into()]).min();
        self
    }

    /// Matches events that happened before this time.
    pub fn until(mut self, time: impl Into<Timestamp>) -> Self {
        self.filter.until = self.filter.until.max(Some(time.into()));
        self
    }

    /// Reads only this log, where a store holds several.
    pub fn log(mut self, name: impl Into<String>) -> Self {
        self.scope.log = Some(name.into());
        self
    }

    /// Reads only the entries with these numbers, in each chain.
    pub fn range(mut self, seqs: impl RangeBounds<u64>) -> Self {
        self.seqs = Seqs::new(seqs);
        self
    }

    /// Goes on after an entry's [`cursor`](crate::Entry::cursor), whatever was appended since.
    pub fn after(mut self, cursor: Cursor) -> Self {
        self.after = Some(cursor);
        self
    }

    /// Reverses the order: the newest entry of a chain comes first.
    pub fn descending(mut self) -> Self {
        self.descending = true;
        self
    }

    /// Orders the entries of all tenants together by the event's time, then by origin and number,
    /// with the newest first.
    pub fn newest_first(mut self) -> Self {
        self.order = Some(Order::Newest);
        self
    }

    /// The reverse of [`newest_first`](Self::newest_first).
    pub fn oldest_first(mut self) -> Self {
        self.order = Some(Order::Oldest);
        self
    }

    /// Leaves out the first so many matches.
    pub fn skip(mut self, matches: u64) -> Self {
        self.skip = matches;
        self
    }

    /// Whether it selects by any field or time, rather than only by tenant, log and number.
    pub fn has_filters(&self) -> bool {
        !self.filter.is_empty()
    }

    /// The tenants that it asks for by their exact names, in a filter or a search.
    pub fn named_tenants(&self) -> impl Iterator<Item = &str> {
        self.scope.tenants.iter().chain(self.searched_tenants().flatten()).map(String::as_str)
    }

    /// Stops after so many entries.
    pub fn limit(mut self, entries: u64) -> Self {
        self.limit = Some(entries);
        self
    }

    /// Whether it says anything about the order of its results, or takes only some of them.
    pub(crate) fn is_paged(&self) -> bool {
        let is_ordered = self.descending || self.order.is_some();
        is_ordered || self.skip > 0 || self.limit.is_some() || self.after.is_some()
    }

    /// The lists of tenants that its searches name. A tenant must be in each.
    pub(crate) fn searched_tenants(&self) -> impl Iterator<Item = &[String]> {
        let choices = self.tenant_conditions.iter().filter_map(Condition::as_choice);
        choices.filter_map(Choice::exact).map(|(_, tenants)| tenants)
    }

    /// The chains to list. It [`covers`](Self::covers) no others, but perhaps not all of these.
    pub(crate) fn listed_scope(&self) -> Scope {
        let searched = self.searched_tenants().next().filter(|_| self.scope.tenants.is_empty());
        Scope {
            tenants: searched.unwrap_or(&self.scope.tenants).into(),
            log: self.scope.log.clone(),
        }
    }

    pub(crate) fn covers(&self, origin: &Origin) -> bool {
        self.scope.covers(origin) && self.meets_tenant_conditions(origin)
    }

    /// Whether it covers this chain's tenant, in whichever log.
    pub(crate) fn covers_tenant(&self, origin: &Origin) -> bool {
        self.scope.covers_tenant(origin) && self.meets_tenant_conditions(origin)
    }

    pub(crate) fn has_tenant_conditions(&self) -> bool {
        !self.tenant_conditions.is_empty() || !self.tenant_prefixes.is_empty()
    }

    fn meets_tenant_conditions(&self, origin: &Origin) -> bool {
        let (tenant, prefixes) = (origin.tenant(), &self.tenant_prefixes);
        (prefixes.is_empty() || prefixes.iter().any(|prefix| tenant.starts_with(prefix)))
            && self.tenant_conditions.iter().all(|one| one.allows_tenant(&tenant) == Some(true))
    }
}

/// Every entry that a [search](Query::search) matches.
impl FromStr for Query {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::new().search(text)
    }
}

pub(crate) fn check_tenant(bound: &str, named: &str) -> Result<()> {
    if bound == named {
        return Ok(());
    }
    let message =
        format!("this handle is bound to tenant {}, not {}", quoted(bound), quoted(named));
    Err(Error::new(crate::ErrorKind::WrongTenant, message))
}
