//! Turns the drivers' errors into ones that name the store and say what to do.

use std::{error::Error as StdError, fmt};

use sealog_core::{Error, ErrorKind};

const STANDBY_ADVICE: &str = "a standby ends a read that holds up its replay. Run the read again, read \
    from the primary, or set hot_standby_feedback = on and a longer max_standby_streaming_delay";

/// What went wrong, from either driver. The server's detail is left out: it can quote entries.
#[derive(Debug)]
pub(crate) struct Fault {
    /// The SQLSTATE, if the server answered.
    code: String,
    message: String,
    /// Whether a standby ended the transaction in order to replay the primary's changes.
    is_recovery_conflict: bool,
}

impl Fault {
    pub(crate) fn unanswered(message: impl Into<String>) -> Self {
        Self { code: String::new(), message: message.into(), is_recovery_conflict: false }
    }

    fn with_causes(error: &dyn StdError) -> Self {
        let causes = std::iter::successors(Some(error), |error| (*error).source());
        let causes: Vec<_> = causes.map(ToString::to_string).collect();
        Self::unanswered(sealog_net::explained(causes.join(": ")))
    }

    pub(crate) fn of(self, store: &str) -> Error {
        let said = &self.message;
        let (kind, what) = match self.code.as_str() {
            _ if self.is_recovery_conflict => (ErrorKind::Busy, format!("{said}; {STANDBY_ADVICE}")),
            "55P03" => (ErrorKind::Busy, "another transaction holds the chain's lock and did not release it in time; nothing was written".into()),
            "40001" | "40P01" => (ErrorKind::Busy, format!("{said}; nothing was written, so run the transaction again")),
            "42501" => (ErrorKind::ReadOnly, format!("{said}; the schema's owner gives access with sealog_grant")),
            "25006" => (ErrorKind::Store, format!("{said}; this may be a standby")),
            "25P02" => (ErrorKind::InvalidInput, said.clone()),
            "SL001" => (ErrorKind::Unsupported, format!("{said}; open it again")),
            "42P01" | "42703" | "42883" | "3F000" => (ErrorKind::Damaged, format!("its tables are altered, or not there ({said})")),
            "SL002" | "XX001" | "XX002" | "23505" => (ErrorKind::Damaged, said.clone()),
            _ => (ErrorKind::Store, said.clone()),
        };
        Error::new(kind, format!("{store}: {what}")).with_source(self)
    }
}

pub(crate) fn is_serialization_failure(error: &Error) -> bool {
    error
        .source()
        .and_then(|source| source.downcast_ref::<Fault>())
        .is_some_and(|fault| fault.code == "40001")
}

impl From<tokio_postgres::Error> for Fault {
    fn from(error: tokio_postgres::Error) -> Self {
        match error.as_db_error() {
            Some(said) => Self {
                code: said.code().code().into(),
                message: said.message().into(),
                // The codes are those of conflicts between writers, and the message may be translated.
                is_recovery_conflict: said.code().code().starts_with("40")
                    && said.routine().is_some_and(|routine| {
                        routine == "ProcessInterrupts" || routine.contains("RecoveryConflict")
                    }),
            },
            // A server that ends an idle transaction gives its reason to no statement.
            None if error.is_closed() => Self::unanswered(format!(
                "{error}; the server's log says why (on a standby, see hot_standby_feedback)"
            )),
            None => Self::with_causes(&error),
        }
    }
}

#[cfg(feature = "sqlx")]
impl From<sqlx::Error> for Fault {
    fn from(error: sqlx::Error) -> Self {
        match error.as_database_error() {
            Some(said) => Self {
                code: said.code().unwrap_or_default().into(),
                ..Self::unanswered(said.message())
            },
            None => Self::unanswered(error.to_string()),
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.code, self.message)
    }
}

impl StdError for Fault {}
