//! Reads other systems' words for a severity, an outcome, a category or a classification.

use sealog::{Category, Classification, Field, Outcome, Severity};

use super::{options::MappedValue, paths};

/// Each label with the words that clearly mean it. Numbers are left out, because 0 is the highest
/// severity in syslog and the lowest elsewhere, and is success as an exit code but not as a flag.
const SYNONYMS: &[(Field, &str, &str)] = &[
    (Field::Severity, "none", "trace debug verbose"),
    (Field::Severity, "low", "info information informational notice log minor"),
    (Field::Severity, "medium", "warn warning med moderate"),
    (Field::Severity, "high", "err error major severe"),
    (Field::Severity, "critical", "crit fatal panic alert emerg emergency"),
    (
        Field::Outcome,
        "success",
        "succeeded succeed successful ok true t yes pass passed allow allowed \
         permit permitted granted accepted auditsuccess",
    ),
    (Field::Outcome, "failure", "fail failed unsuccessful false f no auditfailure"),
    (
        Field::Outcome,
        "denied",
        "deny forbid forbidden unauthorized unauthorised accessdenied permissiondenied block \
         blocked refused rejected",
    ),
    (Field::Outcome, "error", "err errored exception timeout timedout"),
    (Field::Outcome, "pending", "started inprogress running queued"),
    (Field::Category, "authentication", "authn"),
    (Field::Category, "authorization", "authz authorisation"),
    (Field::Category, "administrative", "admin administration"),
    (Field::Category, "configuration_change", "configuration config"),
];

pub fn is_label(field: Field) -> bool {
    matches!(field, Field::Severity | Field::Category | Field::Outcome | Field::Classification)
}

/// The label that a word spells, in any letter case.
pub fn exact(field: Field, word: &str) -> sealog::Result<&'static str> {
    match field {
        Field::Severity => word.parse().map(Severity::as_str),
        Field::Category => word.parse().map(Category::as_str),
        Field::Outcome => word.parse().map(Outcome::as_str),
        _ => word.parse().map(Classification::as_str),
    }
}

pub enum Meaning<'a> {
    /// The word is the label itself.
    Exact(&'a str),
    /// Another word for this label, or by the user's choice for none.
    Translated(Option<&'a str>),
    Unknown(sealog::Error),
}

pub fn meaning<'a>(field: Field, word: &str, mapped: &'a [MappedValue]) -> Meaning<'a> {
    let mut mapped = mapped.iter().filter(|one| one.field == field);
    if let Some(one) = mapped.find(|one| one.word.to_lowercase() == word.trim().to_lowercase()) {
        return Meaning::Translated(one.label.as_deref());
    }
    exact(field, word).map_or_else(
        |refusal| {
            let means = |words: &str| words.split(' ').any(|known| paths::alike(known, word));
            let found = SYNONYMS.iter().find(|(of, _, words)| *of == field && means(words));
            found
                .map_or(Meaning::Unknown(refusal), |(_, label, _)| Meaning::Translated(Some(label)))
        },
        Meaning::Exact,
    )
}

/// A label to show in an example of `--map-value`.
pub fn example(field: Field) -> &'static str {
    match field {
        Field::Severity => "high",
        Field::Category => "security",
        Field::Outcome => "failure",
        _ => "internal",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_synonym_leads_to_one_real_label() {
        for (field, label, words) in SYNONYMS {
            assert_eq!(exact(*field, label).unwrap(), *label);
            for word in words.split(' ') {
                let meant = meaning(*field, &word.to_uppercase(), &[]);
                assert!(matches!(meant, Meaning::Translated(Some(it)) if it == *label), "{word}");
            }
        }
    }
}
