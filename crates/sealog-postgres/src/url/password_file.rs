//! libpq's password file, whose lines are `host:port:database:user:password`.

use std::{env, fs, path::PathBuf};

use tokio_postgres::Config;

/// Where libpq's builds look for a socket by default. The file calls these `localhost`.
const USUAL_SOCKET_FOLDERS: [&str; 3] = ["/var/run/postgresql", "/run/postgresql", "/tmp"];

#[derive(Clone)]
pub(crate) struct PasswordFile(Option<PathBuf>);

impl PasswordFile {
    pub(super) fn new(path: Option<String>) -> Self {
        let usual = || match cfg!(windows) {
            true => Some(PathBuf::from(env::var_os("APPDATA")?).join("postgresql/pgpass.conf")),
            false => Some(env::home_dir()?.join(".pgpass")),
        };
        Self(path.map(PathBuf::from).or_else(usual))
    }

    /// The password on the first line that matches. The file is read each time, since it may be rotated.
    pub(crate) fn find(&self, server: &Config) -> Option<String> {
        let text = self.read()?;
        let wanted = super::address(server).map(|value| match value.is_empty() {
            true => whoami::username().unwrap_or_default(),
            false => value,
        });
        let is_local = USUAL_SOCKET_FOLDERS.contains(&&*wanted[0]);
        text.lines().filter(|line| !line.starts_with('#')).map(fields).find_map(|fields| {
            let matches = fields.iter().zip(&wanted).enumerate().all(|(index, (field, wanted))| {
                field == "*" || field == wanted || index == 0 && is_local && field == "localhost"
            });
            fields.into_iter().nth(4).filter(|_| matches)
        })
    }

    fn read(&self) -> Option<String> {
        let path = self.0.as_ref().filter(|path| path.is_file())?;
        #[cfg(unix)]
        if std::os::unix::fs::MetadataExt::mode(&path.metadata().ok()?) & 0o077 != 0 {
            tracing::warn!(
                ?path,
                "the password file is not used, since others can access it; give it mode 0600"
            );
            return None;
        }
        Some(String::from_utf8_lossy(&fs::read(path).ok()?).into())
    }
}

/// Splits at each colon that has no backslash before it.
fn fields(line: &str) -> Vec<String> {
    let (mut fields, mut field, mut characters) = (Vec::new(), String::new(), line.chars());
    while let Some(character) = characters.next() {
        match character {
            ':' => fields.push(std::mem::take(&mut field)),
            '\\' => field.push(characters.next().unwrap_or('\\')),
            _ => field.push(character),
        }
    }
    fields.push(field);
    fields
}
