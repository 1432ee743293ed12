//! Ephemeral key agreement.

use ring::{
    agreement::{self, Algorithm, EphemeralPrivateKey, PublicKey, UnparsedPublicKey},
    rand::SystemRandom,
};
use rustls::{
    Error, NamedGroup, PeerMisbehaved,
    crypto::{ActiveKeyExchange, SharedSecret, SupportedKxGroup},
};

#[derive(Debug)]
struct Group(NamedGroup, &'static Algorithm);

static GROUPS: [Group; 3] = [
    Group(NamedGroup::X25519, &agreement::X25519),
    Group(NamedGroup::secp256r1, &agreement::ECDH_P256),
    Group(NamedGroup::secp384r1, &agreement::ECDH_P384),
];

pub(super) fn groups() -> Vec<&'static dyn SupportedKxGroup> {
    GROUPS.iter().map(|group| group as _).collect()
}

impl SupportedKxGroup for Group {
    fn name(&self) -> NamedGroup {
        self.0
    }

    fn start(&self) -> Result<Box<dyn ActiveKeyExchange>, Error> {
        let started =
            EphemeralPrivateKey::generate(self.1, &SystemRandom::new()).and_then(|secret| {
                Ok(Exchange { name: self.0, public: secret.compute_public_key()?, secret })
            });
        Ok(Box::new(started.map_err(|_| Error::FailedToGetRandomBytes)?))
    }
}

struct Exchange {
    name: NamedGroup,
    public: PublicKey,
    secret: EphemeralPrivateKey,
}

impl ActiveKeyExchange for Exchange {
    fn group(&self) -> NamedGroup {
        self.name
    }

    fn pub_key(&self) -> &[u8] {
        self.public.as_ref()
    }

    /// ring refuses a point that is compressed, off the curve, or of small order.
    fn complete(self: Box<Self>, theirs: &[u8]) -> Result<SharedSecret, Error> {
        let theirs = UnparsedPublicKey::new(self.secret.algorithm(), theirs);
        agreement::agree_ephemeral(self.secret, &theirs, |shared| SharedSecret::from(shared))
            .map_err(|_| PeerMisbehaved::InvalidKeyShare.into())
    }
}
