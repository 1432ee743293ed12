//! Who is let in.

use super::*;

#[test]
fn only_a_current_token_of_the_right_key_and_audience_is_taken() {
    let shell = shell();
    let served = Served::start(&shell, SIGNED);
    let claims = json!({ "aud": "sealog", "sub": "ann", "exp": unix_now() + 600, "scope": "read", "tenants": "*" });
    let unsigned = jwt(&json!({ "alg": "none" }), &claims, SECRET);
    for (refused, cause) in [
        (String::new(), "Authorization: Bearer"),
        ("garbage".into(), "not a JWT"),
        (jwt(&json!({ "alg": "HS256" }), &claims, &SECRET.to_uppercase()), "not signed with"),
        (unsigned[..=unsigned.rfind('.').unwrap()].into(), "not signed with"),
        (unsigned, "must name HS256"),
        (jwt(&json!({ "alg": "HS256", "crit": ["b64"] }), &claims, SECRET), "crit"),
        (token(json!({ "exp": unix_now() - 1 })), "expired"),
        (token(json!({ "exp": null })), "\"exp\""),
        (token(json!({ "exp": "never" })), "\"exp\""),
        (token(json!({ "nbf": unix_now() + 300 })), "not valid yet"),
        (token(json!({ "aud": "shop" })), "\"aud\""),
        (token(json!({ "aud": null })), "\"aud\""),
        (token(json!({ "sub": null })), "\"sub\""),
        (token(json!({ "tenants": "acme" })), "\"tenants\""),
        (token(json!({ "actor": "ann" })), "\"actors\""),
        (token(json!({ "categories": ["gossip"] })), "\"categories\""),
    ] {
        served.client(&refused).get("/v1/entries").refused(401, cause);
        served.client(&refused).post(r#"{"action":"a"}"#).refused(401, cause);
    }
    let good =
        token(json!({ "aud": ["shop", "sealog"], "exp": 1e300, "iss": "shop", "nbf": unix_now() }));
    assert_eq!(served.client(&good).count(""), 0);
    served.client("").get(&format!("/v1/entries?access_token={good}")).refused(401, "Bearer");
    assert!(!String::from_utf8(shell.read("stderr")).unwrap().contains(&good));
}

#[test]
fn every_route_of_the_openapi_document_needs_a_token_with_its_scope_and_a_tenant() {
    let shell = shell();
    let served = Served::start(&shell, SIGNED);
    let document = served.client("").get("/openapi.json").json(200);
    for (path, methods) in document["paths"].as_object().unwrap() {
        let method = methods.as_object().unwrap().keys().next().unwrap().to_uppercase();
        let ask =
            |token: &str| Reply::from(served.client(token).send(&method, path, &[], "{}").unwrap());
        if path == "/healthz" {
            ask("").ok();
            continue;
        }
        ask("").refused(401, "token");
        if path != "/v1/session" {
            let other_scope = if method == "POST" { "read" } else { "append" };
            ask(&token(json!({ "scope": other_scope }))).refused(403, "scope");
            ask(&token(json!({ "scope": null }))).refused(403, "scope");
            ask(&token(json!({ "tenants": null }))).refused(403, "no tenant");
            ask(&token(json!({ "tenants": [] }))).refused(403, "no tenant");
        }
    }
    served.admin().get("/v1/erase").refused(404, "no such route");
    served.admin().get("/v1/events").refused(405, "method");
}

#[test]
fn the_command_prints_tokens_that_the_server_takes() {
    let shell = shell();
    let served = Served::start(&shell, SIGNED);
    let make = |flags| shell.run(&format!("token --token-key secret --name bo {flags}"));
    let session = |flags| served.client(make(flags).ok().trim()).get("/v1/session").json(200);
    let limited = session("--scope read --tenant a --tenant b --ttl 1h");
    let seen = ["subject", "scopes", "tenants"].map(|name| limited[name].clone());
    assert_eq!(seen, [json!("bo"), json!(["read"]), json!(["a", "b"])]);
    assert_eq!(limited["keys"][0].as_str().unwrap().as_bytes(), shell.read("k.pub").trim_ascii());
    assert_eq!(session("--scope read append --all-tenants")["tenants"], "*");
    make("--scope read").refused("--all-tenants");
    make("--scope read --tenant a --all-tenants").refused("either");
    make("--scope erase --all-tenants").refused("read or append");
    for (content, cause) in
        [("short\n".into(), "at least 32 bytes"), (format!("\u{feff}{SECRET}"), "byte-order mark")]
    {
        shell.write("secret", content);
        make("--scope read --all-tenants").refused(cause);
    }
}

#[test]
fn without_a_token_key_it_serves_only_this_machine_and_the_holder_of_its_link() {
    let shell = shell();
    shell.run("serve --listen 0.0.0.0:0").refused("--token-key");
    let served = Served::start(&shell, "");
    let client = served.client(served.link.split_once("/#token=").unwrap().1);
    client.post(r#"{"action":"a"}"#).json(201);
    served.admin().get("/v1/entries").refused(401, "not signed");
    for (host, status) in
        [("localhost:1", 200), ("[::1]", 200), ("evil.test", 403), ("127.0.0.1.evil.test", 403)]
    {
        let reply = Reply::from(client.send("GET", "/v1/count", &[("host", host)], "").unwrap());
        assert_eq!(reply.status, status, "{host}");
    }
}

#[test]
fn further_claims_narrow_reading_and_appending() {
    let shell = shell();
    let served = Served::start(&shell, SIGNED);
    let events = json!([
        { "id": "1", "action": "a", "actor": "ann", "category": "security", "resource_type": "order", "resource_id": "7" },
        { "id": "2", "action": "a", "actor": "bo", "classification": "public", "resource_type": "order", "resource_id": "8" },
        { "id": "3", "action": "a", "resource_type": "user", "resource_id": "7" },
    ]);
    served.admin().post(&events).json(201);
    for (claims, allowed) in [
        (json!({ "actors": ["ann"] }), &["1"][..]),
        (json!({ "actors": [] }), &[]),
        (json!({ "categories": ["security"] }), &["1"]),
        (json!({ "classifications": ["public"] }), &["2"]),
        (json!({ "resource_types": ["order"] }), &["1", "2"]),
        (json!({ "resources": [{ "type": "user", "id": "7" }] }), &["3"]),
    ] {
        let client = served.client(&token(claims.clone()));
        assert_eq!(
            ids(&client.get("/v1/entries?order=oldest").json(200)["entries"]),
            allowed,
            "{claims}"
        );
        assert_eq!(client.count(""), allowed.len() as u64);
        assert_eq!(client.get("/v1/export").ok().lines().count(), allowed.len());
        assert_eq!(client.get("/v1/export?format=csv").ok().lines().count(), allowed.len() + 1);
        client.get("/v1/status").refused(403, "all entries");
        for event in events.as_array().unwrap() {
            let id = event["id"].as_str().unwrap();
            let statuses =
                [client.get(&format!("/v1/entry?id={id}")).status, client.post(event).status];
            assert_eq!(
                statuses,
                if allowed.contains(&id) { [200, 201] } else { [404, 403] },
                "{claims}"
            );
        }
    }
}
