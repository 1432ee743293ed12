//! Checks servers' signatures, and signs with a client certificate's key.

use std::sync::Arc;

use ring::{
    rand::SystemRandom,
    signature::{
        self, EcdsaKeyPair, EcdsaSigningAlgorithm, Ed25519KeyPair, RsaEncoding, RsaKeyPair,
    },
};
use rustls::{
    Error, SignatureAlgorithm,
    SignatureScheme::{self, *},
    crypto::{KeyProvider, WebPkiSupportedAlgorithms},
    pki_types::{AlgorithmIdentifier, PrivateKeyDer, alg_id},
    sign::{Signer, SigningKey},
};
use webpki::ring as checks;
use x509_cert::der::{Any, Encode, Tag};

pub(super) const ELLIPTIC_SCHEMES: &[SignatureScheme] =
    &[ED25519, ECDSA_NISTP384_SHA384, ECDSA_NISTP256_SHA256];
pub(super) const RSA_SCHEMES: &[SignatureScheme] = &[
    RSA_PSS_SHA512,
    RSA_PSS_SHA384,
    RSA_PSS_SHA256,
    RSA_PKCS1_SHA512,
    RSA_PKCS1_SHA384,
    RSA_PKCS1_SHA256,
];
/// In the order of `RSA_SCHEMES`.
static RSA_PADDINGS: [&dyn RsaEncoding; 6] = [
    &signature::RSA_PSS_SHA512,
    &signature::RSA_PSS_SHA384,
    &signature::RSA_PSS_SHA256,
    &signature::RSA_PKCS1_SHA512,
    &signature::RSA_PKCS1_SHA384,
    &signature::RSA_PKCS1_SHA256,
];
static CURVES: [(SignatureScheme, &EcdsaSigningAlgorithm, AlgorithmIdentifier); 2] = [
    (ECDSA_NISTP256_SHA256, &signature::ECDSA_P256_SHA256_ASN1_SIGNING, alg_id::ECDSA_P256),
    (ECDSA_NISTP384_SHA384, &signature::ECDSA_P384_SHA384_ASN1_SIGNING, alg_id::ECDSA_P384),
];

/// TLS 1.3 uses only the first check of a scheme. In TLS 1.2 a scheme does not fix the curve.
pub(super) static VERIFICATION: WebPkiSupportedAlgorithms = WebPkiSupportedAlgorithms {
    // Whatever the application's features add to this list is sound for certificates too.
    all: webpki::ALL_VERIFICATION_ALGS,
    mapping: &[
        (ED25519, &[checks::ED25519]),
        (ECDSA_NISTP256_SHA256, &[checks::ECDSA_P256_SHA256, checks::ECDSA_P384_SHA256]),
        (ECDSA_NISTP384_SHA384, &[checks::ECDSA_P384_SHA384, checks::ECDSA_P256_SHA384]),
        (RSA_PSS_SHA256, &[checks::RSA_PSS_2048_8192_SHA256_LEGACY_KEY]),
        (RSA_PSS_SHA384, &[checks::RSA_PSS_2048_8192_SHA384_LEGACY_KEY]),
        (RSA_PSS_SHA512, &[checks::RSA_PSS_2048_8192_SHA512_LEGACY_KEY]),
        (RSA_PKCS1_SHA256, &[checks::RSA_PKCS1_2048_8192_SHA256]),
        (RSA_PKCS1_SHA384, &[checks::RSA_PKCS1_2048_8192_SHA384]),
        (RSA_PKCS1_SHA512, &[checks::RSA_PKCS1_2048_8192_SHA512]),
    ],
};

#[derive(Debug)]
pub(super) struct KeyLoader;

impl KeyProvider for KeyLoader {
    fn load_private_key(&self, key: PrivateKeyDer<'static>) -> Result<Arc<dyn SigningKey>, Error> {
        let unusable = || Error::General("it is no RSA, P-256, P-384 or Ed25519 key".into());
        Ok(Arc::new(ClientKey::parse(&key).ok_or_else(unusable)?))
    }
}

#[derive(Clone, Debug)]
enum ClientKey {
    Rsa(Arc<RsaKeyPair>),
    Ecdsa(Arc<EcdsaKeyPair>, SignatureScheme),
    Ed25519(Arc<Ed25519KeyPair>),
}

impl ClientKey {
    fn parse(key: &PrivateKeyDer<'_>) -> Option<Self> {
        let (der, rsa) = (key.secret_der(), |key| Self::Rsa(Arc::new(key)));
        match key {
            PrivateKeyDer::Pkcs1(_) => RsaKeyPair::from_der(der).ok().map(rsa),
            PrivateKeyDer::Sec1(_) => {
                CURVES.iter().find_map(|(.., curve)| Self::ecdsa(&as_pkcs8(der, curve)?))
            }
            _ => RsaKeyPair::from_pkcs8(der).ok().map(rsa).or_else(|| Self::ecdsa(der)).or_else(
                || {
                    Some(Self::Ed25519(
                        Ed25519KeyPair::from_pkcs8_maybe_unchecked(der).ok()?.into(),
                    ))
                },
            ),
        }
    }

    fn ecdsa(pkcs8: &[u8]) -> Option<Self> {
        CURVES.iter().find_map(|(scheme, algorithm, _)| {
            let key = EcdsaKeyPair::from_pkcs8(algorithm, pkcs8, &SystemRandom::new()).ok()?;
            Some(Self::Ecdsa(key.into(), *scheme))
        })
    }
}

/// ring reads an elliptic key only inside PKCS #8: a version of 0, the algorithm, and the key.
fn as_pkcs8(sec1: &[u8], curve: &[u8]) -> Option<Vec<u8>> {
    let encode = |tag, content: &[u8]| Any::new(tag, content).ok()?.to_der().ok();
    let members = [
        encode(Tag::Integer, &[0])?,
        encode(Tag::Sequence, curve)?,
        encode(Tag::OctetString, sec1)?,
    ];
    encode(Tag::Sequence, &members.concat())
}

impl SigningKey for ClientKey {
    fn algorithm(&self) -> SignatureAlgorithm {
        match self {
            Self::Rsa(_) => SignatureAlgorithm::RSA,
            Self::Ecdsa(..) => SignatureAlgorithm::ECDSA,
            Self::Ed25519(_) => SignatureAlgorithm::ED25519,
        }
    }

    fn choose_scheme(&self, offered: &[SignatureScheme]) -> Option<Box<dyn Signer>> {
        let own = match self {
            Self::Rsa(_) => RSA_SCHEMES,
            Self::Ecdsa(_, scheme) => std::slice::from_ref(scheme),
            Self::Ed25519(_) => &[ED25519],
        };
        let scheme = *own.iter().find(|scheme| offered.contains(scheme))?;
        Some(Box::new(Signing { key: self.clone(), scheme }))
    }
}

#[derive(Debug)]
struct Signing {
    key: ClientKey,
    scheme: SignatureScheme,
}

impl Signer for Signing {
    fn scheme(&self) -> SignatureScheme {
        self.scheme
    }

    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, Error> {
        let random = SystemRandom::new();
        let signature = match &self.key {
            ClientKey::Ed25519(key) => Some(key.sign(message).as_ref().into()),
            ClientKey::Ecdsa(key, _) => key.sign(&random, message).ok().map(|s| s.as_ref().into()),
            ClientKey::Rsa(key) => {
                let mut bytes = vec![0; key.public().modulus_len()];
                let padding =
                    RSA_SCHEMES.iter().zip(RSA_PADDINGS).find(|(s, _)| **s == self.scheme);
                padding
                    .and_then(|(_, padding)| key.sign(padding, &random, message, &mut bytes).ok())
                    .map(|()| bytes)
            }
        };
        signature.ok_or_else(|| Error::General("cannot sign with the client's key".into()))
    }
}
