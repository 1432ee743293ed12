//! Undoes the encodings that text picks up on its way into a log: those of URLs, of string literals,
//! of HTML, of e-mail and of terminals. They can be nested in any order.

use std::borrow::Cow;

/// Ordinary text has a handful of decodings. The limits keep the work on any text linear.
const MOST_DECODINGS: usize = 64;
const MOST_LAYERS: usize = 8;

/// Reads the escape at the start of the text into the bytes, and gives its length.
type Escape = fn(&str, &mut Vec<u8>) -> Option<usize>;

const ENCODINGS: [(char, Escape); 5] = [
    ('%', percent),
    ('\\', backslash),
    ('&', reference),
    ('=', quoted_printable),
    ('\x1b', colour),
];

/// Whether an escape can start with this byte.
pub(super) fn is_mark(byte: u8) -> bool {
    ENCODINGS.iter().fold(byte == b'+', |is_mark, (mark, _)| is_mark | (*mark as u8 == byte))
}

/// Every text that undoing some encodings, one after another, can give.
///
/// Each is undone by itself, because a name may hold what looks like an escape, as `CORP\nancy` does.
pub(super) fn decodings(text: &str, is_form: impl Fn(&str) -> bool) -> Vec<String> {
    let (mut all, mut next) = (Vec::<String>::new(), 0);
    let mut source = text.bytes().any(is_mark).then_some(Cow::Borrowed(text));
    while let Some(text) = source.filter(|_| all.len() < MOST_DECODINGS) {
        let form = (text.contains('+') && is_form(&text)).then(|| {
            let spaced = text.replace('+', " ");
            undo(&spaced, ENCODINGS[0]).unwrap_or(spaced)
        });
        for decoded in ENCODINGS.into_iter().filter_map(|one| undo(&text, one)).chain(form) {
            all.extend((!all.contains(&decoded)).then_some(decoded));
        }
        source = all.get(next).cloned().map(Cow::Owned);
        next += 1;
    }
    // So that very many layers still cannot hide an ordinary name.
    all.extend((all.len() >= MOST_DECODINGS).then(|| fully(text).into_owned()));
    all
}

/// The text with every encoding undone.
pub(super) fn fully(text: &str) -> Cow<'_, str> {
    let mut text = Cow::Borrowed(text);
    for _ in 0..MOST_LAYERS {
        let length = text.len();
        for encoding in ENCODINGS {
            text = undo(&text, encoding).map_or(text, Cow::Owned);
        }
        if text.len() == length {
            break;
        }
    }
    text
}

/// Undoes one layer, unless the text has no such escape.
fn undo(text: &str, (mark, escape): (char, Escape)) -> Option<String> {
    let (mut rest, mut bytes, mut has_escape) = (text, Vec::new(), false);
    while let Some((plain, after)) = rest.split_once(mark) {
        bytes.extend_from_slice(plain.as_bytes());
        let length = escape(after, &mut bytes);
        bytes.extend(length.is_none().then_some(mark as u8));
        (rest, has_escape) = (&after[length.unwrap_or(0)..], has_escape || length.is_some());
    }
    if !has_escape {
        return None;
    }
    bytes.extend_from_slice(rest.as_bytes());
    // Older programs escape the bytes of Latin-1.
    let chars = bytes.utf8_chunks().flat_map(|chunk| {
        chunk.valid().chars().chain(chunk.invalid().iter().copied().map(char::from))
    });
    Some(chars.collect())
}

fn number(digits: &str, radix: u32) -> Option<u32> {
    u32::from_str_radix(digits, radix).ok().filter(|_| !digits.starts_with('+'))
}

fn push(out: &mut Vec<u8>, c: char) {
    out.extend_from_slice(c.encode_utf8(&mut [0; 4]).as_bytes());
}

fn byte(digits: Option<&str>, radix: u32, out: &mut Vec<u8>) -> Option<usize> {
    out.push(number(digits?, radix)?.try_into().ok()?);
    digits.map(str::len)
}

/// Reads `uXXXX`, with the second half of a surrogate pair if one follows after `mark`.
fn utf16(text: &str, mark: char, out: &mut Vec<u8>) -> Option<usize> {
    let unit = |text: &str| Some(number(text.strip_prefix('u')?.get(..4)?, 16)? as u16);
    let first = unit(text)?;
    let second = text[5..].strip_prefix(mark).and_then(unit);
    let c = char::decode_utf16([first].into_iter().chain(second)).next()?.ok()?;
    push(out, c);
    Some(6 * c.len_utf16() - 1)
}

fn percent(text: &str, out: &mut Vec<u8>) -> Option<usize> {
    utf16(text, '%', out).or_else(|| byte(text.get(..2), 16, out))
}

/// The escapes of JSON, and those that Rust, Go, Python and C add.
fn backslash(text: &str, out: &mut Vec<u8>) -> Option<usize> {
    let (c, length) = match text.as_bytes() {
        [b'u', b'{', ..] => {
            let digits = &text[2..text.bytes().take(9).position(|byte| byte == b'}')?];
            (char::from_u32(number(digits, 16)?)?, digits.len() + 3)
        }
        [b'u', ..] => return utf16(text, '\\', out),
        [b'U', ..] => (char::from_u32(number(text.get(1..9)?, 16)?)?, 9),
        [b'x', ..] => return byte(text.get(1..3), 16, out).map(|length| length + 1),
        [b'0'..=b'3', ..] => return byte(text.get(..3), 8, out),
        [b'n', ..] => ('\n', 1),
        [b'r', ..] => ('\r', 1),
        [b't', ..] => ('\t', 1),
        [sign, ..] if sign.is_ascii_punctuation() || *sign == b' ' => (char::from(*sign), 1),
        _ => return None,
    };
    push(out, c);
    Some(length)
}

/// Only `=40` and whole UTF-8 characters count, since `n=25` is far more often a number.
fn quoted_printable(text: &str, out: &mut Vec<u8>) -> Option<usize> {
    let is_at = text.strip_prefix("40").is_some_and(|host| host.starts_with(char::is_alphabetic));
    let lead = number(text.get(..2)?, 16)? as u8;
    let count = if is_at {
        1
    } else {
        Some(lead.leading_ones() as usize).filter(|n| (2..=4).contains(n))?
    };
    let escapes = text.get(..3 * count - 1)?.split('=');
    let bytes: Option<Vec<_>> = escapes.map(|hex| number(hex, 16)?.try_into().ok()).collect();
    out.extend(bytes.filter(|bytes| bytes.len() == count && str::from_utf8(bytes).is_ok())?);
    Some(3 * count - 1)
}

/// A terminal's code for a colour or a style, which stands for no text.
fn colour(text: &str, _: &mut Vec<u8>) -> Option<usize> {
    let codes = text.strip_prefix('[')?.bytes().take(32);
    let length = codes.take_while(|byte| byte.is_ascii_digit() || *byte == b';').count() + 1;
    text[length..].starts_with('m').then_some(length + 1)
}

/// A character reference of HTML or XML.
fn reference(text: &str, out: &mut Vec<u8>) -> Option<usize> {
    let name = &text[..text.bytes().take(10).position(|byte| byte == b';')?];
    let c = match (name, name.strip_prefix('#')) {
        (_, Some(digits)) => char::from_u32(match digits.strip_prefix(['x', 'X']) {
            Some(digits) => number(digits, 16)?,
            None => number(digits, 10)?,
        })?,
        ("amp", _) => '&',
        ("lt", _) => '<',
        ("gt", _) => '>',
        ("quot", _) => '"',
        ("apos", _) => '\'',
        ("nbsp", _) => ' ',
        ("commat", _) => '@',
        ("period", _) => '.',
        ("plus", _) => '+',
        ("lowbar", _) => '_',
        ("vert", _) => '|',
        ("colon", _) => ':',
        ("sol", _) => '/',
        ("bsol", _) => '\\',
        ("rsquo", _) => '’',
        ("szlig", _) => 'ß',
        ("oslash", _) => 'ø',
        ("Oslash", _) => 'Ø',
        // Such as `Ouml`. The letter and its accent are composed before they are compared.
        _ => {
            let (letter, accent) = name.split_at_checked(1)?;
            let accents = ["grave", "acute", "circ", "tilde", "uml", "ring", "caron", "cedil"];
            let marks = "\u{300}\u{301}\u{302}\u{303}\u{308}\u{30a}\u{30c}\u{327}".chars();
            let (_, mark) = accents.into_iter().zip(marks).find(|(known, _)| *known == accent)?;
            out.extend_from_slice(letter.as_bytes());
            mark
        }
    };
    push(out, c);
    Some(name.len() + 1)
}
