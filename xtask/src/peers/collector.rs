//! Rotel, an OpenTelemetry collector.

use std::{io, process::Command};

use super::{Running, needed, python_package};

/// A running collector, stopped on drop.
#[derive(Debug)]
pub struct OtlpCollector {
    _running: Running,
    /// Where it takes OTLP over HTTP.
    pub url: String,
}

impl OtlpCollector {
    /// Starts one that passes all on to this port of 127.0.0.1, as gzipped protobuf. Without Rotel,
    /// says that the test is skipped.
    pub fn start(onward_port: u16) -> io::Result<Option<Self>> {
        let Some(package) = needed(python_package("rotel"), "Rotel") else { return Ok(None) };
        let (http, grpc) = (crate::free_port()?, crate::free_port()?);
        let arguments = format!(
            "start --otlp-http-endpoint 127.0.0.1:{http} --otlp-grpc-endpoint 127.0.0.1:{grpc} \
             --exporter otlp --otlp-exporter-endpoint http://127.0.0.1:{onward_port} \
             --otlp-exporter-protocol http --otlp-exporter-compression gzip"
        );
        // No variable may turn on its own telemetry, or add an exporter.
        let mut command = Command::new(package.join("rotel-agent"));
        let _running = Running::start(command.env_clear().args(arguments.split(' ')), http)?;
        Ok(Some(Self { _running, url: format!("http://127.0.0.1:{http}") }))
    }
}
