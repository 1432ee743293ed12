//! Ready-made events, whose actions, categories and resource types stay the same in every release.
//!
//! Each gives an [`Event`] to add to, and is [`best_effort`](Event::best_effort). Those that name no
//! actor take their context's.
//!
//! ```
//! use sealog::{Field, Outcome, events};
//!
//! let event = events::login("ann", Outcome::Failure).reason("wrong password");
//! assert_eq!(event.get(Field::Action), Some("auth.login"));
//! ```

use sealog_core::{Category, Event, Outcome, Severity};

fn event(action: &str, category: Category, outcome: Outcome, severity: Severity) -> Event {
    Event::new(action).category(category).outcome(outcome).severity(severity).best_effort()
}

fn attempt(action: &str, user: &str, outcome: Outcome) -> Event {
    let severity = if outcome == Outcome::Success { Severity::Low } else { Severity::Medium };
    event(action, Category::Authentication, outcome, severity).subject(user)
}

/// `auth.login`: someone has tried to log in as this user.
pub fn login(user: impl AsRef<str>, outcome: Outcome) -> Event {
    attempt("auth.login", user.as_ref(), outcome).actor(user)
}

/// `auth.logout`.
pub fn logout(user: impl AsRef<str>) -> Event {
    attempt("auth.logout", user.as_ref(), Outcome::Success).actor(user)
}

/// `auth.token_refresh`.
pub fn token_refresh(user: impl AsRef<str>, outcome: Outcome) -> Event {
    attempt("auth.token_refresh", user.as_ref(), outcome).actor(user)
}

/// `auth.password_reset`, of this user's password. The actor may be someone else.
pub fn password_reset(user: impl AsRef<str>, outcome: Outcome) -> Event {
    attempt("auth.password_reset", user.as_ref(), outcome)
}

/// `session.started`. Give a name for the session, never its cookie.
pub fn session_started(user: impl AsRef<str>, session: impl AsRef<str>) -> Event {
    attempt("session.started", user.as_ref(), Outcome::Success).actor(user).session(session)
}

/// `session.ended`.
pub fn session_ended(user: impl AsRef<str>, session: impl AsRef<str>) -> Event {
    attempt("session.ended", user.as_ref(), Outcome::Success).actor(user).session(session)
}

/// `agent.toggled`, with `{"enabled":…}` as `old` and `new`.
pub fn agent_toggled(agent: impl AsRef<str>, is_enabled: bool) -> Event {
    let state = |is_enabled| std::collections::BTreeMap::from([("enabled", is_enabled)]);
    event("agent.toggled", Category::ConfigurationChange, Outcome::Success, Severity::Medium)
        .resource("agent", agent)
        .change(state(!is_enabled), state(is_enabled))
}

/// `agent.decision`, with the agent as its actor and the decision as its summary.
pub fn agent_decision(agent: impl AsRef<str>, decision: impl AsRef<str>) -> Event {
    event("agent.decision", Category::System, Outcome::Success, Severity::Low)
        .actor(agent)
        .actor_type("agent")
        .summary(decision)
}

/// `tool.executed`.
pub fn tool_executed(tool: impl AsRef<str>, outcome: Outcome) -> Event {
    event("tool.executed", Category::Integration, outcome, Severity::Low).resource("tool", tool)
}

/// `detector.result`, with the detector as its source. A clean result has [`Severity::None`], and
/// shows that the check has run.
pub fn detector_result(
    detector: impl AsRef<str>,
    severity: Severity,
    summary: impl AsRef<str>,
) -> Event {
    event("detector.result", Category::Security, Outcome::Success, severity)
        .source(detector)
        .summary(summary)
}

macro_rules! on_a_resource {
    ($($name:ident($kind:ident): $action:literal, $category:ident, $outcome:ident, $severity:ident;)+) => {$(
        #[doc = concat!("`", $action, "`, on a resource of the type `", stringify!($kind), "`.")]
        pub fn $name($kind: impl AsRef<str>) -> Event {
            event($action, Category::$category, Outcome::$outcome, Severity::$severity)
                .resource(stringify!($kind), $kind)
        }
    )+};
}

on_a_resource! {
    permission_denied(permission): "permission.denied", Authorization, Denied, Medium;
    secret_accessed(secret): "secret.accessed", Security, Success, Medium;
    policy_veto(policy): "policy.veto", Authorization, Denied, High;
    user_created(user): "user.created", Administrative, Success, Medium;
    user_modified(user): "user.modified", Administrative, Success, Medium;
    user_deleted(user): "user.deleted", Administrative, Success, Medium;
    group_created(group): "group.created", Administrative, Success, Medium;
    group_modified(group): "group.modified", Administrative, Success, Medium;
    group_deleted(group): "group.deleted", Administrative, Success, Medium;
    role_created(role): "role.created", Administrative, Success, Medium;
    role_modified(role): "role.modified", Administrative, Success, Medium;
    role_deleted(role): "role.deleted", Administrative, Success, Medium;
    config_loaded(config): "config.loaded", ConfigurationChange, Success, Low;
    config_committed(config): "config.committed", ConfigurationChange, Success, Medium;
    config_restored(config): "config.restored", ConfigurationChange, Success, Medium;
    command_issued(command): "command.issued", System, Pending, Low;
    command_acknowledged(command): "command.acknowledged", System, Success, Low;
    command_failed(command): "command.failed", System, Failure, Medium;
    command_timed_out(command): "command.timed_out", System, Error, Medium;
    agent_profile_created(agent_profile): "agent_profile.created", ConfigurationChange, Success, Medium;
    agent_profile_modified(agent_profile): "agent_profile.modified", ConfigurationChange, Success, Medium;
    report_generated(report): "report.generated", DataAccess, Success, Low;
    report_delivered(report): "report.delivered", DataAccess, Success, Low;
    report_failed(report): "report.failed", DataAccess, Failure, Medium;
    report_accessed(report): "report.accessed", DataAccess, Success, Low;
    sandbox_created(sandbox): "sandbox.created", Administrative, Success, Low;
    sandbox_switched(sandbox): "sandbox.switched", Administrative, Success, Low;
    sandbox_deleted(sandbox): "sandbox.deleted", Administrative, Success, Medium;
}
