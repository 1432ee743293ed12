//! Network addresses in their many spellings, and ranges of them.

use std::{
    fmt,
    net::{IpAddr, Ipv4Addr},
    str::FromStr,
};

use sealog_format::error::quoted;

use crate::{Error, Result};

/// Reads an address as programs write it: with a port, brackets, a zone or leading zeros. An IPv4
/// address that is mapped to IPv6 is the IPv4 address.
///
/// The search index holds what this gives, so a text that it refuses today must stay refused.
pub(crate) fn parse(text: &str) -> Option<IpAddr> {
    let text = text.trim_ascii();
    let is_port = |port: &str| port.parse::<u16>().is_ok();
    let host = match (text.strip_prefix('['), text.split_once(':')) {
        (Some(rest), _) => {
            let (host, after) = rest.split_once(']')?;
            (after.is_empty() || after.strip_prefix(':').is_some_and(is_port)).then_some(host)?
        }
        (None, Some((host, port))) if is_port(port) => host,
        _ => text,
    };
    if !host.contains(':') {
        return decimal_octets(host).map(IpAddr::V4);
    }
    let without_zone = host.split_once('%').map_or(host, |(address, _)| address);
    without_zone.parse().ok().map(|address| IpAddr::V6(address).to_canonical())
}

fn decimal_octets(text: &str) -> Option<Ipv4Addr> {
    let (mut parts, mut octets) = (text.split('.'), [0u8; 4]);
    for octet in &mut octets {
        let part = parts.next().filter(|part| part.len() <= 3 && !part.starts_with('+'))?;
        *octet = part.parse().ok()?;
    }
    parts.next().is_none().then(|| octets.into())
}

/// The addresses that start with the same bits. One address alone is a network too.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Network {
    pub(crate) address: IpAddr,
    pub(crate) bits: u32,
}

/// An address's bits, from the top of the number down.
pub(crate) fn left_aligned(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => u128::from(address.to_bits()) << 96,
        IpAddr::V6(address) => address.to_bits(),
    }
}

impl Network {
    pub(crate) fn of(address: IpAddr) -> Self {
        Self { address, bits: if address.is_ipv4() { 32 } else { 128 } }
    }

    pub(super) fn contains(self, address: IpAddr) -> bool {
        address.is_ipv4() == self.address.is_ipv4()
            && (left_aligned(address) ^ left_aligned(self.address)).leading_zeros() >= self.bits
    }
}

impl FromStr for Network {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (host, bits) = text.split_once('/').map_or((text, None), |(a, bits)| (a, Some(bits)));
        let network = parse(host).map(Self::of).and_then(|whole| {
            let Some(bits) = bits else { return Some(whole) };
            let is_mapped = whole.address.is_ipv4() && host.matches(':').count() > 1;
            let bits = bits.parse::<u32>().ok()?.checked_sub(if is_mapped { 96 } else { 0 })?;
            (bits <= whole.bits).then_some(Self { bits, ..whole })
        });
        network.ok_or_else(|| {
            Error::invalid(format!(
                "{} is not an address or a range, such as 203.0.113.9, 203.0.113.0/24 or 2001:db8::/32",
                quoted(text)
            ))
        })
    }
}

impl fmt::Display for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.address)?;
        if *self == Self::of(self.address) { Ok(()) } else { write!(f, "/{}", self.bits) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_one_address() {
        let v4 = ["203.0.113.9", "203.000.113.009", " 203.0.113.9:443", "::FFFF:cb00:7109"];
        let mapped = ["::ffff:203.0.113.9", "[::ffff:203.0.113.9]:80"];
        for text in v4.into_iter().chain(mapped) {
            assert_eq!(parse(text), "203.0.113.9".parse().ok(), "{text}");
        }
        for text in ["2001:DB8:0:0:0:0:0:1", "[2001:db8::1]", "[2001:db8::1%eth0]:443"] {
            assert_eq!(parse(text), "2001:db8::1".parse().ok(), "{text}");
        }
        for text in ["", "1.2.3", "1.2.3.4.5", "1.2.3.256", "1.2.3.+4", "host:80", "[::1", "1:2"] {
            assert_eq!(parse(text), None, "{text}");
        }
    }

    #[test]
    fn a_network_holds_only_its_own_family() {
        let holds = |network: &str, address: &str| {
            network.parse::<Network>().unwrap().contains(parse(address).unwrap())
        };
        assert!(holds("10.1.2.3/8", "10.200.0.1") && !holds("10.0.0.0/9", "10.200.0.1"));
        assert!(holds("::ffff:10.0.0.0/104", "10.200.0.1") && holds("::/0", "fe80::1"));
        assert!(!holds("0.0.0.0/0", "::1") && !holds("::/0", "10.0.0.1"));
        assert!("10.0.0.0/33".parse::<Network>().is_err() && "::/".parse::<Network>().is_err());
    }
}
