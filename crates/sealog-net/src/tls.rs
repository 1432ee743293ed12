//! A client's TLS settings, and what to do about a refused certificate.

use std::sync::{Arc, OnceLock};

use rustls::{
    ClientConfig, ConfigBuilder,
    client::WantsClientCert,
    pki_types::{CertificateDer, pem::PemObject},
};
use sealog_core::{Error, ErrorKind, Result};

use crate::{Trust, provider, remote, trust::Verifier};

/// Trusts the system's roots, or those that `SSL_CERT_FILE` or `SSL_CERT_DIR` names.
pub fn tls() -> Result<ClientConfig> {
    static SYSTEM: OnceLock<Trust> = OnceLock::new();
    let system = SYSTEM.get_or_init(Trust::system).clone();
    Ok(trusting(Some(system))?.with_no_client_auth())
}

/// Trusts only the certificates in a PEM text: authorities', or the server's own.
pub fn private_tls(pem: &[u8]) -> Result<ClientConfig> {
    // Editors on Windows put a byte-order mark before the first line.
    let pem = pem.strip_prefix("\u{feff}".as_bytes()).unwrap_or(pem);
    let trust = Trust::new(CertificateDer::pem_slice_iter(pem).flatten().collect());
    if trust.is_empty() {
        return Err(Error::new(
            ErrorKind::InvalidInput,
            "the private CA holds no certificate in PEM",
        ));
    }
    Ok(trusting(Some(trust))?.with_no_client_auth())
}

/// With `None`, the connection is encrypted and any server's certificate is accepted.
pub fn trusting(trust: Option<Trust>) -> Result<ConfigBuilder<ClientConfig, WantsClientCert>> {
    let provider = provider();
    let verifier = Verifier { trust, algorithms: provider.signature_verification_algorithms };
    let builder = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(|cause| remote(format!("cannot set up TLS: {cause}")))?;
    Ok(builder.dangerous().with_custom_certificate_verifier(Arc::new(verifier)))
}

/// Words in rustls's errors, which reach us as text through several clients, and advice for each.
const ADVICE: [(&[&str], &str); 8] = [
    (
        &["UnknownIssuer"],
        "no trusted authority has issued the server's certificate. Give its issuer's certificate, or \
         the server's own, as the CA file, and have the server send its intermediate certificates",
    ),
    (
        &["CaUsedAsEndEntity"],
        "the server shows an authority's certificate, as self-signed servers do. To trust it, give \
         exactly that certificate as the CA file",
    ),
    (
        &["not valid for name", "NotValidForName"],
        "connect by a name that the certificate has, or issue it again with this host in its \
         subjectAltName",
    ),
    (
        &["certificate expired", "Expired"],
        "renew the server's certificate, or correct this machine's clock",
    ),
    (&["not valid yet", "NotValidYet"], "check this machine's clock"),
    (
        &["UnsupportedCertVersion"],
        "the certificate is not X.509 version 3. Issue it again with a subjectAltName",
    ),
    (
        &["BadSignature", "UnsupportedSignatureAlgorithm"],
        "the CA file may be an earlier authority of the same name, or the certificate uses an \
         algorithm that is not accepted, such as SHA-1 or RSA under 2,048 bits",
    ),
    (&["extended key usage", "InvalidPurpose"], "issue the certificate again for serverAuth"),
];

/// Adds advice to a message that tells of a refused certificate, and leaves any other as it is.
pub fn explained(message: String) -> String {
    let Some((_, reason)) = message.split_once("invalid peer certificate") else { return message };
    match ADVICE.iter().find(|(words, _)| words.iter().any(|word| reason.contains(word))) {
        Some((_, advice)) => format!("{message}; {advice}"),
        None => message,
    }
}
