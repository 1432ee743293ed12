//! Hands ring's cryptography to rustls, without turning on a provider feature of rustls.
//!
//! Cargo merges features across an application, and rustls picks its default provider from them. If
//! Sealog turned on `ring`, an application with `aws_lc_rs` would panic in its own
//! `ClientConfig::builder()`, and the other way round. The providers that are separate crates either
//! leave out common processors or are not released, so this module joins the two crates' interfaces.
//! It implements no algorithm, and its tests run each one against rustls's own provider. Once rustls
//! 0.24 is out, the `rustls-ring` crate replaces it.

mod exchange;
mod hashing;
mod records;
mod signatures;

use std::sync::Arc;

use ring::rand::{SecureRandom as _, SystemRandom};
use rustls::{
    CipherSuite::{self, *},
    SignatureScheme, SupportedCipherSuite, Tls12CipherSuite, Tls13CipherSuite,
    crypto::{
        CipherSuiteCommon, CryptoProvider, GetRandomFailed, KeyExchangeAlgorithm, SecureRandom,
    },
};

use self::{
    hashing::{Derivations, SHA256, SHA384},
    records::{AES_128, AES_256, CHACHA, Cipher},
    signatures::{ELLIPTIC_SCHEMES, RSA_SCHEMES},
};

/// The application's provider if it has installed one, and otherwise ours. None is installed for it.
pub fn provider() -> Arc<CryptoProvider> {
    CryptoProvider::get_default().cloned().unwrap_or_else(|| {
        let tls13 = TLS13.iter().map(SupportedCipherSuite::Tls13);
        Arc::new(CryptoProvider {
            cipher_suites: tls13.chain(TLS12.iter().map(SupportedCipherSuite::Tls12)).collect(),
            kx_groups: exchange::groups(),
            signature_verification_algorithms: signatures::VERIFICATION,
            secure_random: &Random,
            key_provider: &signatures::KeyLoader,
        })
    })
}

static TLS13: [Tls13CipherSuite; 3] = [
    tls13(TLS13_AES_256_GCM_SHA384, &AES_256, &SHA384),
    tls13(TLS13_AES_128_GCM_SHA256, &AES_128, &SHA256),
    tls13(TLS13_CHACHA20_POLY1305_SHA256, &CHACHA, &SHA256),
];

static TLS12: [Tls12CipherSuite; 6] = [
    tls12(TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384, ELLIPTIC_SCHEMES, &AES_256, &SHA384),
    tls12(TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256, ELLIPTIC_SCHEMES, &AES_128, &SHA256),
    tls12(TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256, ELLIPTIC_SCHEMES, &CHACHA, &SHA256),
    tls12(TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384, RSA_SCHEMES, &AES_256, &SHA384),
    tls12(TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256, RSA_SCHEMES, &AES_128, &SHA256),
    tls12(TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256, RSA_SCHEMES, &CHACHA, &SHA256),
];

const fn common(suite: CipherSuite, cipher: &Cipher, hash: &Derivations) -> CipherSuiteCommon {
    CipherSuiteCommon { suite, hash_provider: hash.hash, confidentiality_limit: cipher.max_records }
}

const fn tls13(
    suite: CipherSuite,
    cipher: &'static Cipher,
    hash: &'static Derivations,
) -> Tls13CipherSuite {
    let common = common(suite, cipher, hash);
    Tls13CipherSuite { common, hkdf_provider: &hash.hkdf, aead_alg: cipher, quic: None }
}

const fn tls12(
    suite: CipherSuite,
    sign: &'static [SignatureScheme],
    cipher: &'static Cipher,
    hash: &'static Derivations,
) -> Tls12CipherSuite {
    let (common, kx) = (common(suite, cipher, hash), KeyExchangeAlgorithm::ECDHE);
    Tls12CipherSuite { common, prf_provider: &hash.prf, kx, sign, aead_alg: cipher }
}

#[derive(Debug)]
struct Random;

impl SecureRandom for Random {
    fn fill(&self, bytes: &mut [u8]) -> Result<(), GetRandomFailed> {
        SystemRandom::new().fill(bytes).map_err(|_| GetRandomFailed)
    }
}
