//! SHA-2 and its HMAC, from which rustls derives a connection's keys.

use ring::{digest, hmac};
use rustls::crypto::{
    hash::{Context, Hash, HashAlgorithm, Output},
    hmac::{Hmac, Key, Tag},
    tls12::PrfUsingHmac,
    tls13::HkdfUsingHmac,
};

/// A hash, with the ways in which TLS 1.3 and 1.2 derive keys from it.
pub(super) struct Derivations {
    pub(super) hash: &'static dyn Hash,
    pub(super) hkdf: HkdfUsingHmac<'static>,
    pub(super) prf: PrfUsingHmac<'static>,
}

pub(super) static SHA256: Derivations =
    Sha2(&hmac::HMAC_SHA256, HashAlgorithm::SHA256).derivations();
pub(super) static SHA384: Derivations =
    Sha2(&hmac::HMAC_SHA384, HashAlgorithm::SHA384).derivations();

struct Sha2(&'static hmac::Algorithm, HashAlgorithm);

impl Sha2 {
    const fn derivations(&'static self) -> Derivations {
        Derivations { hash: self, hkdf: HkdfUsingHmac(self), prf: PrfUsingHmac(self) }
    }
}

impl Hash for Sha2 {
    fn start(&self) -> Box<dyn Context> {
        Box::new(Transcript(digest::Context::new(self.0.digest_algorithm())))
    }

    fn hash(&self, bytes: &[u8]) -> Output {
        Output::new(digest::digest(self.0.digest_algorithm(), bytes).as_ref())
    }

    fn output_len(&self) -> usize {
        self.0.digest_algorithm().output_len()
    }

    fn algorithm(&self) -> HashAlgorithm {
        self.1
    }
}

#[derive(Clone)]
struct Transcript(digest::Context);

impl Context for Transcript {
    fn update(&mut self, bytes: &[u8]) {
        self.0.update(bytes);
    }

    fn fork(&self) -> Box<dyn Context> {
        Box::new(self.clone())
    }

    fn fork_finish(&self) -> Output {
        self.fork().finish()
    }

    fn finish(self: Box<Self>) -> Output {
        Output::new(self.0.finish().as_ref())
    }
}

impl Hmac for Sha2 {
    fn with_key(&self, key: &[u8]) -> Box<dyn Key> {
        Box::new(HmacKey(hmac::Key::new(*self.0, key)))
    }

    fn hash_output_len(&self) -> usize {
        self.output_len()
    }
}

struct HmacKey(hmac::Key);

impl Key for HmacKey {
    fn sign_concat(&self, first: &[u8], middle: &[&[u8]], last: &[u8]) -> Tag {
        let mut signing = hmac::Context::with_key(&self.0);
        [first].iter().chain(middle).chain([&last]).for_each(|bytes| signing.update(bytes));
        Tag::new(signing.sign().as_ref())
    }

    fn tag_len(&self) -> usize {
        self.0.algorithm().digest_algorithm().output_len()
    }
}
