//! The half of a key that auditors get.

use std::{fmt, str::FromStr};

use base64::{Engine, prelude::BASE64_STANDARD};
use ed25519_dalek::{Signature, VerifyingKey, pkcs8::DecodePublicKey};
use sealog_core::{
    Error, Result, Verifier,
    internal::{WITNESS_KEY, check_name},
};
use sha2::{Digest, Sha256};

use crate::{ED25519, invalid, trimmed};

/// An Ed25519 public key with its name. It prints as, and parses from, a C2SP verifier key:
/// `name+id+base64`. It also parses from PEM, as `openssl pkey -pubout` writes it.
#[derive(Clone, PartialEq, Eq)]
pub struct PublicKey {
    name: String,
    /// Whether it signs for a log or cosigns for a witness, as the byte that starts it.
    pub(crate) role: u8,
    id: u32,
    key: VerifyingKey,
}

impl PublicKey {
    pub(crate) fn new(name: &str, role: u8, key: VerifyingKey) -> Result<Self> {
        check_name("the key name", name)?;
        let hash = Sha256::new()
            .chain_update(name)
            .chain_update([b'\n', role])
            .chain_update(key)
            .finalize();
        Ok(Self {
            name: name.into(),
            role,
            id: u32::from_be_bytes([hash[0], hash[1], hash[2], hash[3]]),
            key,
        })
    }

    /// The same key under another name, for one that was read from PEM.
    ///
    /// # Errors
    /// If the name is empty or has a space or `+`.
    pub fn named(&self, name: &str) -> Result<Self> {
        Self::new(name, self.role, self.key)
    }

    /// Checks the id that stood in a key's text.
    pub(crate) fn check_id(&self, id: &str) -> Result<()> {
        if id.eq_ignore_ascii_case(&format!("{:08x}", self.id)) {
            return Ok(());
        }
        Err(invalid("the key's id does not match its name and bytes; one of them was changed"))
    }
}

impl FromStr for PublicKey {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = trimmed(text);
        if text.contains("PRIVATE")
            && (text.starts_with("PRIVATE+KEY+") || text.contains("-----BEGIN"))
        {
            return Err(invalid(
                "this is a secret key; verifying takes the public one, which is safe to share",
            ));
        }
        if text.starts_with("-----BEGIN") {
            let key = VerifyingKey::from_public_key_pem(text)
                .map_err(|_| invalid("the PEM file holds no Ed25519 public key"))?;
            return Self::new(crate::SigningKey::PEM_NAME, ED25519, key);
        }
        let malformed = || invalid("not a verifier key, which looks like name+1a2b3c4d+Abase64…");
        // The base64 may itself contain `+`.
        let [name, id, encoded] = *text.splitn(3, '+').collect::<Vec<_>>() else {
            return Err(malformed());
        };
        let (role, key) =
            match BASE64_STANDARD.decode(encoded).map_err(|_| malformed())?.split_first() {
                Some((&role @ (ED25519 | WITNESS_KEY), key)) => {
                    (role, VerifyingKey::try_from(key).map_err(|_| malformed())?)
                }
                _ => return Err(invalid("the verifier key is not an Ed25519 key")),
            };
        let key = Self::new(name, role, key)?;
        key.check_id(id).map(|()| key)
    }
}

impl Verifier for PublicKey {
    fn name(&self) -> &str {
        &self.name
    }

    fn key_id(&self) -> u32 {
        self.id
    }

    fn verifier_key(&self) -> String {
        self.to_string()
    }

    fn verify(&self, message: &[u8], signature: &[u8]) -> bool {
        // Strict, so that a weak key cannot make one signature hold for many messages.
        Signature::from_slice(signature)
            .is_ok_and(|signature| self.key.verify_strict(message, &signature).is_ok())
    }

    fn read_key(&self, verifier_key: &str) -> Option<Box<dyn Verifier>> {
        // Another spelling would let one key be retired and yet count.
        let is_exact = |key: &Self| key.role == ED25519 && key.to_string() == verifier_key;
        Some(Box::new(verifier_key.parse().ok().filter(is_exact)?))
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let encoded = BASE64_STANDARD.encode([&[self.role], self.key.as_ref()].concat());
        write!(f, "{}+{:08x}+{encoded}", self.name, self.id)
    }
}

impl fmt::Debug for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PublicKey({self})")
    }
}
