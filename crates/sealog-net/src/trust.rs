//! Decides whether a server's certificate is trusted.

use std::sync::Arc;

use rustls::{
    CertificateError, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
    client::{
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        verify_server_cert_signed_by_trust_anchor, verify_server_name,
    },
    crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature},
    pki_types::{CertificateDer, ServerName, UnixTime},
    server::ParsedCertificate,
};
use x509_cert::{
    Certificate, TbsCertificate,
    der::{Decode, oid::db::rfc4519::COMMON_NAME},
    ext::pkix::SubjectAltName,
};

/// The certificates that a server's own must lead to, or be one of.
#[derive(Clone, Debug)]
pub struct Trust {
    roots: Arc<RootCertStore>,
    listed: Arc<[CertificateDer<'static>]>,
    checks_name: bool,
}

impl Trust {
    /// Those that cannot be parsed are passed over.
    pub fn new(listed: Vec<CertificateDer<'static>>) -> Self {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(listed.iter().cloned());
        Self { roots: roots.into(), listed: listed.into(), checks_name: true }
    }

    /// The system's roots, or those that `SSL_CERT_FILE` or `SSL_CERT_DIR` names.
    pub fn system() -> Self {
        Self::new(rustls_native_certs::load_native_certs().certs)
    }

    /// Whether the certificate must also name the host, as it must by default.
    #[must_use]
    pub fn checking_name(mut self, checks_name: bool) -> Self {
        self.checks_name = checks_name;
        self
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.roots.is_empty()
    }
}

/// A certificate that is itself listed needs no issuer, and may be marked as an authority's, as
/// `openssl req -x509` marks it. The handshake still proves that the server has its key.
fn check_pinned(certificate: &CertificateDer<'_>, now: UnixTime) -> Result<TbsCertificate, Error> {
    let parsed = Certificate::from_der(certificate).map_err(|_| CertificateError::BadEncoding)?;
    let validity = parsed.tbs_certificate.validity;
    if now.as_secs() < validity.not_before.to_unix_duration().as_secs() {
        return Err(CertificateError::NotValidYet.into());
    } else if now.as_secs() > validity.not_after.to_unix_duration().as_secs() {
        return Err(CertificateError::Expired.into());
    }
    Ok(parsed.tbs_certificate)
}

/// As with curl and libpq, the common name counts only where there are no alternative names.
fn has_common_name(certificate: &TbsCertificate, host: &ServerName<'_>) -> bool {
    let mut attributes = certificate.subject.0.iter().flat_map(|part| part.0.iter());
    matches!(certificate.get::<SubjectAltName>(), Ok(None))
        && attributes.any(|attribute| {
            attribute.oid == COMMON_NAME
                && attribute.value.value().eq_ignore_ascii_case(host.to_str().as_bytes())
        })
}

#[derive(Debug)]
pub(crate) struct Verifier {
    pub(crate) trust: Option<Trust>,
    pub(crate) algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        host: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let Some(trust) = &self.trust else { return Ok(ServerCertVerified::assertion()) };
        let parsed = ParsedCertificate::try_from(own)?;
        let is_named = if trust.listed.contains(own) {
            has_common_name(&check_pinned(own, now)?, host)
        } else {
            let (roots, algorithms) = (&trust.roots, self.algorithms.all);
            verify_server_cert_signed_by_trust_anchor(
                &parsed,
                roots,
                intermediates,
                now,
                algorithms,
            )?;
            false
        };
        if trust.checks_name && !is_named {
            verify_server_name(&parsed, host)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
