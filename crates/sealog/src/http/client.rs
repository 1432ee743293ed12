//! The address that a request comes from.

use std::net::{IpAddr, SocketAddr};

use axum::{
    extract::ConnectInfo,
    http::{header::FORWARDED, request::Parts},
};

use super::AuditLayer;

/// The socket's peer or, while that is a trusted proxy, the hop that it names.
pub(super) fn address(layer: &AuditLayer, request: &Parts) -> Option<IpAddr> {
    let peer = request.extensions.get::<ConnectInfo<SocketAddr>>().map(|info| &info.0);
    let mut address = peer.or_else(|| request.extensions.get())?.ip().to_canonical();
    let headers = request.headers.get_all(&layer.forwarding_header).iter().rev();
    // From the right, since all to the left of the first stranger is that stranger's word.
    for hop in headers.flat_map(|header| header.as_bytes().rsplit(|byte| *byte == b',')) {
        let is_trusted = layer.proxies.iter().any(|proxy| proxy.contains(&address));
        match parse(hop, layer.forwarding_header == FORWARDED).filter(|_| is_trusted) {
            Some(before) => address = before,
            None => break,
        }
    }
    Some(address)
}

fn parse(hop: &[u8], has_parameters: bool) -> Option<IpAddr> {
    let mut text = str::from_utf8(hop).ok()?;
    if has_parameters {
        let mut parameters = text.split(';').filter_map(|parameter| parameter.split_once('='));
        text = parameters.find(|(name, _)| name.trim().eq_ignore_ascii_case("for"))?.1;
    }
    let text = text.trim().trim_matches('"');
    let without_port = || match text.strip_prefix('[') {
        Some(bracketed) => bracketed.split_once(']')?.0.parse().ok(),
        None => text.split_once(':')?.0.parse().ok(),
    };
    text.parse().ok().or_else(without_port).map(|address: IpAddr| address.to_canonical())
}
