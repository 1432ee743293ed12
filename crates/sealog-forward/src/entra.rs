//! Gets and renews tokens for Azure Monitor.

use std::{
    env, fmt,
    time::{Duration, Instant, SystemTime},
};

use sealog_core::Result;
use sealog_net::{
    remote,
    reqwest::{RequestBuilder, header::HeaderValue},
};

use crate::http::{Endpoint, secret_header};

/// How each cloud's hosts end, its authority, and what its tokens for Azure Monitor are for.
const CLOUDS: [[&str; 3]; 3] = [
    [".azure.com", "https://login.microsoftonline.com", "https://monitor.azure.com"],
    [".azure.us", "https://login.microsoftonline.us", "https://monitor.azure.us"],
    [".azure.cn", "https://login.chinacloudapi.cn", "https://monitor.azure.cn"],
];
const INSTANCE_METADATA: &str = "http://169.254.169.254/metadata/identity/oauth2/token";

/// How to get a token from Microsoft Entra. The identity needs the role *Monitoring Metrics
/// Publisher* on the data collection rule.
#[must_use]
pub struct AzureCredential {
    kind: Kind,
    endpoint: Option<Endpoint>,
    /// Empty until it is given, or the destination is known.
    audience: String,
    authority: &'static str,
}

enum Kind {
    Secret { tenant: String, client: String, secret: String },
    Managed { client: Option<String> },
}

pub(crate) struct Token {
    pub(crate) header: HeaderValue,
    pub(crate) renew_at: Instant,
}

impl AzureCredential {
    fn new(kind: Kind) -> Self {
        Self { kind, endpoint: None, audience: String::new(), authority: CLOUDS[0][1] }
    }

    /// Takes what has not been given from the cloud of the audience, or else of this host.
    pub(crate) fn for_host(mut self, host: &str) -> Self {
        let cloud_of = |name: &str| {
            CLOUDS.into_iter().find(|[ending, ..]| name.trim_end_matches('.').ends_with(ending))
        };
        let [_, authority, audience] =
            cloud_of(&self.audience).or_else(|| cloud_of(host)).unwrap_or(CLOUDS[0]);
        self.authority = authority;
        if self.audience.is_empty() { self.audience(audience) } else { self }
    }

    /// An application's registration, and its secret.
    pub fn client_secret(tenant_id: &str, client_id: &str, secret: &str) -> Self {
        let [tenant, client, secret] =
            [tenant_id, client_id, secret].map(|text| text.trim().into());
        Self::new(Kind::Secret { tenant, client, secret })
    }

    /// The machine's own identity, or the user-assigned one with this client id. It asks
    /// `IDENTITY_ENDPOINT` where that and `IDENTITY_HEADER` are set, as on App Service and
    /// Container Apps, and otherwise the instance metadata service.
    pub fn managed_identity(client_id: Option<&str>) -> Self {
        Self::new(Kind::Managed { client: client_id.map(Into::into) })
    }

    /// Asks here instead: for a secret, the authority's address; for a managed identity, the whole
    /// URL of its tokens.
    pub fn endpoint(mut self, endpoint: Endpoint) -> Self {
        self.endpoint = Some(endpoint);
        self
    }

    /// What the token is for, such as `https://monitor.azure.us`. By default that follows from the
    /// destination's host, in the public cloud and in those of the US government and China.
    pub fn audience(mut self, audience: &str) -> Self {
        self.audience = audience.trim_end_matches('/').into();
        self
    }

    fn request(&self) -> Result<(Endpoint, RequestBuilder)> {
        let at = |url: &str| self.endpoint.clone().map_or_else(|| Endpoint::new(url), Ok);
        match &self.kind {
            Kind::Secret { tenant, client, secret } => {
                let (endpoint, scope) =
                    (at(self.authority)?, format!("{}/.default", self.audience));
                let form = form_urlencoded::Serializer::new(String::new())
                    .append_pair("grant_type", "client_credentials")
                    .extend_pairs([
                        ("client_id", client),
                        ("client_secret", secret),
                        ("scope", &scope),
                    ])
                    .finish();
                let url = endpoint.below(&[tenant, "oauth2", "v2.0", "token"]);
                let request = endpoint.post(&url, "application/x-www-form-urlencoded").body(form);
                Ok((endpoint, request))
            }
            Kind::Managed { client } => {
                let hosted =
                    env::var("IDENTITY_ENDPOINT").ok().zip(env::var("IDENTITY_HEADER").ok());
                let (url, version, header) = match &hosted {
                    Some((url, secret)) => (&**url, "2019-08-01", ("x-identity-header", &**secret)),
                    None => (INSTANCE_METADATA, "2018-02-01", ("metadata", "true")),
                };
                let endpoint = at(url)?;
                let mut url = endpoint.url.clone();
                url.query_pairs_mut()
                    .extend_pairs([("api-version", version), ("resource", &self.audience)])
                    .extend_pairs(client.iter().map(|client| ("client_id", client)));
                // These services are local, and refuse what has come through a proxy.
                let direct = sealog_net::http(sealog_net::tls()?).no_proxy().build();
                let request = direct.map_err(sealog_net::failed)?.get(url);
                Ok((endpoint, request.header(header.0, secret_header(header.1)?)))
            }
        }
    }

    pub(crate) async fn token(&self) -> Result<Token> {
        let no_token = |why: String| remote(format!("cannot get a token: {why}"));
        let (endpoint, request) = self.request()?;
        let reply = endpoint.ask(request).await.map_err(|error| no_token(error.to_string()))?;
        let json = reply.json();
        let Some(token) = json["access_token"].as_str().filter(|_| reply.status == 200) else {
            let is_code =
                |code: &&str| code.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'_');
            let code = json["error"].as_str().filter(is_code).unwrap_or_default();
            let number = json["error_codes"][0].as_u64().map(|number| format!(", AADSTS{number}"));
            return Err(no_token(reply.describe(&format!("{code}{}", number.unwrap_or_default()))));
        };
        // Managed identities give numbers as text, and App Service gives only the moment.
        let number = |name: &str| json[name].as_u64().or_else(|| json[name].as_str()?.parse().ok());
        let now = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_secs());
        let seconds =
            number("expires_in").or_else(|| Some(number("expires_on")?.saturating_sub(now)));
        let life = Duration::from_secs(seconds.unwrap_or(600).min(86_400));
        let renew_at = Instant::now() + life - Duration::from_secs(300).min(life / 2);
        Ok(Token { header: secret_header(&format!("Bearer {token}"))?, renew_at })
    }
}

impl fmt::Debug for AzureCredential {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AzureCredential")
            .field("audience", &self.audience)
            .field("authority", &self.authority)
            .finish_non_exhaustive()
    }
}
