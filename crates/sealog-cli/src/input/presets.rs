//! Where other systems' audit events keep what Sealog's fields hold.

use anyhow::Result;
use clap::ValueEnum;
use sealog::{Event, Field, Outcome};

use super::{Members, mapping::Target, paths};

#[derive(Clone, Copy, ValueEnum)]
pub enum Preset {
    /// AWS CloudTrail delivery files
    Cloudtrail,
    /// Kubernetes audit logs
    Kubernetes,
}

impl Preset {
    /// The paths that may give a field; the first that has a value does.
    pub fn paths(self, target: Target) -> &'static [&'static str] {
        let Target::Field(field) = target else {
            return match self {
                Self::Cloudtrail => &["eventTime"],
                Self::Kubernetes => &["stageTimestamp", "requestReceivedTimestamp", "timestamp"],
            };
        };
        match (self, field) {
            (Self::Cloudtrail, Field::Id) => &["eventID"],
            (Self::Cloudtrail, Field::Action) => &["eventName"],
            (Self::Cloudtrail, Field::Source) => &["eventSource"],
            (Self::Cloudtrail, Field::ActorId) => &[
                "userIdentity.arn",
                "userIdentity.invokedBy",
                "userIdentity.principalId",
                "userIdentity.userName",
            ],
            (Self::Cloudtrail, Field::ActorName) => &["userIdentity.userName"],
            (Self::Cloudtrail, Field::ActorType) => &["userIdentity.type"],
            (Self::Cloudtrail, Field::Ip) => &["sourceIPAddress"],
            (Self::Cloudtrail, Field::ResourceType) => &["resources.0.type"],
            (Self::Cloudtrail, Field::ResourceId) => &["resources.0.ARN"],
            (Self::Cloudtrail, Field::CorrelationId) => &["requestID"],
            (Self::Cloudtrail, Field::Reason) => &["errorMessage"],
            (Self::Kubernetes, Field::Id | Field::CorrelationId) => &["auditID"],
            (Self::Kubernetes, Field::Action) => &["verb"],
            (Self::Kubernetes, Field::ActorId) => &["user.username"],
            (Self::Kubernetes, Field::Ip) => &["sourceIPs.0"],
            (Self::Kubernetes, Field::OnBehalfOf) => &["impersonatedUser.username"],
            (Self::Kubernetes, Field::ResourceType) => &["objectRef.resource"],
            (Self::Kubernetes, Field::ResourceId) => &["objectRef.name"],
            (Self::Kubernetes, Field::Reason) => &["responseStatus.message"],
            (_, Field::UserAgent) => &["userAgent"],
            _ => &[],
        }
    }

    /// Sets the fields that follow from others, unless the user has `mapped` them.
    pub fn derive(
        self,
        mut event: Event,
        members: &Members,
        mapped: impl Fn(Field) -> bool,
    ) -> Result<Event> {
        let text = |path| {
            let value = paths::find(members, path)?
                .map(|(_, value)| value)
                .filter(|value| !value.is_null());
            anyhow::Ok(value.map(|value| value.to_text().into_owned()))
        };
        let outcome = match self {
            Self::Cloudtrail => match text("errorCode")? {
                Some(code)
                    if ["AccessDenied", "Unauthorized", "Forbidden"]
                        .iter()
                        .any(|word| code.contains(word)) =>
                {
                    Outcome::Denied
                }
                Some(_) => Outcome::Failure,
                None if text("responseElements.ConsoleLogin")?.as_deref() == Some("Failure") => {
                    Outcome::Failure
                }
                None => Outcome::Success,
            },
            Self::Kubernetes => {
                // A request is logged once for each stage, always with the same audit id.
                let stage = text("stage")?
                    .filter(|stage| stage != "ResponseComplete" && !mapped(Field::Id));
                if let Some(id) =
                    event.get(Field::Id).zip(stage).map(|(id, stage)| format!("{id}:{stage}"))
                {
                    event = event.id(id);
                }
                match text("responseStatus.code")?.and_then(|code| code.parse::<u16>().ok()) {
                    None => Outcome::Pending,
                    Some(401 | 403) => Outcome::Denied,
                    Some(500..) => Outcome::Error,
                    Some(400..) => Outcome::Failure,
                    Some(_) => Outcome::Success,
                }
            }
        };
        Ok(if mapped(Field::Outcome) { event } else { event.outcome(outcome) })
    }
}
