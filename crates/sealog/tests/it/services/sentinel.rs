//! Azure Monitor's Logs Ingestion API and Entra's tokens, against a stand-in.

use std::time::Duration;

use sealog::{Field, RingStore, Timestamp};
use sealog_testkit::FixedClock;

use super::*;

#[derive(Default)]
struct Azure {
    rows: Vec<Value>,
    issued: u32,
    /// Tokens up to this one have been revoked.
    revoked: u32,
}

fn ingest(azure: &mut Azure, asked: Asked) -> (Status, String) {
    let uri = asked.head.uri.to_string();
    if uri == "/tenant-1/oauth2/v2.0/token" {
        let form = format!(
            "grant_type=client_credentials&client_id=app&client_secret={TOKEN}%26&scope=https%3A%2F%2Fmonitor.azure.com%2F.default"
        );
        if asked.text() != form {
            let said = json!({ "error": "invalid_client", "error_codes": [7000215], "error_description": asked.text() });
            return (Status::UNAUTHORIZED, said.to_string());
        }
        azure.issued += 1;
        return (
            Status::OK,
            json!({ "access_token": azure.issued.to_string(), "expires_in": 3599 }).to_string(),
        );
    } else if uri
        .starts_with("/identity?api-version=2018-02-01&resource=https%3A%2F%2Fmonitor.azure.com")
    {
        assert_eq!(asked.header("metadata"), "true");
        azure.issued += 1;
        return (
            Status::OK,
            json!({ "access_token": azure.issued.to_string(), "expires_in": "0" }).to_string(),
        );
    }
    let token: u32 =
        asked.header("authorization").strip_prefix("Bearer ").unwrap().parse().unwrap();
    if token <= azure.revoked {
        return (Status::UNAUTHORIZED, String::new());
    } else if uri != "/dataCollectionRules/dcr-1/streams/Custom-Sealog?api-version=2023-01-01" {
        return (Status::BAD_REQUEST, json!({ "error": { "code": "InvalidStream" } }).to_string());
    }
    assert!(asked.body.len() <= 1 << 20);
    let manual = include_str!("../../../../../docs/destinations.md");
    for row in serde_json::from_slice::<Vec<Value>>(&asked.body).unwrap() {
        assert!(row["TimeGenerated"].is_string());
        for (column, value) in row.as_object().unwrap() {
            assert!(
                !["id", "TenantId", "Type", "Title"].contains(&&**column)
                    && manual.contains(column),
                "{column}"
            );
            assert!(value.as_str().is_none_or(|text| text.len() <= 64 << 10));
        }
        azure.rows.push(row);
    }
    (Status::NO_CONTENT, String::new())
}

#[tokio::test]
async fn sentinel_renews_its_token_and_has_no_field_cut() {
    let (azure, log) = (StandIn::start(ingest).await, filled(1200).await);
    log.append(sized(70_000)).await.unwrap();
    let with_secret = |secret: &str| {
        AzureCredential::client_secret("tenant-1", "app", secret).endpoint(azure.endpoint(""))
    };
    let to = |stream, credential| Sentinel::new(azure.endpoint(""), "dcr-1", stream, credential);
    let secret = format!("{TOKEN}&");
    assert!(
        first_failure(&log, to("Custom-Sealog", with_secret(TOKEN)))
            .await
            .contains("invalid_client, AADSTS7000215")
    );
    assert!(
        first_failure(&log, to("Custom-Other", with_secret(&secret)))
            .await
            .contains("InvalidStream")
    );

    let sentinel = Arc::new(to("Custom-Sealog", with_secret(&secret)));
    assert_eq!((sent(&log, sentinel.clone()).await.shortened, azure.state().issued), (1, 2));
    azure.state().revoked = 2;
    log.append(
        Field::ALL
            .iter()
            .skip(7)
            .take(14)
            .fold(event(1202), |event, field| event.with(*field, "x")),
    )
    .await
    .unwrap();
    sent(&log, sentinel).await;
    let managed = AzureCredential::managed_identity(None).endpoint(azure.endpoint("/identity"));
    let sentinel = Arc::new(to("Custom-Sealog", managed));
    for number in [1203, 1204] {
        log.append(event(number)).await.unwrap();
        sent(&log, sentinel.clone()).await;
    }
    let azure = azure.state();
    let copy = lines_of(azure.rows.iter().rev().map(|row| &row["Line"]));
    let report = verify_text(&copy, trusting_key().unordered().partial());
    assert!(report.is_valid() && report.entries == 1204 && azure.issued == 5, "{report}");
    assert_eq!(copy.matches("\"parts_left_out\":true").count(), 1);
}

#[tokio::test]
async fn cloud_follows_from_the_host_unless_the_audience_is_given() {
    let credential = || AzureCredential::client_secret("tenant-1", "app", TOKEN);
    // Nothing is sent.
    for (ending, credential, audience, authority) in [
        ("com", credential(), "monitor.azure.com", "login.microsoftonline.com"),
        ("us", credential(), "monitor.azure.us", "login.microsoftonline.us"),
        ("cn.", credential(), "monitor.azure.cn", "login.chinacloudapi.cn"),
        (
            "test",
            credential().audience("https://monitor.azure.us/"),
            "monitor.azure.us",
            "login.microsoftonline.us",
        ),
    ] {
        let endpoint = Endpoint::new(&format!("https://a.ingest.monitor.azure.{ending}")).unwrap();
        let shown = format!("{:?}", Sentinel::new(endpoint, "dcr-1", "Custom-Sealog", credential));
        let expected =
            format!("audience: \"https://{audience}\", authority: \"https://{authority}\"");
        assert!(shown.contains(&expected), "{shown}");
    }
}

#[tokio::test]
async fn auxiliary_table_gets_half_an_hour_in_each_request() {
    let azure = StandIn::start(|(copy, rejections): &mut (String, u32), asked| {
        if asked.head.uri.path().ends_with("/token") {
            assert!(asked.text().ends_with("monitor.azure.us%2F.default"));
            return (Status::OK, json!({ "access_token": "1" }).to_string());
        }
        let rows: Vec<Value> = serde_json::from_slice(&asked.body).unwrap();
        let time =
            |row: &Value| row["TimeGenerated"].as_str().unwrap().parse::<Timestamp>().unwrap();
        let times = rows.iter().map(|row| time(row).unix_micros());
        if times.clone().max().unwrap() - times.min().unwrap() > 30 * 60_000_000 {
            *rejections += 1;
            let said = json!({ "error": { "code": "RecordsTimeRangeIsMoreThan30Minutes" } });
            return (Status::BAD_REQUEST, said.to_string());
        }
        *copy += &lines_of(rows.iter().map(|row| &row["Line"]));
        (Status::NO_CONTENT, String::new())
    })
    .await;
    let clock = FixedClock::new("2026-03-01T09:00:00Z".parse::<Timestamp>().unwrap());
    let log = signed(RingStore::new()).clock(clock.clone()).open().await.unwrap();
    for number in 1..=40 {
        log.append(event(number)).await.unwrap();
        clock.advance(Duration::from_mins(7));
    }
    let credential = AzureCredential::client_secret("tenant-1", "app", TOKEN)
        .endpoint(azure.endpoint(""))
        .audience("https://monitor.azure.us");
    sent(&log, Sentinel::new(azure.endpoint(""), "dcr-1", "Custom-Sealog", credential)).await;
    let (copy, rejections) = &*azure.state();
    let report = verify_text(copy, trusting_key());
    assert_eq!((report.is_valid(), report.entries, *rejections), (true, 40, 1));
}
