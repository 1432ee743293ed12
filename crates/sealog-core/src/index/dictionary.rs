//! The distinct values that a field has in one block. These bytes are part of schema 2.
//!
//! With a block's dictionary, its postings say exactly which entry has which value. That answers
//! prefixes and counts without reading entries. Only fields of the record have one, since those hold
//! no personal data. A field with a fixed set of values needs none.
//!
//! A dictionary is a little-endian `u32` that counts the values, and then the values in rising order,
//! each after its length in the same form.

use super::{
    offsets::Offsets,
    term::{self, Term},
};
use crate::{Field, filter::choice::labels};

/// The fields that have a stored dictionary, each with its slot.
pub(super) const STORED: [(Field, u8); 3] =
    [(Field::Action, 104), (Field::Source, 105), (Field::ResourceType, 106)];

pub(super) fn slot_of(field: Field) -> Option<u8> {
    STORED.iter().find(|(stored, _)| *stored == field).map(|(_, slot)| *slot)
}

/// Whether the field has a dictionary, stored or fixed.
pub(crate) fn has_dictionary(field: Field) -> bool {
    slot_of(field).is_some() || labels(field).is_some()
}

pub(super) fn encode<'a>(values: impl ExactSizeIterator<Item = &'a str>) -> Vec<u8> {
    let mut bytes = Vec::from((values.len() as u32).to_le_bytes());
    for value in values {
        bytes.extend((value.len() as u32).to_le_bytes().into_iter().chain(value.bytes()));
    }
    bytes
}

/// `None` if the bytes are not a dictionary, as in a block that schema 1 has written.
pub(super) fn decode(mut bytes: &[u8]) -> Option<Vec<&str>> {
    fn number(bytes: &mut &[u8]) -> Option<usize> {
        Some(u32::from_le_bytes(bytes.split_off(..4)?.try_into().ok()?) as usize)
    }
    let value = |bytes: &mut _| {
        let length = number(bytes)?;
        str::from_utf8(<[u8]>::split_off(bytes, ..length)?).ok()
    };
    let values: Vec<_> =
        (0..number(&mut bytes)?).map(|_| value(&mut bytes)).collect::<Option<_>>()?;
    (bytes.is_empty() && values.is_sorted_by(|a, b| a < b)).then_some(values)
}

/// The values of a field in a block, given that block's slots.
pub(super) fn of_block<'a>(field: Field, slot: impl Fn(u8) -> &'a [u8]) -> Option<Vec<&'a str>> {
    slot_of(field).map_or_else(|| labels(field), |stored| decode(slot(stored)))
}

/// The dictionaries without the values that only other entries than these have.
pub(super) fn retained<'a>(slot: impl Fn(u8) -> &'a [u8], kept: Offsets) -> Vec<(u8, Vec<u8>)> {
    let retain = |(field, stored)| {
        let (mut values, first) = (decode(slot(stored))?, term::slots_of(field).start);
        values.retain(|value| {
            let term = Term::new(first, value);
            !(term.offsets(slot(term.slot)) & kept).is_empty()
        });
        Some((stored, encode(values.into_iter())))
    };
    STORED.into_iter().filter_map(retain).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Stored files depend on these bytes.
    #[test]
    fn only_exact_bytes_are_a_dictionary() {
        let bytes = encode(["", "é"].into_iter());
        assert_eq!(bytes, b"\x02\0\0\0\0\0\0\0\x02\0\0\0\xc3\xa9");
        assert_eq!(decode(&bytes).unwrap(), ["", "é"]);
        let (longer, unsorted) = ([&bytes[..], &[0]].concat(), encode(["b", "a"].into_iter()));
        for bad in [&[][..], &bytes[..13], &longer, &unsorted, &[0xff; 4]] {
            assert_eq!(decode(bad), None);
        }
    }
}
