//! Where other systems' audit events keep what Sealog's fields hold.

use anyhow::Result;
use sealog::{Category, Event, Field, Json, Outcome};

use super::{Members, Target, paths};

#[derive(Clone, Copy)]
#[cfg_attr(feature = "command", derive(clap::ValueEnum))]
pub enum Preset {
    /// AWS CloudTrail events of every type
    Cloudtrail,
    /// Kubernetes audit logs
    Kubernetes,
    /// The detections that AI.Sentinel writes as NDJSON
    AiSentinel,
}

impl Preset {
    pub fn name(self) -> &'static str {
        match self {
            Self::Cloudtrail => "cloudtrail",
            Self::Kubernetes => "kubernetes",
            Self::AiSentinel => "ai-sentinel",
        }
    }

    /// The preset for a record that has members which only that system writes.
    pub fn recognise(members: &Members) -> Option<Self> {
        let has = |name: &str| members.iter().any(|(key, _)| key.eq_ignore_ascii_case(name));
        [
            (Self::Cloudtrail, ["eventVersion", "awsRegion"]),
            (Self::Cloudtrail, ["insightDetails", "eventID"]),
            (Self::Cloudtrail, ["CloudTrailEvent", "EventId"]),
            (Self::Kubernetes, ["auditID", "stage"]),
            (Self::AiSentinel, ["detectorId", "previousHash"]),
        ]
        .into_iter()
        .find_map(|(preset, names)| names.into_iter().all(has).then_some(preset))
    }

    /// The record itself, where it comes wrapped or coded.
    pub fn unwrap(self, mut members: Members) -> Members {
        match self {
            // `aws cloudtrail lookup-events` gives it as text, beside a summary of it.
            Self::Cloudtrail => {
                let text = members.iter().position(|(name, _)| name == "CloudTrailEvent");
                let inner =
                    text.and_then(|at| Some((at, paths::embedded(&members[at].1)?.members()?)));
                if let Some((at, mut inner)) = inner {
                    members.remove(at);
                    inner.extend(
                        Json::object(members).ok().map(|summary| ("lookup".into(), summary)),
                    );
                    return inner;
                }
            }
            // Its SQLite store, and JSON without a converter, have the severity's number.
            Self::AiSentinel => {
                for (_, value) in
                    members.iter_mut().filter(|(name, _)| paths::alike(name, "severity"))
                {
                    let labels = ["none", "low", "medium", "high", "critical"];
                    if let Some(label) =
                        value.to_text().parse().ok().and_then(|at: usize| labels.get(at))
                    {
                        *value = Json::string(label);
                    }
                }
            }
            Self::Kubernetes => {}
        }
        members
    }

    /// The paths that may give a field; the first that has a value does.
    pub fn paths(self, target: Target, no_detect: bool) -> Vec<&'static str> {
        let rare = if no_detect { &[] } else { self.rare_paths(target) };
        [self.usual_paths(target), rare].concat()
    }

    /// Where CloudTrail's Insights, aggregated and integration events differ from the others, and
    /// where it names an Identity Center user. The first release read none of
    /// these, so `--no-detect` does not.
    fn rare_paths(self, target: Target) -> &'static [&'static str] {
        let Self::Cloudtrail = self else { return &[] };
        let Target::Field(field) = target else { return &["timeWindow.windowStart"] };
        match field {
            Field::Action => &["insightDetails.eventName", "eventData.eventName", "eventType"],
            Field::Source => &["insightDetails.eventSource", "eventData.eventSource"],
            Field::ActorId => {
                &["userIdentity.onBehalfOf.userId", "eventData.userIdentity.principalId"]
            }
            Field::ActorType => &["eventData.userIdentity.type"],
            Field::Ip => &["eventData.sourceIPAddress"],
            Field::UserAgent => &["eventData.userAgent"],
            Field::Reason => &["eventData.errorMessage"],
            _ => &[],
        }
    }

    fn usual_paths(self, target: Target) -> &'static [&'static str] {
        let Target::Field(field) = target else {
            return match self {
                Self::Cloudtrail => &["eventTime"],
                Self::Kubernetes => &["stageTimestamp", "requestReceivedTimestamp", "timestamp"],
                Self::AiSentinel => &["timestamp"],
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
            (Self::AiSentinel, Field::Id) => &["id"],
            // Only a detection has this member. Its action is always the same.
            (Self::AiSentinel, Field::Action | Field::Source) => &["detectorId"],
            (Self::AiSentinel, Field::Severity) => &["severity"],
            (Self::AiSentinel, Field::Summary) => &["summary"],
            (Self::AiSentinel, Field::Session) => &["sessionId"],
            (Self::AiSentinel, _) => &[],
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
            // These sum up many calls, and so have no outcome of their own.
            Self::Cloudtrail if text("insightDetails")?.or(text("timeWindow")?).is_some() => {
                return Ok(event);
            }
            Self::AiSentinel => {
                event = if mapped(Field::Action) {
                    event
                } else {
                    event.with(Field::Action, "detector.result")
                };
                event = if mapped(Field::Category) {
                    event
                } else {
                    event.category(Category::Security)
                };
                Outcome::Success
            }
            Self::Cloudtrail => match text("errorCode")?.or(text("eventData.errorCode")?) {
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
