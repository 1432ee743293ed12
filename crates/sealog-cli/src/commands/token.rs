//! `sealog token`.

use std::{
    fs,
    io::{self, Write},
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result, bail};
use sealog_serve::{Scope, Token, TokenKey};

use crate::args::Common;

#[derive(clap::Args)]
#[group(id = "token")]
pub struct Args {
    /// The server's file with the secret that signs tokens
    #[arg(long, env = "SEALOG_TOKEN_KEY_FILE", hide_env_values = true, value_name = "FILE")]
    token_key: PathBuf,
    /// Who gets the token
    #[arg(long, value_name = "WHO", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    name: String,
    /// What it allows: read or append; repeat it for both
    #[arg(long, required = true, num_args = 1.., value_delimiter = ',')]
    scope: Vec<Scope>,
    /// Allow every tenant, rather than those that --tenant names
    #[arg(long)]
    all_tenants: bool,
    /// How long it lasts
    #[arg(long, value_name = "SPAN", default_value = "5min", value_parser = crate::amounts::span)]
    ttl: Duration,
}

pub fn run(common: &Common, args: Args) -> Result<()> {
    if args.all_tenants != common.tenant.is_empty() {
        bail!("name the token's tenants with either --tenant or --all-tenants");
    }
    let token = args.scope.into_iter().fold(Token::new(args.name), Token::scope);
    let token = for_tenants(token, &common.tenant).lifetime(args.ttl);
    Ok(writeln!(io::stdout(), "{}", load_key(&args.token_key)?.sign(&token))?)
}

/// The token for these tenants, or for all if there is none.
pub fn for_tenants(token: Token, tenants: &[String]) -> Token {
    if tenants.is_empty() { token.all_tenants() } else { tenants.iter().fold(token, Token::tenant) }
}

pub fn load_key(file: &Path) -> Result<TokenKey> {
    let named = || format!("--token-key {}", file.display());
    let secret = fs::read(file).with_context(named)?;
    // A backend in another language would read such a file as another secret than we do.
    if [&b"\xef\xbb\xbf"[..], b"\xff\xfe", b"\xfe\xff"].iter().any(|mark| secret.starts_with(mark))
        && secret.iter().skip(3).all(u8::is_ascii)
    {
        bail!("{} starts with a byte-order mark; save it as plain ASCII", named());
    }
    TokenKey::new(secret).with_context(named)
}
