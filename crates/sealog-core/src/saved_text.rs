//! Small text files as people save them: in UTF-8 or, from a Windows shell, UTF-16.

/// Adds the file's text to `out`, which lets a secret stay in one buffer. Says no if it is in
/// neither encoding.
pub fn decode_saved(bytes: &[u8], out: &mut String) -> bool {
    let unit: fn([u8; 2]) -> u16 = match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => u16::from_be_bytes,
        _ => return str::from_utf8(bytes).map(|text| out.push_str(text)).is_ok(),
    };
    let mut characters = char::decode_utf16(bytes.as_chunks().0.iter().copied().map(unit));
    characters.try_for_each(|character| character.map(|character| out.push(character))).is_ok()
}
