//! Turns one term into a condition, or says why it would be misunderstood.

use std::ops::RangeInclusive;

use sealog_format::error::quoted;

use super::{
    keys::Key,
    terms::{Comparison, Term},
    times,
};
use crate::{
    Field, TimeZone, Timestamp,
    filter::{
        choice::{Choice, labels},
        condition::Condition,
        number::Number,
        words::Words,
    },
};

/// A comparison's one edge, as a number that orders it among those of the same key.
#[derive(Clone, Copy)]
pub(super) enum Edge {
    Lower(Number),
    Upper(Number),
}

type Read = Result<(Condition, Option<Edge>), String>;

type Allowed<T> = (RangeInclusive<T>, Option<Edge>);

/// Values that are in an order.
trait Ordered: Copy + PartialOrd {
    const ALL: RangeInclusive<Self>;
    fn next(self) -> Self;
    fn previous(self) -> Self;
    fn rank(self) -> Number;
}

impl Ordered for i64 {
    const ALL: RangeInclusive<Self> = Self::MIN..=Self::MAX;
    fn next(self) -> Self {
        self.saturating_add(1)
    }
    fn previous(self) -> Self {
        self.saturating_sub(1)
    }
    fn rank(self) -> Number {
        Number(0.0, self.into())
    }
}

impl Ordered for Number {
    const ALL: RangeInclusive<Self> = Self::LEAST..=Self::MOST;
    fn next(self) -> Self {
        Self::next(self)
    }
    fn previous(self) -> Self {
        Self::previous(self)
    }
    fn rank(self) -> Number {
        self
    }
}

/// The values that a comparison or a range allows. `None` if the term is neither. `read` gives the
/// first and last value that a text stands for.
fn range<T: Ordered>(
    term: &Term,
    read: impl Fn(&str) -> Result<(T, T), String>,
) -> Result<Option<Allowed<T>>, String> {
    let (text, (least, most)) = (term.typed_value(), T::ALL.into_inner());
    let from = |first: T| (first..=most, Some(Edge::Lower(first.rank())));
    let to = |last: T| (least..=last, Some(Edge::Upper(last.rank())));
    Ok(Some(match (term.comparison, text.split_once("..")) {
        (Some(Comparison::AtLeast), _) => from(read(&text)?.0),
        (Some(Comparison::Above), _) => from(read(&text)?.1.next()),
        (Some(Comparison::AtMost), _) => to(read(&text)?.1),
        (Some(Comparison::Below), _) => to(read(&text)?.0.previous()),
        (None, Some((first, "*" | ""))) => from(read(first)?.0),
        (None, Some(("*" | "", last))) => to(read(last)?.1),
        (None, Some((first, last))) => match read(first)?.0..=read(last)?.1 {
            range if range.is_empty() => return Err("the range ends before it starts".into()),
            range => (range, None),
        },
        (None, None) => return Ok(None),
    }))
}

impl Term {
    fn typed_value(&self) -> String {
        format!("{}{}", self.value, if self.is_prefix { "*" } else { "" })
    }

    /// Refuses bare text that looks like the syntax of another search language.
    fn check_literal(&self) -> Result<(), String> {
        let advice = match self.value.chars().next() {
            _ if self.is_quoted => return Ok(()),
            _ if self.value.contains('*') => "a * stands for the rest of a value only at its end",
            Some('\'' | '‘' | '“' | '„' | '«') => {
                "only straight double quotes enclose a value"
            }
            Some('(') => "a search has no brackets, and the same key twice means either value",
            Some('!' | '=') => "write key:value, or -key:value for everything else",
            _ => return Ok(()),
        };
        Err(format!(
            "{advice}; put {} in quotes to search for that text",
            quoted(&self.typed_value())
        ))
    }

    pub(super) fn words(&self) -> Result<Condition, String> {
        let as_key =
            self.value.split_once(['=', '<', '>', '!']).and_then(|(key, _)| Key::named(key));
        let advice = match self.value.to_ascii_uppercase().as_str() {
            "" => return Err("there is nothing to search for".into()),
            _ if self.is_quoted => "",
            "AND" | "&&" => "all terms must hold without it",
            "OR" | "||" | "|" => "the same key twice means either value",
            "NOT" => "a - before a term excludes it",
            _ if as_key.is_some() => {
                "write a colon after the key, as in actor:ann or severity:>=high"
            }
            _ => "",
        };
        if !advice.is_empty() {
            return Err(format!(
                "{} is not understood: {advice}. Put it in quotes to search for that text",
                quoted(&self.value)
            ));
        }
        self.check_literal().map(|()| Condition::Words(Words::new(&self.value)))
    }

    pub(super) fn condition(&self, key: &Key, zone: &TimeZone, now: Timestamp) -> Read {
        if self.value.is_empty() && !self.is_quoted && !self.is_prefix {
            return Err("the key has no value; write it straight after the colon".into());
        }
        match key {
            Key::Time => self.time(Condition::Time, zone, now),
            Key::Recorded => self.time(Condition::Recorded, zone, now),
            Key::Path(field, path) => self.at_path(*field, path),
            Key::Field(field) => match labels(*field) {
                Some(labels) if !self.asks_for_any() => self.label(*field, &labels),
                _ if self.comparison.is_some() => Err(format!(
                    "{field} cannot be compared; put the value in quotes if it starts with < or >"
                )),
                _ if *field == Field::Ip => self.address(),
                _ => self.text(Choice::new(*field)),
            },
        }
    }

    fn asks_for_any(&self) -> bool {
        self.is_prefix && self.value.is_empty() && self.comparison.is_none()
    }

    fn text(&self, mut choice: Choice) -> Read {
        self.check_literal()?;
        let list = if self.is_prefix { &mut choice.prefixes } else { &mut choice.values };
        list.push(choice.field.normalise(&self.value).unwrap_or(&self.value).into());
        Ok((Condition::Choice(choice), None))
    }

    fn address(&self) -> Read {
        let mut choice = Choice::new(Field::Ip);
        // Whole octets before a * are a network, and so match in any spelling.
        let octets = self.value.matches('.').count();
        let text = match self.value.strip_suffix('.').filter(|_| self.is_prefix && octets < 4) {
            Some(start) => format!("{start}{}/{}", ".0".repeat(4 - octets), octets * 8),
            None => self.typed_value(),
        };
        match text.parse() {
            Ok(network) => choice.networks.push(network),
            // Some services write their own name there.
            Err(_) if self.is_quoted || self.is_prefix => return self.text(choice),
            Err(fault) => return Err(format!("{fault}; put other text in quotes")),
        }
        Ok((Condition::Choice(choice), None))
    }

    fn time(
        &self,
        condition: fn(RangeInclusive<i64>) -> Condition,
        zone: &TimeZone,
        now: Timestamp,
    ) -> Read {
        let read = |text: &str| times::parse(text, zone, now);
        let (times, edge) =
            match range(self, |text| read(text).map(|t| (*t.period.start(), t.last)))? {
                Some(range) => range,
                None => (read(&self.typed_value())?.period, None),
            };
        Ok((condition(times), edge))
    }

    fn label(&self, field: Field, labels: &[&str]) -> Read {
        let read = |text: &str| {
            let label = field.normalise(text).map_err(|fault| fault.to_string())?;
            let rank = labels.iter().position(|one| *one == label).unwrap_or(0) as i64;
            Ok((rank, rank))
        };
        let start = self.value.to_ascii_lowercase();
        let started: Vec<_> = labels.iter().filter(|label| label.starts_with(&start)).collect();
        let (ranks, edge) = match range(self, read)? {
            Some(_) if !matches!(field, Field::Severity | Field::Classification) => {
                return Err(format!("{field} has no order, so it cannot be compared"));
            }
            Some(range) => range,
            None if self.is_prefix && !started.is_empty() => {
                return Ok((Condition::Choice(Choice::of(field, started)), None));
            }
            None => read(&self.typed_value()).map(|(rank, _)| (rank..=rank, None))?,
        };
        let chosen = (0..).zip(labels).filter(|(rank, _)| ranks.contains(rank)).map(|one| one.1);
        Ok((Condition::Choice(Choice::of(field, chosen)), edge))
    }

    fn at_path(&self, field: Field, path: &str) -> Read {
        if field == Field::Details && path.is_empty() && !self.asks_for_any() {
            return Err(
                "details needs a path, as in details.order.total:9500; a word without a key \
                        is found anywhere"
                    .into(),
            );
        }
        let is_odd = |key: &str| key.is_empty() || key.contains(['[', '*']) || key == "-1";
        if !self.has_quoted_key && !path.is_empty() && path.split('.').any(is_odd) {
            return Err(r#"a path has only keys and dots: write items.sku for any element of a list, items.0.sku for the first, and ."a[0]" for such a key"#.into());
        }
        let choice = Choice { path: Some(path.into()), ..Choice::new(field) };
        let is_number_range = self.typed_value().split_once("..").is_some_and(|(first, last)| {
            let ends = [first, last];
            ends.iter().all(|end| *end == "*" || Number::parse(end).is_some()) && ends != ["*"; 2]
        });
        if self.comparison.is_none() && (self.is_quoted || !is_number_range) {
            return self.text(choice);
        }
        let read = |text: &str| {
            let not_a_number =
                || format!("{} is not a number, so it cannot be compared", quoted(text));
            Number::parse(text).map(|number| (number, number)).ok_or_else(not_a_number)
        };
        let (numbers, edge) = range(self, read)?.unzip();
        let choice = Choice { numbers: numbers.into_iter().collect(), ..choice };
        Ok((Condition::Choice(choice), edge.flatten()))
    }
}
