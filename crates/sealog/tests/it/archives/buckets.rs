//! Buckets as people set them up: locked, with cold storage, and on Azure.

use sealog::Publication;

use super::*;

/// Archives, publishes, purges and verifies.
async fn whole_life(months: &Months, location: impl Fn(&str) -> Storage) {
    let archiving = Archiving::to(location("archives")).purge_after(Duration::ZERO);
    assert_eq!(months.archive(archiving.clone()).await.len(), 3);
    let publication = Publication::new().to(location("published"));
    for written in [1, 0] {
        let report = months.log.publish(&publication).await.unwrap();
        assert!(report.is_complete() && report.written == written, "{report:?}");
    }
    assert_eq!(months.log.purge_archived(&archiving, None).await.unwrap().entries, 30);
    let anchored = location("published").published().await.unwrap().anchor(trusting_key());
    let report = months.log.verify_with_archives(&location("archives"), anchored).await.unwrap();
    assert!(report.is_valid() && report.entries > 40, "{report}");
}

fn assert_names_cold_file(error: &sealog::Error, file: &str) {
    let said = format!("://{file} is in cold storage");
    assert!(error.kind() == ErrorKind::Remote && error.to_string().contains(&said), "{error}");
}

#[tokio::test]
async fn bucket_with_a_default_retention_takes_files_with_their_checksums() {
    let Some(server) = xtask::S3::start("plain").unwrap() else { return };
    server.add_locked_bucket("locked").unwrap();
    let months = Months::new().await;
    let unchecked = [("AWS_REQUEST_CHECKSUM_CALCULATION", "when_required".into())];
    for (bucket, is_taken) in [("plain", true), ("locked", false)] {
        let options = server.options().into_iter().chain(unchecked.clone());
        let location = Storage::with_options(format!("s3://{bucket}"), options).unwrap();
        let report = months.log.publish(&Publication::new().to(location)).await.unwrap();
        assert_eq!(report.is_complete(), is_taken, "{report:?}");
    }
    let location =
        |prefix: &str| Storage::with_options(format!("s3://locked/{prefix}"), server.options());
    whole_life(&months, |prefix| location(prefix).unwrap()).await;
}

#[tokio::test]
async fn file_in_glacier_is_named_and_stops_only_what_needs_it() {
    let Some(server) = xtask::S3::start("audit").unwrap() else { return };
    let (months, location) =
        (Months::new().await, Storage::with_options("s3://audit", server.options()).unwrap());
    let (log, archiving) =
        (&months.log, Archiving::to(location.clone()).purge_after(Duration::ZERO));
    months.archive(archiving.clone()).await;
    assert_eq!(log.purge_archived(&archiving, None).await.unwrap().entries, 30);
    let purged = server.files("audit").unwrap();
    server.freeze(&purged[1]).unwrap();
    assert_eq!(Archives::open(location.clone()).await.unwrap().list().count(), 3);
    let refusal = log.verify_with_archives(&location, trusting_key()).await.unwrap_err();
    assert_names_cold_file(&refusal, &purged[1]);
    server.freeze(&purged[0]).unwrap();
    assert_names_cold_file(&Archives::open(location.clone()).await.unwrap_err(), &purged[0]);

    // New archives are made and purged although the old ones cannot be read.
    log.append_batch(["a", "z"].map(|tenant| Event::new("login").tenant(tenant))).await.unwrap();
    months.clock.advance(DAY * 93);
    let made = log.archive(&archiving).await.unwrap();
    assert!(made.is_complete(), "{made:?}");
    let of_first = made.archives.iter().find(|archive| archive.origin.tenant() == "a").unwrap();
    let needed = &format!("audit/{}", of_first.file_name());
    server.freeze(needed).unwrap();
    let report = log.purge_archived(&archiving, None).await.unwrap();
    assert_eq!((report.problems.len(), report.chains.len()), (1, 2), "{report:?}");
    assert_names_cold_file(&report.problems[0], needed);
    assert_eq!(log.count(Query::new().action("login")).await.unwrap(), 1);
}

#[cfg(feature = "azure")]
#[tokio::test]
async fn azure_keeps_archives_and_checkpoints_and_names_an_archived_blob() {
    let Some(server) = xtask::Azurite::start("audit").unwrap() else { return };
    let location = |prefix: &str| {
        Storage::with_options(format!("az://audit/{prefix}"), server.options()).unwrap()
    };
    let (months, archives) = (Months::new().await, location("archives"));
    whole_life(&months, location).await;
    let listed = Archives::open(archives.clone()).await.unwrap();
    let file = format!("audit/archives/{}", listed.list().next().unwrap().0);
    server.set_tier(&file, "Archive").unwrap();
    let verify = async || months.log.verify_with_archives(&archives, trusting_key()).await;
    assert_names_cold_file(&verify().await.unwrap_err(), &file);
    server.set_tier(&file, "Hot").unwrap();
    assert!(verify().await.unwrap().is_valid());
}
