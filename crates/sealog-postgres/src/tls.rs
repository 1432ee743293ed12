//! `sslmode` and `sslrootcert`, with the meanings that libpq gives them.

use std::{
    env,
    path::{Path, PathBuf},
};

use sealog_core::Result;
use sealog_net::{
    Trust,
    rustls::{
        ClientConfig,
        pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    },
};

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
        let builder = sealog_net::trusting(self.trust()?)?;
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
    fn trust(&self) -> Result<Option<Trust>> {
        let file = self
            .root
            .as_ref()
            .map(PathBuf::from)
            .or_else(|| in_home("root.crt"))
            .unwrap_or_default();
        let trust = if self.root.as_deref() == Some("system") {
            Trust::system()
        } else if self.mode >= Mode::VerifyCa || self.mode != Mode::Disable && file.exists() {
            Trust::new(certificates(&file)?)
        } else {
            return Ok(None);
        };
        Ok(Some(trust.checking_name(self.mode == Mode::VerifyFull)))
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
