//! OpenTelemetry logs, against a stand-in with the official types and against a real collector.

use std::io::Read;

use opentelemetry_proto::tonic::{
    collector::logs::v1::{
        ExportLogsPartialSuccess, ExportLogsServiceRequest, ExportLogsServiceResponse,
    },
    common::v1::any_value,
    logs::v1::LogRecord,
};
use prost::Message;
use sealog::{Clock, Severity, SystemClock};

use super::*;

fn decode(asked: &Asked) -> ExportLogsServiceRequest {
    let mut plain = Vec::new();
    flate2::read::GzDecoder::new(&*asked.body).read_to_end(&mut plain).unwrap();
    ExportLogsServiceRequest::decode(&*plain).unwrap()
}

fn records_in(asked: &Asked) -> Vec<LogRecord> {
    let scopes = decode(asked).resource_logs.into_iter().flat_map(|logs| logs.scope_logs);
    scopes.flat_map(|scope| scope.log_records).collect()
}

fn body(record: &LogRecord) -> String {
    let value = record.body.clone().unwrap().value.unwrap();
    let any_value::Value::StringValue(line) = value else { unreachable!("{value:?}") };
    line + "\n"
}

#[tokio::test]
async fn otlp_decodes_with_the_official_types() {
    let collector = StandIn::start(|(records, attempts): &mut (Vec<LogRecord>, u32), asked| {
        assert!(asked.head.uri == "/v1/logs" && asked.header("content-encoding") == "gzip");
        let mut logs = decode(&asked).resource_logs.remove(0);
        assert!(format!("{:?}", logs.resource).contains("shop"));
        *attempts += 1;
        let rejected_log_records = match attempts {
            1 => return (Status::SERVICE_UNAVAILABLE, Vec::new()),
            3 => return (Status::INTERNAL_SERVER_ERROR, Vec::new()),
            5 => 1,
            _ => 0,
        };
        records.extend(
            logs.scope_logs.remove(0).log_records.into_iter().skip(rejected_log_records as usize),
        );
        let partial_success = Some(ExportLogsPartialSuccess {
            rejected_log_records,
            error_message: "a warning".into(),
        });
        (Status::OK, ExportLogsServiceResponse { partial_success }.encode_to_vec())
    })
    .await;
    let (log, to) = (filled(0).await, || Otlp::new(collector.endpoint("")).service_name("shop"));
    let time: sealog::Timestamp = "2026-03-01T09:00:00.000001Z".parse().unwrap();
    log.append_batch(
        (1..)
            .zip([
                Severity::None,
                Severity::Low,
                Severity::Medium,
                Severity::High,
                Severity::Critical,
            ])
            .map(|(n, severity)| event(n).severity(severity).time(time)),
    )
    .await
    .unwrap();
    sent(&log, to()).await;
    for number in [6, 7] {
        log.append(event(number)).await.unwrap();
        assert_eq!(undelivered(&sent(&log, to()).await), [(6, number)]);
    }
    log.resend_undelivered("it").await.unwrap();
    assert!(sent(&log, to()).await.undelivered.is_empty());

    let (records, attempts) = &*collector.state();
    let numbers: Vec<_> = records.iter().take(5).map(|record| record.severity_number).collect();
    assert_eq!((&*numbers, *attempts), (&[9, 9, 13, 17, 21][..], 7));
    assert_eq!(
        (records[0].time_unix_nano, &*records[0].event_name),
        (1_772_355_600_000_001_000, "login")
    );
    let value = |key| {
        records[1]
            .attributes
            .iter()
            .find(|one| one.key == key)
            .unwrap()
            .value
            .clone()
            .unwrap()
            .value
            .unwrap()
    };
    assert_eq!(
        [value("sealog.seq"), value("sealog.actor_id")],
        [any_value::Value::IntValue(2), any_value::Value::StringValue("user-2".into())]
    );
    let report =
        verify_text(records.iter().map(body).collect::<String>(), trusting_key().unordered());
    assert!(report.is_valid() && report.entries == 7, "{report}");
}

#[tokio::test]
async fn real_collector_passes_on_a_copy_that_verifies() {
    let backend =
        StandIn::start(|all: &mut Vec<LogRecord>, asked| all.extend(records_in(&asked))).await;
    let Some(collector) = xtask::OtlpCollector::start(backend.port).unwrap() else { return };
    let log = filled(2000).await;
    log.append(sized(300_000).summary("é\n\u{2028}")).await.unwrap();
    let to = configured(&format!("otlp+{}", collector.url)).await.unwrap();
    assert_eq!(log.forward(&to).await.unwrap().delivered, 2001);
    until(async || {
        let copy: String = backend.state().iter().map(body).collect();
        let is_all = copy.contains("upload") && copy.contains("\\n2001\\n");
        is_all && verify_text(copy, trusting_key().unordered()).is_valid()
    })
    .await;
    assert_eq!(backend.state().iter().filter(|record| record.event_name == "login").count(), 2000);
    let elsewhere = Otlp::new(Endpoint::new(&format!("{}/wrong", collector.url)).unwrap());
    assert!(first_failure(&log, elsewhere).await.contains("404"));
}

#[tokio::test]
async fn receiver_that_refuses_old_records_takes_them_by_their_sending_time() {
    let loki = StandIn::start(|all: &mut Vec<LogRecord>, asked| {
        let oldest = (SystemClock.now().unix_micros() as u64 - 3_600_000_000) * 1000;
        let (old, new): (Vec<_>, _) =
            records_in(&asked).into_iter().partition(|record| record.time_unix_nano < oldest);
        all.extend(new);
        if old.is_empty() { Status::NO_CONTENT } else { Status::BAD_REQUEST }
    })
    .await;
    let (log, url) = (filled(2).await, format!("otlp+http://127.0.0.1:{}", loki.port));
    log.append(event(3).time("2020-01-02T03:04:05Z".parse::<sealog::Timestamp>().unwrap()))
        .await
        .unwrap();
    let status = log.forward(&configured(&url).await.unwrap()).await.unwrap().status;
    assert_eq!(undelivered(&status), [(3, 3)]);
    assert!(status.last_error.unwrap().contains("#time=sent"));

    let to = configured(&format!("{url}#time=sent")).await.unwrap();
    log.resend_undelivered(to.name()).await.unwrap();
    assert!(log.forward(&to).await.unwrap().status.undelivered.is_empty());
    let all = loki.state();
    let report = verify_text(all.iter().map(body).collect::<String>(), trusting_key().unordered());
    assert!(report.is_valid() && report.entries == 3, "{report}");
    assert!(
        all.iter().any(|record| format!("{:?}", record.attributes).contains("2020-01-02T03:04:05"))
    );
}

#[tokio::test]
async fn web_page_or_a_rejection_in_json_is_no_delivery() {
    let page = StandIn::start(|(): &mut (), _| axum::response::Html("<p>Sign in</p>")).await;
    let log = filled(2).await;
    assert!(first_failure(&log, Otlp::new(page.endpoint(""))).await.contains("web page"));
    let receiver = StandIn::start(|(): &mut (), asked| {
        let logins = records_in(&asked).into_iter().filter(|record| record.event_name == "login");
        json!({ "partialSuccess": { "rejectedLogRecords": logins.count().to_string() } })
            .to_string()
    })
    .await;
    assert_eq!(undelivered(&sent(&log, Otlp::new(receiver.endpoint(""))).await), [(1, 2)]);
}
