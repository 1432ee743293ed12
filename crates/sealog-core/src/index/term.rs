//! Where the postings of a value are. These bits are part of each schema.
//!
//! A *posting* is a little-endian `u32`: 22 bits of a value's XXH3 hash, then the entry's offset in
//! the block. Each field has eight *slots*, chosen by three more bits of the hash, and each slot
//! that has postings is one row.

use std::{net::IpAddr, ops::Range};

use twox_hash::XxHash3_64;

use super::offsets::Offsets;
use crate::{
    Field,
    filter::address::{self, Network},
};

pub(super) const OFFSET_BITS: u32 = 10;
const OFFSET_MASK: u32 = (1 << OFFSET_BITS) - 1;

/// Ids have an index of their own, which also keeps them unique.
pub(super) const FIELDS: [Field; 13] = [
    Field::Action,
    Field::Severity,
    Field::Category,
    Field::Outcome,
    Field::Classification,
    Field::Source,
    Field::ResourceType,
    Field::ActorId,
    Field::Session,
    Field::ResourceId,
    Field::Subject,
    Field::CorrelationId,
    Field::Ip,
];

/// An address has bits from the hashes of three networks around it, the widest first, so that a
/// range can be searched for too. The last five bits, and the slot, are those of the address itself.
const NETWORK_HASH_BITS: [u32; 3] = [4, 6, 7];
const IPV4_NETWORKS: [u32; 3] = [8, 16, 24];
const IPV6_NETWORKS: [u32; 3] = [32, 48, 64];

/// A field's slots. It has none if it is not indexed.
pub(super) fn slots_of(field: Field) -> Range<u8> {
    let first = FIELDS.iter().position(|indexed| *indexed == field).map(|index| index as u8 * 8);
    first.map_or(0..0, |first| first..first + 8)
}

/// The postings in one slot that start with some bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Term {
    pub(super) slot: u8,
    bits: u32,
    mask: u32,
}

impl Term {
    /// The term of a value of the field whose slots start here.
    pub(super) fn new(first_slot: u8, value: &str) -> Self {
        let hash = XxHash3_64::oneshot(value.as_bytes());
        let (slot, mask) = (first_slot + (hash >> 61) as u8, !OFFSET_MASK);
        Self { slot, bits: hash as u32 & mask, mask }
    }

    /// The terms that together give every posting of a field.
    pub(super) fn any(field: Field) -> impl Iterator<Item = Self> {
        slots_of(field).map(|slot| Self { slot, bits: 0, mask: 0 })
    }

    pub(super) fn of_address(address: IpAddr) -> Self {
        let (octets, mut bits, mut hash) = (address::left_aligned(address).to_be_bytes(), 0, 0);
        let networks = if address.is_ipv4() { IPV4_NETWORKS } else { IPV6_NETWORKS };
        for (network, width) in networks.into_iter().zip(NETWORK_HASH_BITS) {
            hash = XxHash3_64::oneshot(&octets[..network as usize / 8]);
            bits = bits << width | (hash >> (64 - width)) as u32;
        }
        // Two hosts of one IPv4 network never share a term.
        let own = if address.is_ipv4() {
            hash as u8 ^ octets[3]
        } else {
            XxHash3_64::oneshot(&octets) as u8
        };
        let bits = (bits << 5 | u32::from(own >> 3)) << OFFSET_BITS;
        Self { slot: slots_of(Field::Ip).start + (own & 7), bits, mask: !OFFSET_MASK }
    }

    /// Terms that give the postings of every address in a network.
    pub(super) fn of_network(network: Network) -> Vec<Self> {
        let whole = Self::of_address(network.address);
        if network == Network::of(network.address) {
            return vec![whole];
        }
        let networks = if network.address.is_ipv4() { IPV4_NETWORKS } else { IPV6_NETWORKS };
        let wider = networks.into_iter().zip(NETWORK_HASH_BITS).filter(|n| n.0 <= network.bits);
        let mask = !(u32::MAX >> wider.map(|(_, width)| width).sum::<u32>());
        slots_of(Field::Ip).map(|slot| Self { slot, bits: whole.bits & mask, mask }).collect()
    }

    pub(super) fn posting(self, offset: usize) -> u32 {
        self.bits | offset as u32
    }

    /// The offsets that its slot's bytes give.
    pub(super) fn offsets(self, slot: &[u8]) -> Offsets {
        postings(slot).filter(|posting| posting & self.mask == self.bits).map(offset_in).collect()
    }
}

pub(super) fn postings(slot: &[u8]) -> impl Iterator<Item = u32> {
    slot.as_chunks().0.iter().copied().map(u32::from_le_bytes)
}

pub(super) fn offset_in(posting: u32) -> usize {
    (posting & OFFSET_MASK) as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Stored files depend on these bits. XXH3 of no bytes is 0x2d06800538d394c2.
    #[test]
    fn terms_never_change() {
        let term = Term::new(slots_of(Field::CorrelationId).start, "");
        assert_eq!((term.slot, term.bits), (11 * 8 + 1, 0x38d3_9400));
        let terms =
            ["203.0.113.9", "2001:db8::1"].map(|one| Term::of_address(one.parse().unwrap()));
        assert_eq!(
            terms.map(|term| (term.slot, term.bits)),
            [(97, 0x5cc2_5c00), (96, 0x98fa_d000)]
        );
    }
}
