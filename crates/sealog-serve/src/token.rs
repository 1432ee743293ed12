//! Tokens: JWTs that are signed with HS256 (RFC 7519), so that any language can make one.

use std::{
    fmt,
    str::FromStr,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD as BASE64};
use hmac::{Hmac, KeyInit, Mac};
use sealog::{Access, Error, ErrorKind, Result};
use serde::{Deserialize, de::IgnoredAny};
use serde_json::{Map, Value, json};
use sha2::Sha256;

use crate::Grant;

const AUDIENCE: &str = "sealog";
const SHORTEST_KEY: usize = 32;
/// How far the clock of a token's maker may be ahead, in seconds.
const CLOCK_SKEW: f64 = 60.0;
/// A claim that is ignored would allow more than its maker meant to.
const MISSPELT_CLAIMS: [(&str, &str); 6] = [
    ("tenant", "tenants"),
    ("actor", "actors"),
    ("resource", "resources"),
    ("resource_type", "resource_types"),
    ("category", "categories"),
    ("classification", "classifications"),
];

/// A kind of request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scope {
    /// Searching, counting, exporting, streaming, and getting proofs.
    Read,
    /// Appending events.
    Append,
}

impl Scope {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::Append => "append",
        }
    }
}

impl FromStr for Scope {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let known = [Self::Read, Self::Append].into_iter().find(|scope| scope.name() == name);
        known.ok_or_else(|| Error::new(ErrorKind::InvalidInput, "a scope is read or append"))
    }
}

/// What a token will allow. It starts with no scope and no tenant, and lasts five minutes.
///
/// ```
/// # use sealog_serve::{Scope, Token, TokenKey};
/// let key = TokenKey::generate()?;
/// let token = key.sign(&Token::new("ann").scope(Scope::Read).tenant("acme"));
/// # Ok::<(), sealog::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Token {
    name: String,
    scopes: Vec<Scope>,
    /// `None` for all.
    tenants: Option<Vec<String>>,
    lifetime: Duration,
}

impl Token {
    /// A token for the person or program with this name.
    pub fn new(name: impl Into<String>) -> Self {
        let (scopes, tenants) = (Vec::new(), Some(Vec::new()));
        Self { name: name.into(), scopes, tenants, lifetime: Duration::from_mins(5) }
    }

    /// Allows a scope; call it again for each.
    pub fn scope(mut self, scope: Scope) -> Self {
        self.scopes.push(scope);
        self
    }

    /// Allows a tenant; call it again for each.
    pub fn tenant(mut self, tenant: impl Into<String>) -> Self {
        self.tenants.get_or_insert_default().push(tenant.into());
        self
    }

    /// Allows every tenant.
    pub fn all_tenants(mut self) -> Self {
        self.tenants = None;
        self
    }

    /// How long it lasts once it is signed. A token cannot be revoked, so keep that short.
    pub fn lifetime(mut self, lifetime: Duration) -> Self {
        self.lifetime = lifetime;
        self
    }
}

/// The secret with which tokens are signed and checked.
#[derive(Clone)]
pub struct TokenKey(Hmac<Sha256>);

impl TokenKey {
    /// Takes the content of a key file, without the whitespace around it.
    ///
    /// # Errors
    /// [`InvalidInput`](ErrorKind::InvalidInput) if that is shorter than 32 bytes.
    pub fn new(secret: impl AsRef<[u8]>) -> Result<Self> {
        let secret = secret.as_ref().trim_ascii();
        let key = Hmac::new_from_slice(secret).ok().filter(|_| secret.len() >= SHORTEST_KEY);
        key.map(Self).ok_or_else(|| {
            let message = format!(
                "a token key needs at least {SHORTEST_KEY} bytes, but this one has {}; \
                 `openssl rand -hex 32` makes one",
                secret.len()
            );
            Error::new(ErrorKind::InvalidInput, message)
        })
    }

    /// A random key, which only this process knows.
    ///
    /// # Errors
    /// [`Io`](ErrorKind::Io) if the system gives no randomness.
    pub fn generate() -> Result<Self> {
        let mut secret = [0; SHORTEST_KEY];
        getrandom::fill(&mut secret)
            .map_err(|why| Error::new(ErrorKind::Io, format!("there is no randomness: {why}")))?;
        Self::new(BASE64.encode(secret))
    }

    /// The token as text, for the header `Authorization: Bearer`.
    pub fn sign(&self, token: &Token) -> String {
        let expires = unix_now().saturating_add(token.lifetime).as_secs_f64().ceil() as u64;
        let claims = json!({
            "aud": AUDIENCE,
            "sub": token.name,
            "exp": expires,
            "scope": Vec::from_iter(token.scopes.iter().map(|scope| scope.name())).join(" "),
            "tenants": token.tenants.as_ref().map_or(json!("*"), |tenants| json!(tenants)),
        });
        let header = BASE64.encode(r#"{"alg":"HS256","typ":"JWT"}"#);
        let signed = format!("{header}.{}", BASE64.encode(claims.to_string()));
        let signature = self.0.clone().chain_update(&signed).finalize().into_bytes();
        format!("{signed}.{}", BASE64.encode(signature))
    }

    /// What a token allows, or why it is refused. No reason repeats the token.
    pub(crate) fn check(&self, token: &str) -> Result<Grant, String> {
        let malformed = || "it is not a JWT".to_owned();
        let (signed, signature) = token.rsplit_once('.').ok_or_else(malformed)?;
        let (header, claims) = signed.split_once('.').ok_or_else(malformed)?;
        let decode = |text| BASE64.decode(text).map_err(|_| malformed());
        // Nothing is parsed until the signature holds, so the header cannot choose the algorithm.
        let signs = self.0.clone().chain_update(signed).verify_slice(&decode(signature)?);
        signs.map_err(|_| "it is not signed with this server's key and HS256")?;
        let header: Header = serde_json::from_slice(&decode(header)?).map_err(|_| malformed())?;
        if header.alg != "HS256" || header.crit.is_some() {
            return Err("its header must name HS256, and have no \"crit\"".into());
        }
        let claims = serde_json::from_slice::<Claims>(&decode(claims)?);
        claims.map_err(|why| format!("its claims are wrong: {why}"))?.into_grant()
    }
}

impl fmt::Debug for TokenKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TokenKey").finish_non_exhaustive()
    }
}

fn unix_now() -> Duration {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default()
}

#[derive(Deserialize)]
struct Header {
    alg: String,
    crit: Option<IgnoredAny>,
}

/// The claims as plain JSON. Serde's `flatten` and `untagged` cannot read numbers once a host
/// application has turned on `serde_json`'s `arbitrary_precision`.
#[derive(Deserialize)]
struct Claims(Map<String, Value>);

#[derive(Deserialize)]
struct Resource {
    r#type: String,
    id: String,
}

impl Claims {
    /// A claim that is `null` counts as absent.
    fn get<T: serde::de::DeserializeOwned>(&mut self, name: &str) -> Result<Option<T>, String> {
        let value = self.0.remove(name).unwrap_or_default();
        serde_json::from_value(value).map_err(|why| format!("its claim \"{name}\" is wrong: {why}"))
    }

    fn labels<T: FromStr<Err = Error>>(&mut self, name: &str) -> Result<Option<Vec<T>>, String> {
        let parse = |labels: Vec<String>| labels.iter().map(|label| label.parse()).collect();
        let parsed = self.get(name)?.map(parse).transpose();
        parsed.map_err(|why: Error| format!("its claim \"{name}\" is wrong: {why}"))
    }

    fn into_grant(mut self) -> Result<Grant, String> {
        let audience = self.0.remove("aud").unwrap_or_default();
        if audience != AUDIENCE
            && !audience.as_array().is_some_and(|all| all.iter().any(|one| one == AUDIENCE))
        {
            return Err(format!("its claim \"aud\" must be \"{AUDIENCE}\""));
        }
        let now = unix_now().as_secs_f64();
        let expires: f64 = self.get("exp")?.ok_or("it has no claim \"exp\"")?;
        if expires <= now {
            return Err("it has expired".into());
        } else if self.get("nbf")?.is_some_and(|start: f64| start > now + CLOCK_SKEW) {
            return Err("it is not valid yet".into());
        }
        let name = self.get::<String>("sub")?.filter(|name| !name.is_empty());
        let name = name.ok_or("it needs the claim \"sub\", which says who holds it")?;
        let scopes = self.get::<String>("scope")?.unwrap_or_default();
        let grant = Grant::new(self.access()?, scopes.split(' ').flat_map(str::parse)).name(name);
        let expires = Duration::try_from_secs_f64(expires).ok();
        Ok(Grant { expires: expires.and_then(|since| UNIX_EPOCH.checked_add(since)), ..grant })
    }

    fn access(&mut self) -> Result<Access, String> {
        if let Some((given, meant)) =
            MISSPELT_CLAIMS.iter().find(|(one, _)| self.0.contains_key(*one))
        {
            return Err(format!("its claim \"{given}\" must be a list called \"{meant}\""));
        }
        let mut access = match self.0.get("tenants").and_then(Value::as_str) {
            Some("*") => Access::new().all_tenants(),
            Some("") => Access::new(),
            _ => Access::new().tenants(self.get::<Vec<String>>("tenants")?.unwrap_or_default()),
        };
        access = access.all_categories().all_classifications();
        access = self.labels("categories")?.into_iter().fold(access, Access::categories);
        access = self.labels("classifications")?.into_iter().fold(access, Access::classifications);
        access = self.get::<Vec<String>>("actors")?.into_iter().fold(access, Access::actors);
        let types = self.get::<Vec<String>>("resource_types")?;
        access = types.into_iter().fold(access, Access::resource_types);
        let resources = self.get::<Vec<Resource>>("resources")?.into_iter();
        Ok(resources.fold(access, |access, all| {
            access.resources(all.into_iter().map(|one| (one.r#type, one.id)))
        }))
    }
}
