//! Members that may feed the other fields. A dry run shows them, and nothing takes them unasked.

use sealog::Field;

use super::{Members, Target, is_given, paths};
use crate::input::labels::{self, Meaning};

/// Each field with the names that other systems give it, the likeliest first.
const NAMES: [(Field, &str); 11] = [
    (Field::ActorId, "userid username useremail email user"),
    (
        Field::Id,
        "eventid recordid identity uuid eventdataid logid auditid insertid documentid cursor",
    ),
    (Field::Outcome, "outcome result resultstatus status success succeeded"),
    (Field::Severity, "level loglevel errorseverity priority"),
    (
        Field::Ip,
        "ip ipaddress clientip sourceip sourceipaddress calleripaddress callerip remoteip \
         remoteaddr remoteaddress ipaddr clientaddr",
    ),
    (Field::UserAgent, "useragent rawuseragent callersupplieduseragent ua"),
    (Field::Session, "sessionid externalsessionid"),
    (Field::ResourceType, "objecttype entitytype targettype tablename"),
    (Field::ResourceId, "objectid entityid targetid resourcename"),
    (Field::CorrelationId, "requestid traceid transactionid"),
    (Field::Summary, "displaymessage message description"),
];

/// For each field that `is_free`, the path of a member that may feed it.
pub fn find(unused: &Members, is_free: impl Fn(Field) -> bool) -> Vec<(Target, String)> {
    let mut leaves = paths::leaves(unused, 4);
    // An address or id in one of these is the server's or the credential's.
    let is_other =
        |path: &str| ["local.", "server.", "auth."].iter().any(|it| path.starts_with(it));
    leaves.retain(|(path, value)| is_given(value) && !is_other(path));
    leaves.sort_by_key(|(path, _)| path.matches('.').count());
    let suggestion = |(field, names): (Field, &str)| {
        let fits = |known: &str, (path, value): &(String, sealog::Json)| {
            // An id must be the event's own, not that of something inside it.
            let name = path.rsplit('.').next().filter(|_| field != Field::Id).unwrap_or(path);
            let is_unknown =
                || matches!(labels::meaning(field, &value.to_text(), &[]), Meaning::Unknown(_));
            paths::letters(name) == known && !(labels::is_label(field) && is_unknown())
        };
        let found = names.split(' ').find_map(|known| leaves.iter().find(|leaf| fits(known, leaf)));
        Some((Target::Field(field), found?.0.clone()))
    };
    NAMES.into_iter().filter(|(field, _)| is_free(*field)).filter_map(suggestion).collect()
}
