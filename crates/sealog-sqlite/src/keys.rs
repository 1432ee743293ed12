//! Row keys. A chain's number fills the high bits, so its rows lie together and in order.

const SEQ_BITS: u32 = 40;
pub(crate) const MAX_SEQ: u64 = (1 << SEQ_BITS) - 1;

pub(crate) fn key(chain: u64, seq: u64) -> i64 {
    (chain << SEQ_BITS | seq.min(MAX_SEQ)) as i64
}

pub(crate) fn seq(key: i64) -> u64 {
    key as u64 & MAX_SEQ
}

/// A JSON array for `json_each`, which lets one prepared statement take any number of values.
pub(crate) fn list(keys: impl IntoIterator<Item = i64>) -> String {
    json_array(keys, |out, key| out.push_str(itoa::Buffer::new().format(key)))
}

/// The same for text, in hex so that every string passes through SQLite's JSON unharmed.
pub(crate) fn hex_list<'a>(texts: impl IntoIterator<Item = &'a str>) -> String {
    json_array(texts, |out, text| {
        out.push('"');
        let nibbles = text.bytes().flat_map(|byte| [byte >> 4, byte & 15]);
        out.extend(nibbles.filter_map(|nibble| char::from_digit(nibble.into(), 16)));
        out.push('"');
    })
}

fn json_array<T>(items: impl IntoIterator<Item = T>, write: impl Fn(&mut String, T)) -> String {
    let mut out = String::from("[");
    for item in items {
        out.extend((out.len() > 1).then_some(','));
        write(&mut out, item);
    }
    out + "]"
}
