//! Protects records, as RFC 8446 section 5.2, RFC 5288 and RFC 7905 lay them out.

use ring::aead::{self, Aad, LessSafeKey, UnboundKey};
use rustls::{
    ConnectionTrafficSecrets, ContentType, Error, ProtocolVersion,
    crypto::cipher::{
        AeadKey, InboundOpaqueMessage, InboundPlainMessage, Iv, KeyBlockShape, MessageDecrypter,
        MessageEncrypter, NONCE_LEN, Nonce, OutboundOpaqueMessage, OutboundPlainMessage,
        PrefixedPayload, Tls12AeadAlgorithm, Tls13AeadAlgorithm, UnsupportedOperationError,
        make_tls12_aad, make_tls13_aad,
    },
};

const TAG_BYTES: usize = 16;
const MAX_PLAIN_BYTES: usize = 1 << 14;

pub(super) struct Cipher {
    algorithm: &'static aead::Algorithm,
    /// How much of the nonce's end a TLS 1.2 record carries before its ciphertext.
    explicit_bytes: usize,
    /// How many records one key may protect.
    pub(super) max_records: u64,
}

pub(super) static AES_128: Cipher =
    Cipher { algorithm: &aead::AES_128_GCM, explicit_bytes: 8, max_records: 1 << 24 };
pub(super) static AES_256: Cipher = Cipher { algorithm: &aead::AES_256_GCM, ..AES_128 };
pub(super) static CHACHA: Cipher =
    Cipher { algorithm: &aead::CHACHA20_POLY1305, explicit_bytes: 0, max_records: u64::MAX };

/// One direction of a connection.
struct Keys {
    /// `None` if rustls gave a key of the wrong length, and then every record fails.
    key: Option<LessSafeKey>,
    iv: Iv,
}

impl Keys {
    fn seal(&self, nonce: Nonce, header: &[u8], text: &mut [u8]) -> Result<aead::Tag, Error> {
        let (key, nonce) = (self.key.as_ref(), aead::Nonce::assume_unique_for_key(nonce.0));
        key.and_then(|key| key.seal_in_place_separate_tag(nonce, Aad::from(header), text).ok())
            .ok_or(Error::EncryptError)
    }

    /// Gives the length of the plaintext, which starts where the ciphertext did.
    fn open(&self, nonce: Nonce, header: &[u8], sealed: &mut [u8]) -> Result<usize, Error> {
        let (key, nonce) = (self.key.as_ref(), aead::Nonce::assume_unique_for_key(nonce.0));
        key.and_then(|key| Some(key.open_in_place(nonce, Aad::from(header), sealed).ok()?.len()))
            .ok_or(Error::DecryptError)
    }
}

impl Cipher {
    fn keys(&self, key: &AeadKey, iv: Iv) -> Keys {
        Keys { key: UnboundKey::new(self.algorithm, key.as_ref()).ok().map(LessSafeKey::new), iv }
    }

    fn tls12(&self, key: &AeadKey, fixed: &[u8], explicit: &[u8]) -> Box<Tls12> {
        let mut iv = [0; NONCE_LEN];
        iv.iter_mut().zip(fixed.iter().chain(explicit)).for_each(|(to, from)| *to = *from);
        Box::new(Tls12 { keys: self.keys(key, iv.into()), explicit_bytes: self.explicit_bytes })
    }
}

impl Tls13AeadAlgorithm for Cipher {
    fn key_len(&self) -> usize {
        self.algorithm.key_len()
    }

    fn encrypter(&self, key: AeadKey, iv: Iv) -> Box<dyn MessageEncrypter> {
        Box::new(Tls13(self.keys(&key, iv)))
    }

    fn decrypter(&self, key: AeadKey, iv: Iv) -> Box<dyn MessageDecrypter> {
        Box::new(Tls13(self.keys(&key, iv)))
    }

    fn extract_keys(
        &self,
        _: AeadKey,
        _: Iv,
    ) -> Result<ConnectionTrafficSecrets, UnsupportedOperationError> {
        Err(UnsupportedOperationError)
    }
}

impl Tls12AeadAlgorithm for Cipher {
    fn key_block_shape(&self) -> KeyBlockShape {
        KeyBlockShape {
            enc_key_len: self.algorithm.key_len(),
            fixed_iv_len: NONCE_LEN - self.explicit_bytes,
            explicit_nonce_len: self.explicit_bytes,
        }
    }

    fn encrypter(&self, key: AeadKey, fixed: &[u8], explicit: &[u8]) -> Box<dyn MessageEncrypter> {
        self.tls12(&key, fixed, explicit)
    }

    fn decrypter(&self, key: AeadKey, fixed: &[u8]) -> Box<dyn MessageDecrypter> {
        self.tls12(&key, fixed, &[])
    }

    fn extract_keys(
        &self,
        _: AeadKey,
        _: &[u8],
        _: &[u8],
    ) -> Result<ConnectionTrafficSecrets, UnsupportedOperationError> {
        Err(UnsupportedOperationError)
    }
}

/// The content's type is encrypted after the content, and every record looks like application data.
struct Tls13(Keys);

impl MessageEncrypter for Tls13 {
    fn encrypted_payload_len(&self, plain_bytes: usize) -> usize {
        plain_bytes + 1 + TAG_BYTES
    }

    fn encrypt(
        &mut self,
        plain: OutboundPlainMessage<'_>,
        seq: u64,
    ) -> Result<OutboundOpaqueMessage, Error> {
        let length = self.encrypted_payload_len(plain.payload.len());
        let mut record = PrefixedPayload::with_capacity(length);
        record.extend_from_chunks(&plain.payload);
        record.extend_from_slice(&[plain.typ.into()]);
        let tag =
            self.0.seal(Nonce::new(&self.0.iv, seq), &make_tls13_aad(length), record.as_mut())?;
        record.extend_from_slice(tag.as_ref());
        Ok(OutboundOpaqueMessage::new(
            ContentType::ApplicationData,
            ProtocolVersion::TLSv1_2,
            record,
        ))
    }
}

impl MessageDecrypter for Tls13 {
    fn decrypt<'a>(
        &mut self,
        mut record: InboundOpaqueMessage<'a>,
        seq: u64,
    ) -> Result<InboundPlainMessage<'a>, Error> {
        let header = make_tls13_aad(record.payload.len());
        let length = self.0.open(Nonce::new(&self.0.iv, seq), &header, &mut record.payload)?;
        record.payload.truncate(length);
        record.into_tls13_unpadded_message()
    }
}

struct Tls12 {
    keys: Keys,
    explicit_bytes: usize,
}

impl MessageEncrypter for Tls12 {
    fn encrypted_payload_len(&self, plain_bytes: usize) -> usize {
        self.explicit_bytes + plain_bytes + TAG_BYTES
    }

    fn encrypt(
        &mut self,
        plain: OutboundPlainMessage<'_>,
        seq: u64,
    ) -> Result<OutboundOpaqueMessage, Error> {
        let (nonce, length) = (Nonce::new(&self.keys.iv, seq), plain.payload.len());
        let mut record = PrefixedPayload::with_capacity(self.encrypted_payload_len(length));
        record.extend_from_slice(&nonce.0[NONCE_LEN - self.explicit_bytes..]);
        record.extend_from_chunks(&plain.payload);
        let header = make_tls12_aad(seq, plain.typ, plain.version, length);
        let tag = self.keys.seal(nonce, &header, &mut record.as_mut()[self.explicit_bytes..])?;
        record.extend_from_slice(tag.as_ref());
        Ok(OutboundOpaqueMessage::new(plain.typ, plain.version, record))
    }
}

impl MessageDecrypter for Tls12 {
    fn decrypt<'a>(
        &mut self,
        mut record: InboundOpaqueMessage<'a>,
        seq: u64,
    ) -> Result<InboundPlainMessage<'a>, Error> {
        let start = self.explicit_bytes;
        let length =
            record.payload.len().checked_sub(start + TAG_BYTES).ok_or(Error::DecryptError)?;
        let header = make_tls12_aad(seq, record.typ, record.version, length);
        let (explicit, sealed) = record.payload.split_at_mut(start);
        // The sender chooses the explicit bytes. The header still binds the record to its number.
        let mut nonce = Nonce::new(&self.keys.iv, seq);
        nonce.0[NONCE_LEN - start..].copy_from_slice(explicit);
        if self.keys.open(nonce, &header, sealed)? > MAX_PLAIN_BYTES {
            return Err(Error::PeerSentOversizedRecord);
        }
        Ok(record.into_plain_message_range(start..start + length))
    }
}
