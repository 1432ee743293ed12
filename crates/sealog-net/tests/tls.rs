//! Sealog's TLS against a server with rustls's own provider, and certificates that OpenSSL makes.

#![expect(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

use std::{
    fs,
    io::{Read, Write},
    process::Command,
    sync::Arc,
};

use rustls::{
    ClientConfig, ClientConnection, Connection, Error, RootCertStore, ServerConfig,
    ServerConnection,
    client::WantsClientCert,
    crypto::CryptoProvider,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    server::WebPkiClientVerifier,
    sign::{CertifiedKey, SingleCertAndKey},
};
use sealog_net::{Trust, explained, private_tls};
use tempfile::TempDir;

const RSA: &str = "-newkey rsa:2048";
const P256: &str = "-newkey ec -pkeyopt ec_paramgen_curve:P-256";
const P384: &str = "-newkey ec -pkeyopt ec_paramgen_curve:P-384";
const LEAF: &str =
    "-addext subjectAltName=DNS:localhost -addext basicConstraints=critical,CA:FALSE";

/// A folder with the files `cert` and `key`.
struct Identity(TempDir);

impl Identity {
    fn new(name: &str, options: &str) -> Self {
        let made = Self(TempDir::new().unwrap());
        made.openssl(&format!("req -x509 -nodes -subj /CN={name} -keyout key -out cert {options}"));
        made
    }

    fn issue(&self, options: &str) -> Self {
        let at = self.0.path().display();
        Self::new("localhost", &format!("{P256} -CA {at}/cert -CAkey {at}/key {options}"))
    }

    fn openssl(&self, line: &str) {
        let mut openssl = Command::new("openssl");
        let ran = openssl.args(line.split_whitespace()).current_dir(&self.0).output().unwrap();
        assert!(ran.status.success(), "{ran:?}");
    }

    fn pem(&self) -> Vec<u8> {
        fs::read(self.0.path().join("cert")).unwrap()
    }

    fn chain(&self) -> Vec<CertificateDer<'static>> {
        vec![CertificateDer::from_pem_slice(&self.pem()).unwrap()]
    }

    fn key(&self) -> PrivateKeyDer<'static> {
        PrivateKeyDer::from_pem_file(self.0.path().join("key")).unwrap()
    }

    fn server(&self, provider: CryptoProvider) -> ServerConfig {
        let builder = ServerConfig::builder_with_provider(provider.into());
        let builder = builder.with_safe_default_protocol_versions().unwrap();
        builder.with_no_client_auth().with_single_cert(self.chain(), self.key()).unwrap()
    }

    fn client(&self) -> rustls::ConfigBuilder<ClientConfig, WantsClientCert> {
        sealog_net::trusting(Some(Trust::new(self.chain()))).unwrap()
    }
}

#[allow(deprecated, reason = "it is the provider that builds quickly")]
fn stock() -> CryptoProvider {
    rustls::crypto::ring::default_provider()
}

fn written(from: &mut Connection) -> Vec<u8> {
    let mut bytes = Vec::new();
    while from.wants_write() {
        from.write_tls(&mut bytes).unwrap();
    }
    bytes
}

/// Gives the plaintext in the records.
fn receive(to: &mut Connection, mut records: &[u8]) -> Result<Vec<u8>, Error> {
    let mut plain = Vec::new();
    while !records.is_empty() {
        to.read_tls(&mut records).unwrap();
        let ready = to.process_new_packets()?.plaintext_bytes_to_read();
        to.reader().take(ready as u64).read_to_end(&mut plain).unwrap();
    }
    Ok(plain)
}

fn connect(
    client: ClientConfig,
    host: &str,
    server: ServerConfig,
) -> Result<[Connection; 2], Error> {
    let mut client =
        ClientConnection::new(client.into(), host.to_owned().try_into().unwrap())?.into();
    let mut server = ServerConnection::new(server.into())?.into();
    for _flight in 0..4 {
        receive(&mut server, &written(&mut client))?;
        receive(&mut client, &written(&mut server))?;
    }
    assert!(!client.is_handshaking() && !server.is_handshaking());
    Ok([client, server])
}

fn assert_carries(from: &mut Connection, to: &mut Connection) {
    let text: Vec<u8> = (0..40_000u32).map(|n| n as u8).collect();
    from.writer().write_all(&text).unwrap();
    assert!(receive(to, &written(from)).unwrap() == text);
}

#[test]
fn each_suite_and_group_agrees_with_rustls_and_refuses_a_damaged_record() {
    if !xtask::has(&["openssl"]) {
        return;
    }
    let [rsa, p256, p384, ed25519] =
        [RSA, P256, P384, "-newkey ed25519"].map(|key| Identity::new("localhost", key));
    let damages: [fn(&mut Vec<u8>); 4] = [
        |record| record[5] ^= 1,
        |record| *record.last_mut().unwrap() ^= 1,
        |record| drop(record.splice(3.., [0, 3, 1, 2, 3])),
        |record| record.extend(record.clone()),
    ];
    for suite in stock().cipher_suites {
        let name = format!("{suite:?}");
        let identities = [&rsa, &p256, &p384, &ed25519]
            .into_iter()
            .enumerate()
            .filter(|(at, _)| name.starts_with("TLS13") || name.contains("_RSA_") == (*at == 0));
        for (_, identity) in identities {
            for (group, damage) in stock().kx_groups.into_iter().cycle().zip(damages) {
                let only = CryptoProvider {
                    cipher_suites: vec![suite],
                    kx_groups: vec![group],
                    ..stock()
                };
                let ours = identity.client().with_no_client_auth();
                let [mut client, mut server] =
                    connect(ours, "localhost", identity.server(only)).unwrap();
                assert_carries(&mut client, &mut server);
                assert_carries(&mut server, &mut client);
                server.writer().write_all(b"200 OK").unwrap();
                let mut record = written(&mut server);
                damage(&mut record);
                assert_eq!(receive(&mut client, &record), Err(Error::DecryptError), "{name}");
            }
        }
    }
    assert!(CryptoProvider::get_default().is_none(), "the application's choice was made for it");
}

#[test]
fn client_key_of_each_kind_and_encoding_signs() {
    if !xtask::has(&["openssl"]) {
        return;
    }
    let server = Identity::new("localhost", P256);
    for (kind, is_traditional) in [RSA, P256, P384]
        .into_iter()
        .flat_map(|kind| [(kind, false), (kind, true)])
        .chain([("-newkey ed25519", false)])
    {
        let client = Identity::new("ann", &format!("{kind} {LEAF}"));
        if is_traditional {
            client.openssl("pkey -in key -traditional -out old");
            fs::rename(client.0.path().join("old"), client.0.path().join("key")).unwrap();
        }
        assert_eq!(matches!(client.key(), PrivateKeyDer::Pkcs8(_)), !is_traditional);
        for version in rustls::ALL_VERSIONS {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(client.chain());
            let verifier =
                WebPkiClientVerifier::builder_with_provider(roots.into(), stock().into());
            let asking = ServerConfig::builder_with_provider(stock().into())
                .with_protocol_versions(&[version])
                .unwrap()
                .with_client_cert_verifier(verifier.build().unwrap())
                .with_single_cert(server.chain(), server.key());
            let ours = server.client().with_client_auth_cert(client.chain(), client.key());
            let [_, server] = connect(ours.unwrap(), "localhost", asking.unwrap()).unwrap();
            assert_eq!(server.peer_certificates(), Some(&*client.chain()));
        }
    }
}

#[test]
fn pinned_certificate_is_accepted_and_each_refusal_says_what_to_do() {
    if !xtask::has(&["openssl"]) {
        return;
    }
    let (plain, other) = (Identity::new("localhost", RSA), Identity::new("localhost", P256));
    let (authority, namesake) = (Identity::new("CA", P256), Identity::new("CA", P256));
    let renamed = Identity::new("localhost", &format!("{P256} -addext subjectAltName=DNS:db.test"));
    let (issued, unnamed) =
        (authority.issue(LEAF), authority.issue("-addext basicConstraints=critical,CA:FALSE"));
    let for_clients = authority.issue(&format!("{LEAF} -addext extendedKeyUsage=clientAuth"));
    for (server, trusted, host, advice) in [
        (&plain, &plain, "localhost", None),
        (&renamed, &renamed, "db.test", None),
        (&issued, &issued, "localhost", None),
        (&issued, &authority, "localhost", None),
        (&plain, &plain, "127.0.0.1", Some("connect by a name")),
        (&renamed, &renamed, "localhost", Some("connect by a name")),
        (&unnamed, &authority, "localhost", Some("in its subjectAltName")),
        (&plain, &other, "localhost", Some("exactly that certificate")),
        (&issued, &plain, "localhost", Some("no trusted authority")),
        (&issued, &namesake, "localhost", Some("of the same name")),
        (&for_clients, &authority, "localhost", Some("for serverAuth")),
    ] {
        let client = private_tls(&trusted.pem()).unwrap();
        let refusal = connect(client, host, server.server(stock())).err();
        match (refusal.map(|error| explained(error.to_string())), advice) {
            (Some(said), Some(advice)) => assert!(said.contains(advice), "{said}"),
            (said, advice) => assert_eq!(said.as_deref(), advice),
        }
    }
}

#[derive(Debug)]
struct At(u64);

impl rustls::time_provider::TimeProvider for At {
    fn current_time(&self) -> Option<rustls::pki_types::UnixTime> {
        Some(rustls::pki_types::UnixTime::since_unix_epoch(std::time::Duration::from_secs(self.0)))
    }
}

#[test]
fn pinned_certificate_still_needs_its_dates_and_its_key() {
    if !xtask::has(&["openssl"]) {
        return;
    }
    let (pinned, thief) = (Identity::new("localhost", P256), Identity::new("localhost", P256));
    for (time, advice) in [(1, "check this machine's clock"), (1 << 36, "renew")] {
        let mut client = private_tls(&pinned.pem()).unwrap();
        client.time_provider = Arc::new(At(time));
        let refusal = connect(client, "localhost", pinned.server(stock())).unwrap_err();
        assert!(explained(refusal.to_string()).contains(advice), "{refusal}");
    }
    for version in rustls::ALL_VERSIONS {
        let key = stock().key_provider.load_private_key(thief.key()).unwrap();
        let server = ServerConfig::builder_with_provider(stock().into())
            .with_protocol_versions(&[version])
            .unwrap()
            .with_no_client_auth()
            .with_cert_resolver(Arc::new(SingleCertAndKey::from(CertifiedKey::new(
                pinned.chain(),
                key,
            ))));
        let refusal =
            connect(private_tls(&pinned.pem()).unwrap(), "localhost", server).unwrap_err();
        assert_eq!(refusal, rustls::CertificateError::BadSignature.into());
    }
}
