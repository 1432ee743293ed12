//! The record fields that take one of a fixed set of values.

use std::{fmt, str::FromStr};

use crate::{Error, Result, error::quoted};

macro_rules! label {
    ($(#[$attribute:meta])* $name:ident, $field:literal { $($variant:ident = $text:literal,)+ }) => {
        $(#[$attribute])*
        ///
        /// Parsing ignores letter case, spaces, `_` and `-`.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum $name {
            $(#[doc = concat!("`", $text, "`")] $variant,)+
        }

        impl $name {
            #[doc(hidden)]
            pub const ALL: &[Self] = &[$(Self::$variant,)+];

            /// The value as records write it.
            pub fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $text,)+
                }
            }
        }

        impl FromStr for $name {
            type Err = crate::Error;

            fn from_str(text: &str) -> Result<Self> {
                let exact = Self::ALL.iter().find(|value| value.as_str() == text);
                let found = exact
                    .or_else(|| Self::ALL.iter().find(|value| letters(value.as_str()).eq(letters(text))));
                found.copied().ok_or_else(|| {
                    let allowed = [$($text,)+].join(", ");
                    Error::invalid(format!("{} {} is not one of {allowed}", $field, quoted(text)))
                })
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(self.as_str())
            }
        }
    };
}

fn letters(text: &str) -> impl Iterator<Item = char> {
    let significant = |c: &char| !c.is_whitespace() && !matches!(c, '_' | '-');
    text.chars().filter(significant).map(|c| c.to_ascii_lowercase())
}

label! {
    /// How much an event matters, in rising order.
    #[derive(PartialOrd, Ord)]
    Severity, "severity" {
        None = "none",
        Low = "low",
        Medium = "medium",
        High = "high",
        Critical = "critical",
    }
}

label! {
    /// The area that an event belongs to.
    Category, "category" {
        System = "system",
        Authentication = "authentication",
        Authorization = "authorization",
        DataAccess = "data_access",
        DataModification = "data_modification",
        ConfigurationChange = "configuration_change",
        Security = "security",
        Compliance = "compliance",
        Administrative = "administrative",
        Integration = "integration",
    }
}

label! {
    /// How the action ended.
    Outcome, "outcome" {
        Success = "success",
        Failure = "failure",
        Denied = "denied",
        Error = "error",
        Pending = "pending",
    }
}

label! {
    /// How sensitive the thing acted on is, in rising order.
    #[derive(PartialOrd, Ord)]
    Classification, "classification" {
        Public = "public",
        Internal = "internal",
        Confidential = "confidential",
        Restricted = "restricted",
    }
}
