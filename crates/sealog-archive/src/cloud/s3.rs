//! Sets up the clients of an S3 bucket.

use std::{env, sync::Arc};

use object_store::{
    ClientConfigKey, ClientOptions,
    aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey as Key, Checksum},
};
use sealog_core::Result;
use sealog_net::reqwest::header::{HeaderMap, HeaderValue};

use super::{Connector, MAX_RETRIES, RETRY_TIMEOUT, is_on, refused};
use crate::{
    s3_versions::S3Versions,
    storage::{Bucket, invalid},
};

pub(crate) fn open(bucket: &str, mut options: Vec<(String, String)>) -> Result<Bucket> {
    let [profile, default_profile, checksums] =
        ["AWS_PROFILE", "AWS_DEFAULT_PROFILE", "AWS_REQUEST_CHECKSUM_CALCULATION"]
            .map(|name| take_setting(&mut options, name));
    let builder = configured!(AmazonS3Builder::from_env().with_bucket_name(bucket), options);
    if profile.or(default_profile).is_some() {
        require_own_credentials(&builder)?;
    }
    let objects = builder.clone().build().map_err(refused)?;
    let s3_versions = S3Versions::new(builder.clone(), &objects)?.map(Into::into);
    let mut bucket = Bucket { s3_versions, ..Bucket::new(objects.clone()) };
    // A directory bucket has no Object Lock, and some other servers refuse a checksum.
    if !is_on(builder.get_config_value(&Key::S3Express))
        && !checksums.is_some_and(|when| when.eq_ignore_ascii_case("when_required"))
    {
        bucket.writer = Arc::new(with_checksums(builder, &objects)?);
    }
    Ok(bucket)
}

/// A setting of AWS's own tools that `object_store` does not know.
fn take_setting(options: &mut Vec<(String, String)>, name: &str) -> Option<String> {
    let given = options.extract_if(.., |(key, _)| key.eq_ignore_ascii_case(name)).last();
    given.map(|(_, value)| value).or_else(|| env::var(name).ok()).filter(|value| !value.is_empty())
}

/// Going on without the profile would act as the machine's identity, perhaps in another account.
/// AWS's tools also let these settings come before a profile.
fn require_own_credentials(builder: &AmazonS3Builder) -> Result<()> {
    let has = |key| builder.get_config_value(&key).is_some();
    if has(Key::AccessKeyId)
        || has(Key::WebIdentityTokenFile) && has(Key::RoleArn)
        || is_on(builder.get_config_value(&Key::SkipSignature))
    {
        return Ok(());
    }
    Err(invalid(
        "AWS_PROFILE or AWS_DEFAULT_PROFILE is set, but Sealog reads no AWS profile. Run `eval \
         \"$(aws configure export-credentials --format env)\"` and set AWS_REGION, or unset the \
         profile to use the machine's identity",
    ))
}

/// A bucket with a default Object Lock retention refuses a write without a checksum. This is a client
/// of its own because the header that names the algorithm belongs on no other request.
fn with_checksums(builder: AmazonS3Builder, reader: &AmazonS3) -> Result<AmazonS3> {
    let chosen = builder.get_config_value(&Key::Checksum);
    let is_crc = chosen.is_some_and(|name| name.eq_ignore_ascii_case("crc64nvme"));
    let (checksum, name) =
        if is_crc { (Checksum::CRC64NVME, "CRC64NVME") } else { (Checksum::SHA256, "SHA256") };
    let mut headers = HeaderMap::new();
    headers.insert("x-amz-sdk-checksum-algorithm", HeaderValue::from_static(name));
    let allow_http = is_on(builder.get_config_value(&Key::Client(ClientConfigKey::AllowHttp)));
    builder
        .with_client_options(
            ClientOptions::new().with_allow_http(allow_http).with_default_headers(headers),
        )
        .with_credentials(reader.credentials().clone())
        .with_checksum_algorithm(checksum)
        .build()
        .map_err(refused)
}
