//! `GET /v1/stream`.

use std::collections::HashSet;

use super::*;

fn event(tenant: impl ToString, id: impl ToString) -> Value {
    json!({ "action": "pay", "tenant": tenant.to_string(), "id": id.to_string() })
}

#[test]
fn a_stream_gives_what_is_new_and_matches_from_any_process() {
    let shell = shell();
    let served = Served::start(&shell, SIGNED);
    served.admin().post(event("a", "old")).json(201);
    let mut events = Events::open(&served.admin(), "q=action:pay&proofs=true", "");
    served.admin().post(json!([{ "action": "other", "tenant": "a" }, event("a", "own")])).json(201);
    assert_eq!(
        events.block().unwrap(),
        ("evidence".into(), r#"{"handovers":[],"evidence":[]}"#.into())
    );
    let entry = events.next().unwrap();
    assert_eq!(
        entry,
        served.admin().get("/v1/entry?tenant=a&id=own&proofs=true").json(200)["entry"]
    );
    shell.pipe(event("new", "foreign").to_string(), "append --signing-key k").ok();
    assert_eq!(events.ids(1), ["foreign"]);
}

#[test]
fn a_stream_resumes_after_any_of_its_events_also_on_another_server() {
    let shell = shell();
    let served = Served::start(&shell, SIGNED);
    served.admin().post(json!([event("a", "old"), event("c", "old")])).json(201);
    let mut events = Events::open(&served.admin(), "", "");
    let mut positions = vec![events.last_id().to_owned()];
    served
        .admin()
        .post(json!(["a1", "a2", "b1", "b2", "c1"].map(|id| event(&id[..1], id))))
        .json(201);
    let mut all = Vec::new();
    for _ in 0..5 {
        all.extend(events.ids(1));
        positions.push(events.last_id().into());
    }
    drop(served);
    let served = Served::start(&shell, SIGNED);
    served.admin().post(event("d", "d1")).json(201);
    all.push("d1".into());
    for (passed, position) in positions.iter().enumerate() {
        assert_eq!(Events::open(&served.admin(), "", position).ids(6 - passed), all[passed..]);
    }
    let refused = served.admin().send("GET", "/v1/stream", &[("last-event-id", "17")], "");
    Reply::from(refused.unwrap()).refused(400, "Last-Event-ID");
}

#[test]
fn a_stream_of_hundreds_of_tenants_skips_nothing_and_has_short_ids() {
    let shell = shell();
    let served = Served::start(&shell, SIGNED);
    let round = |name: &str| Value::from_iter((0..300).map(|n| event(n, format!("{name}{n}"))));
    served.admin().post(round("old")).json(201);
    let mut events = Events::open(&served.admin(), "", "");
    served.admin().post(round("new")).json(201);
    let mut seen: HashSet<_> = events.ids(200).into_iter().collect();
    assert!(events.last_id().len() < 3000);
    served.admin().post(round("late")).json(201);
    served.admin().post(event("zz", "end")).json(201);
    let mut events = Events::open(&served.admin(), "", events.last_id());
    while !seen.contains("end") {
        seen.extend(events.ids(1));
    }
    assert!(
        (0..300).all(|n| seen.contains(&format!("new{n}")) && seen.contains(&format!("late{n}")))
    );
}

#[test]
fn a_stream_ends_when_its_token_expires() {
    let shell = shell();
    let served = Served::start(&shell, SIGNED);
    let client = served.client(&token(json!({ "exp": unix_now() + 5 })));
    assert_eq!(Events::open(&client, "", "").next(), None);
    client.get("/v1/stream").refused(401, "expired");
}
