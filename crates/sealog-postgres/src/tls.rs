//! `sslmode` and `sslrootcert`, with the meanings that libpq gives them.

use std::{
    env,
    path::{Path, PathBuf},
    sync::Arc,
};

use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme,
    client::{
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        verify_server_cert_signed_by_trust_anchor, verify_server_name,
    },
    crypto::{self, WebPkiSupportedAlgorithms},
    pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime, pem::PemObject},
    server::ParsedCertificate,
};
use sealog_core::Result;

use crate::url::invalid;

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(crate) enum Mode {
    Disable,
    Allow,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

pub(crate) struct TlsSettings {
    pub(crate) mode: Mode,
    /// A file, or the word `system`.
    root: Option<String>,
    certificate: Option<PathBuf>,
    key: Option<PathBuf>,
}

impl TlsSettings {
    pub(crate) fn new(
        mode: Option<&str>,
        root: Option<String>,
        certificate: Option<PathBuf>,
        key: Option<PathBuf>,
    ) -> Result<Self> {
        let uses_system = root.as_deref() == Some("system");
        let mode = match mode {
            None if uses_system => Mode::VerifyFull,
            Some("disable") => Mode::Disable,
            Some("allow") => Mode::Allow,
            Some("prefer") | None => Mode::Prefer,
            Some("require") => Mode::Require,
            Some("verify-ca") => Mode::VerifyCa,
            Some("verify-full") => Mode::VerifyFull,
            Some(_) => {
                return Err(invalid(
                    "sslmode must be disable, allow, prefer, require, verify-ca or verify-full",
                ));
            }
        };
        if uses_system && mode != Mode::VerifyFull {
            return Err(invalid(
                "sslrootcert=system needs sslmode=verify-full, since anyone can get a public \
                 certificate",
            ));
        }
        Ok(Self { mode, root, certificate, key })
    }

    pub(crate) fn client_config(&self) -> Result<ClientConfig> {
        // The application's own, if it has installed one. Ring lacks post-quantum key exchange, but
        // builds in seconds.
        #[allow(deprecated)]
        let ring = || Arc::new(crypto::ring::default_provider());
        let provider = crypto::CryptoProvider::get_default().cloned().unwrap_or_else(ring);
        let verifier = Verifier {
            roots: self.roots()?,
            checks_name: self.mode == Mode::VerifyFull,
            algorithms: provider.signature_verification_algorithms,
        };
        let builder =
            ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
        let builder = builder.map_err(|cause| invalid(format!("TLS: {cause}")))?;
        let builder = builder.dangerous().with_custom_certificate_verifier(Arc::new(verifier));
        let certificate = self
            .certificate
            .clone()
            .or_else(|| in_home("postgresql.crt").filter(|file| file.exists()));
        let mut config = match certificate.filter(|_| self.mode != Mode::Disable) {
            None => builder.with_no_client_auth(),
            Some(certificate) => {
                let key =
                    self.key.clone().or_else(|| in_home("postgresql.key")).unwrap_or_default();
                let unusable =
                    |cause: String| invalid(format!("sslkey {}: {cause}", key.display()));
                let secret = PrivateKeyDer::from_pem_file(&key)
                    .map_err(|cause| unusable(cause.to_string()))?;
                builder
                    .with_client_auth_cert(certificates(&certificate)?, secret)
                    .map_err(|cause| unusable(cause.to_string()))?
            }
        };
        config.alpn_protocols = vec![b"postgresql".into()];
        Ok(config)
    }

    /// Whenever there is a file of roots, the server's certificate must lead to one, in any mode.
    fn roots(&self) -> Result<Option<Roots>> {
        let file = self
            .root
            .as_ref()
            .map(PathBuf::from)
            .or_else(|| in_home("root.crt"))
            .unwrap_or_default();
        let listed = if self.root.as_deref() == Some("system") {
            rustls_native_certs::load_native_certs().certs
        } else if self.mode >= Mode::VerifyCa || self.mode != Mode::Disable && file.exists() {
            certificates(&file)?
        } else {
            return Ok(None);
        };
        let mut store = RootCertStore::empty();
        store.add_parsable_certificates(listed.iter().cloned());
        Ok(Some(Roots { store, listed }))
    }
}

fn in_home(name: &str) -> Option<PathBuf> {
    let folder = if cfg!(windows) {
        Path::new(&env::var_os("APPDATA")?).join("postgresql")
    } else {
        env::home_dir()?.join(".postgresql")
    };
    Some(folder.join(name))
}

fn certificates(file: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let read = CertificateDer::pem_file_iter(file).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let cause = match read {
        Ok(found) if !found.is_empty() => return Ok(found),
        Ok(_) => "it holds no PEM certificate".into(),
        Err(cause) => cause.to_string(),
    };
    Err(invalid(format!(
        "cannot use the certificate file {} (see sslrootcert and sslcert): {cause}",
        file.display()
    )))
}

#[derive(Debug)]
struct Roots {
    store: RootCertStore,
    listed: Vec<CertificateDer<'static>>,
}

#[derive(Debug)]
struct Verifier {
    roots: Option<Roots>,
    checks_name: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let Some(roots) = &self.roots else { return Ok(ServerCertVerified::assertion()) };
        let parsed = ParsedCertificate::try_from(own)?;
        match verify_server_cert_signed_by_trust_anchor(
            &parsed,
            &roots.store,
            intermediates,
            now,
            self.algorithms.all,
        ) {
            // A self-signed certificate is usually marked as an authority's, which rustls refuses
            // for a server once it has checked the dates. Being a root itself, it is trusted.
            Err(rustls::Error::InvalidCertificate(CertificateError::Other(_)))
                if roots.listed.contains(own) => {}
            checked => checked?,
        }
        if self.checks_name {
            verify_server_name(&parsed, name)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
