//! A token for one tenant gets nothing of another, not even its name.

use super::*;

const OTHER: &str = "rival-corp";

/// A log in which the other tenant has entries, a hold, an erasure and a destination.
fn two_tenants() -> (Shell, Served) {
    let shell = shell();
    let event = |tenant, n| {
        let (id, actor) = (format!("{tenant}-{n}"), format!("user-{n}@{tenant}"));
        json!({ "tenant": tenant, "id": id, "action": "pay", "actor": actor }).to_string() + "\n"
    };
    let events: String = (1..=3).flat_map(|n| [event("acme", n), event(OTHER, n)]).collect();
    shell.pipe(events, "append --signing-key k").ok();
    for command in [
        format!("erase --tenant {OTHER} --subject user-1@{OTHER} --yes"),
        format!("hold place --tenant {OTHER} --reason sued-by-{OTHER}"),
        format!("hold place --all-tenants --reason inquiry-into-{OTHER}"),
        format!("forward --to file:{OTHER}.ndjson"),
        format!("publish --to {OTHER}-kept"),
    ] {
        shell.run(&format!("{command} --signing-key k")).ok();
    }
    let served = Served::start(&shell, SIGNED);
    (shell, served)
}

#[test]
fn no_route_gives_anything_of_another_tenant() {
    let (_shell, served) = two_tenants();
    let (acme, admin) = (served.tenant("acme"), served.admin());
    let page = admin.get(&format!("/v1/entries?limit=1&q=tenant:{OTHER}")).json(200);
    let cursor = page["next"].as_str().unwrap();
    let asked = [
        ("/v1/entries?proofs=true".into(), 200),
        (format!("/v1/entries?cursor={cursor}"), 200),
        (format!("/v1/entries?q=id:{OTHER}-2"), 200),
        ("/v1/entries?q=tenant:rival*".into(), 200),
        ("/v1/entries?q=-tenant:acme".into(), 200),
        (format!("/v1/entries?q=tenant:{OTHER}"), 403),
        (format!("/v1/entries?q=tenant:acme tenant:{OTHER}"), 403),
        ("/v1/entries?q=tenant:absent".into(), 403),
        (format!("/v1/entry?id={OTHER}-2"), 404),
        (format!("/v1/entry?tenant={OTHER}&seq=2&proofs=true"), 403),
        (format!("/v1/entry?log=example.test/audit/{OTHER}&seq=2"), 404),
        ("/v1/count?by=tenant".into(), 200),
        ("/v1/count?by=actor".into(), 200),
        (format!("/v1/count?q=tenant:{OTHER}"), 403),
        ("/v1/export".into(), 200),
        ("/v1/export?q=action:sealog.*".into(), 200),
        ("/v1/export?format=csv".into(), 200),
        (format!("/v1/export?q=tenant:{OTHER}"), 403),
        (format!("/v1/stream?q=tenant:{OTHER}"), 403),
        ("/v1/checkpoint".into(), 200),
        (format!("/v1/checkpoint?tenant={OTHER}"), 403),
        ("/v1/consistency?from=1&to=3".into(), 200),
        (format!("/v1/consistency?tenant={OTHER}&from=1&to=3"), 403),
        ("/v1/handovers".into(), 200),
        ("/v1/session".into(), 200),
        ("/v1/status".into(), 200),
        (format!("/v1/status?tenant={OTHER}"), 403),
    ];
    for (path, status) in &asked {
        let reply = acme.get(path);
        assert!(
            reply.status == *status && !format!("{reply:?}").contains(OTHER),
            "{path}: {reply:?}"
        );
    }
    let document = admin.get("/openapi.json").json(200);
    for route in
        document["paths"].as_object().unwrap().keys().filter(|route| route.starts_with("/v1"))
    {
        let is_asked = asked.iter().any(|(path, _)| path.split('?').next() == Some(route));
        assert!(is_asked || route == "/v1/events", "{route} is not tried");
    }
    for path in ["/v1/entries", "/v1/count?by=tenant", "/v1/export", "/v1/status"] {
        assert!(admin.get(path).ok().contains(OTHER), "{path}");
    }
    assert_eq!([acme.count(""), acme.count("pay"), acme.count("-tenant:acme")], [3, 3, 0]);
}

#[test]
fn a_tenants_status_counts_only_its_own_entries() {
    let (_shell, served) = two_tenants();
    served
        .admin()
        .post(json!([{ "action": "a", "tenant": "acme" }, { "action": "a", "tenant": OTHER }]))
        .json(201);
    let [own, all] =
        [served.tenant("acme"), served.admin()].map(|one| one.get("/v1/status").json(200));
    let chain = &own["chains"][0];
    assert_eq!(
        [&chain["size"], &chain["published"][0]["through"], &own["holds"]],
        [&json!(4), &json!(3), &json!([])]
    );
    assert_eq!([&own["destinations"][0]["lag"], &all["destinations"][0]["lag"]], [1, 2]);
    assert_eq!(all["holds"].as_array().unwrap().len(), 2);
}

#[test]
fn events_go_to_the_tokens_tenant_and_to_no_other() {
    let (_shell, served) = two_tenants();
    let (acme, before) = (served.tenant("acme"), served.admin().count(""));
    acme.post(json!([{ "action": "a" }, { "action": "a", "tenant": OTHER }]))
        .refused(403, "event 2");
    served
        .client(&token(json!({ "tenants": ["acme", "birch"] })))
        .post(r#"{"action":"a"}"#)
        .refused(400, "name the tenant");
    assert_eq!(served.admin().count(""), before);
    // The other tenant's id is free here, so a conflict cannot show that it exists.
    let receipt =
        &acme.post(json!({ "action": "a", "id": format!("{OTHER}-2") })).json(201)["receipts"][0];
    assert!(receipt["tenant"] == "acme" && receipt["seq"] == 4, "{receipt}");
}

#[test]
fn another_tenants_stream_position_gives_nothing_of_that_tenant() {
    let (_shell, served) = two_tenants();
    let position = Events::open(&served.tenant(OTHER), "", "").last_id().to_owned();
    let mut events = Events::open(&served.tenant("acme"), "", &position);
    for tenant in [OTHER, "acme"] {
        served
            .admin()
            .post(json!({ "action": "a", "tenant": tenant, "id": format!("{tenant}-new") }))
            .json(201);
    }
    assert_eq!(events.ids(4), ["acme-1", "acme-2", "acme-3", "acme-new"]);
}
