//! Finds one name in one text, and judges by its neighbours whether it stands by itself.

use std::borrow::Cow;

use unicode_normalization::{UnicodeNormalization, char::is_combining_mark};

use super::{Certainty, decode, label};
use crate::{Error, Field, Result};

/// How much of the text on each side is decoded to see a name's neighbours.
const WINDOW_BYTES: usize = 256;
const EXCERPT_BYTES: usize = 24;
/// A shorter name, such as `ann`, is in too many words for that to mean anything.
const DISTINCTIVE_LETTERS: usize = 5;
/// With fewer letters and digits, other punctuation too often makes another name.
const SKELETON_LETTERS: usize = 7;
/// The most punctuation between two of those, as a shell writes an apostrophe: `'\''`.
const LONGEST_GAP: usize = 4;

#[derive(Clone, Debug)]
pub(super) struct Name {
    composed: String,
    folded: String,
    /// The folded letters and digits of a long name that also has punctuation or spaces.
    skeleton: Option<Vec<char>>,
    /// People write e-mail addresses in any letter case, but `test` and `TEST` can be two accounts.
    is_address: bool,
    is_number: bool,
}

/// Where a text stands.
#[derive(Clone, Copy, Debug)]
pub(super) struct Setting<'a> {
    /// The key or kind that says what the text is, and what joins the two.
    pub(super) label: &'a str,
    pub(super) separator: &'a str,
    /// Whether the text is an account's id, so that a longer one is probably someone else's.
    pub(super) is_id: bool,
    /// Whether it is a kind of actor, so that a plain word such as `admin` is nobody's name.
    pub(super) is_kind: bool,
}

impl Setting<'_> {
    pub(super) const TEXT: Self = Self { label: "", separator: "", is_id: false, is_kind: false };
}

/// How a name meets the text on one side, from loosest to tightest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Joint {
    Apart,
    /// As in `user-7.csv`.
    Punctuated,
    /// As in `user-7b`.
    Attached,
    /// As in `user-70`, which is another name.
    Merged,
}

fn compose(text: &str) -> Cow<'_, str> {
    if text.is_ascii() { text.into() } else { text.nfc().collect::<String>().into() }
}

fn fold(text: &str) -> String {
    if text.is_ascii() {
        return text.to_ascii_lowercase();
    }
    let lower = text.nfkc().flat_map(char::to_lowercase);
    lower.map(|c| if c == 'ς' { 'σ' } else { c }).nfc().collect()
}

impl Name {
    pub(super) fn new(name: &str) -> Result<Self> {
        if name.trim().is_empty() {
            return Err(Error::invalid("a person's id or alias is empty"));
        }
        // A longer one was cut when it was recorded.
        let name = Field::ActorId.normalise(name)?;
        let folded = fold(name);
        let letters: Vec<_> = folded.chars().filter(|c| c.is_alphanumeric()).collect();
        let has_skeleton = (SKELETON_LETTERS..folded.chars().count()).contains(&letters.len());
        Ok(Self {
            composed: compose(name).into(),
            folded,
            skeleton: has_skeleton.then_some(letters),
            is_address: name.contains('@'),
            is_number: name.bytes().all(|byte| byte.is_ascii_digit()),
        })
    }

    /// The surest mention in any decoding of the text, with an excerpt.
    pub(super) fn find(&self, text: &str, setting: Setting<'_>) -> Option<(Certainty, String)> {
        if setting.is_kind && self.composed.chars().all(char::is_alphabetic) {
            return None;
        }
        let mut best = self.find_as_written(text, setting);
        for decoded in decode::decodings(text, |text| self.may_read_plus_as_space(text)) {
            if best.as_ref().is_some_and(|(certainty, _)| *certainty == Certainty::Sure) {
                break;
            }
            let found = self.find_as_written(&decoded, setting);
            best = found.into_iter().chain(best).max_by_key(|(certainty, _)| *certainty);
        }
        best
    }

    /// Whether [`find`](Self::find) gives nothing for any value in this JSON, which is in lower case
    /// and has only ASCII and no escapes. Each value stands there as it is, between punctuation.
    pub(super) fn is_absent_from(&self, json: &str) -> bool {
        !json.contains(&self.folded) && self.find_repunctuated(json).is_none()
    }

    /// A form writes a space as `+`, but `shop@…` must not be found in `mira+shop@…`. An encoder
    /// that has escaped the `@` would have escaped that `+` too.
    fn may_read_plus_as_space(&self, text: &str) -> bool {
        self.composed.contains(' ')
            || !text.contains('@')
                && (text.contains("%40") || !self.is_address && text.contains(['=', '%']))
    }

    fn find_as_written(&self, text: &str, setting: Setting<'_>) -> Option<(Certainty, String)> {
        let (text, mut best) = (compose(text), None);
        let folded = fold(&text);
        if text.is_ascii() && !folded.contains(&self.folded) {
            return self.find_repunctuated(&folded);
        }
        let of_folded = if self.is_address { Certainty::Sure } else { Certainty::NearMiss };
        // Letter case tells where the words of `annSmith` meet, so judge by it where possible.
        let cased = if text.is_ascii() { &*text } else { &folded };
        for (searched, judged, name, at_most) in [
            (&*text, &*text, &self.composed, Certainty::Sure),
            (&folded, cased, &self.folded, of_folded),
        ] {
            let mut from = 0;
            while best.as_ref().map(|(certainty, _)| *certainty) < Some(at_most)
                && let Some(start) = searched[from..].find(name).map(|found| from + found)
            {
                let end = start + name.len();
                let certainty = self.judge(judged, start, end, setting).min(Some(at_most));
                if certainty > best.as_ref().map(|(certainty, _)| *certainty) {
                    best = certainty.map(|certainty| (certainty, excerpt(judged, start, end)));
                }
                from = searched.ceil_char_boundary(start + 1);
            }
        }
        best.or_else(|| self.find_repunctuated(&folded))
    }

    /// Finds the name with other punctuation, as in `o''brien`, `José_García`, or a UUID without its
    /// hyphens. That may as well be someone else.
    fn find_repunctuated(&self, folded: &str) -> Option<(Certainty, String)> {
        let (first, rest) = self.skeleton.as_ref()?.split_first()?;
        let is_word = |c: char| c.is_alphanumeric() || is_combining_mark(c);
        folded.match_indices(*first).find_map(|(start, letter)| {
            let mut after = folded[start + letter.len()..].chars();
            let follows = |wanted: &char| {
                after.by_ref().take(LONGEST_GAP + 1).find(|c| is_word(*c)) == Some(*wanted)
            };
            let is_found = !folded[..start].ends_with(is_word) && rest.iter().all(follows);
            let end = folded.len() - after.as_str().len();
            // The name as it is written has been judged by its neighbours already.
            (is_found && !after.as_str().starts_with(is_word) && folded[start..end] != self.folded)
                .then(|| (Certainty::NearMiss, excerpt(folded, start, end)))
        })
    }

    fn judge(
        &self,
        text: &str,
        start: usize,
        end: usize,
        setting: Setting<'_>,
    ) -> Option<Certainty> {
        // The neighbour in `user-7%30` is a digit, and the one in `%2Fann` is a slash.
        let before = &text[text.ceil_char_boundary(start.saturating_sub(WINDOW_BYTES))..start];
        let after = &text[end..text.floor_char_boundary(end + WINDOW_BYTES)];
        let (before, after, name) =
            (decode::fully(before), decode::fully(after), &text[start..end]);
        let is_distinctive = name.chars().nth(DISTINCTIVE_LETTERS - 1).is_some();
        let left = joint(name.chars().next()?, before.chars().rev(), false, is_distinctive);
        let right = joint(name.chars().next_back()?, after.chars(), true, is_distinctive);
        let is_labelled = || {
            label::names_a_person(&[setting.label, setting.separator, &before].concat())
                && !label::is_amount(&after)
        };
        match left.max(right) {
            Joint::Merged => None,
            // Digits inside a hash or a token mean nothing.
            Joint::Attached if self.is_number && !is_labelled() => None,
            Joint::Attached | Joint::Punctuated => Some(Certainty::NearMiss),
            Joint::Apart if setting.is_id && !self.is_address && name != text.trim() => {
                Some(Certainty::NearMiss)
            }
            Joint::Apart if self.is_number && !is_labelled() => Some(Certainty::NearMiss),
            Joint::Apart => Some(Certainty::Sure),
        }
    }
}

/// `own` is the name's character on that side, and `beside` goes away from it.
fn joint(
    own: char,
    mut beside: impl Iterator<Item = char>,
    is_right: bool,
    is_distinctive: bool,
) -> Joint {
    // From U+2E80 on are the scripts that put no spaces between words.
    let is_word = |c: char| c.is_alphanumeric() && c < '\u{2e80}' || is_combining_mark(c);
    let next = match beside.next() {
        Some('_') => return Joint::Punctuated,
        Some('-' | '.' | '@' | '+') if beside.next().is_some_and(|c| c == '_' || is_word(c)) => {
            return Joint::Punctuated;
        }
        // As in `o'neil`. But in `b'neil'` and `N'neil'`, the letter only marks a string literal.
        Some('\'' | '’')
            if !is_right
                && beside.next().is_some_and(|c| is_word(c) && !"bBrRuUfFnNeE".contains(c)) =>
        {
            return Joint::Punctuated;
        }
        // Without spaces, nothing shows whether `王伟明` is `王伟` or a longer name.
        Some(next) if script(own).is_some() && script(own) == script(next) => {
            return Joint::Attached;
        }
        Some(next) if is_word(next) => next,
        _ => return Joint::Apart,
    };
    let (first, second) = if is_right { (own, next) } else { (next, own) };
    let starts_a_word = first.is_lowercase() && second.is_uppercase();
    let are_letters = own.is_alphabetic() && !next.is_numeric();
    match own.is_numeric() && next.is_numeric() || are_letters && !starts_a_word && !is_distinctive
    {
        true => Joint::Merged,
        false => Joint::Attached,
    }
}

/// A number for each script in which names are not set apart: Han, Hangul, hiragana and katakana.
fn script(c: char) -> Option<u8> {
    match c {
        '\u{3400}'..='\u{9fff}' | '\u{20000}'..='\u{3ffff}' => Some(0),
        '\u{ac00}'..='\u{d7af}' => Some(1),
        '\u{3041}'..='\u{3096}' => Some(2),
        '\u{30a1}'..='\u{30fa}' | 'ー' => Some(3),
        _ => None,
    }
}

fn excerpt(text: &str, start: usize, end: usize) -> String {
    let from = text.ceil_char_boundary(start.saturating_sub(EXCERPT_BYTES));
    let to = text.floor_char_boundary(end.min(start + 256) + EXCERPT_BYTES);
    let dots = |is_cut| if is_cut { "…" } else { "" };
    [dots(from > 0), &text[from..to], dots(to < text.len())].concat()
}

#[cfg(test)]
mod tests {
    use super::{Certainty::*, *};

    fn find(name: &str, text: &str) -> Option<Certainty> {
        Name::new(name).unwrap().find(text, Setting::TEXT).map(|(certainty, _)| certainty)
    }

    #[test]
    fn names_are_found_through_encodings() {
        for (name, text) in [
            ("idp|4711", "/users/idp%7C4711"),
            ("idp|4711", "next=%2Fusers%2Fidp%257c4711%2Froles"),
            ("mira+shop@example.test", "/users?mail=mira%2Bshop%40example.test"),
            ("mira+shop@example.test", r#"{"to":"mira\u002Bshop@example.test"}"#),
            ("pat@example.test", "text=hi+pat%40example.test+bye"),
            ("pat@example.test", "Pat &lt;PAT&#64;example.test&gt;"),
            ("özge@example.test", "O\u{308}zge@Example.test"),
            ("özge@example.test", "%D6zge@example.test"),
            ("Özge", r"b'\xc3\x96zge'"),
            ("Özge", "&Ouml;zge"),
            ("Ann Lee", "name=Ann+Lee&x=1"),
            ("😀ann", r"\ud83d\ude00ann"),
            (r"CORP\nancy", r"CORP%5Cnancy%20logged%20in"),
            (r"CORP\nancy", r#"\"CORP\nancy\""#),
            ("ann", r"first line\nann"),
            ("200", "/users/200/roles"),
            ("200", r#"{\"userIds\":[7,200]}"#),
            ("200", "created_by=200"),
            ("200", "user 200 logged in"),
            ("pat@example.test", "pat&commat;example&period;test"),
            ("pat@example.test", "pat=40example.test"),
            ("pat@example.test", "\x1b[1;31mpat@example.test\x1b[0m"),
            ("José", "=?UTF-8?Q?Jos=C3=A9?="),
            ("neil", "N'neil'"),
            ("neil", "neil's order"),
            ("田中", "田中さんがログイン"),
        ] {
            assert_eq!(find(name, text), Some(Sure), "{name} in {text}");
        }
    }

    #[test]
    fn other_spellings_are_near_misses() {
        for (name, text) in [
            ("user-7", "exports/user-7.csv"),
            ("user-7", "USER-7"),
            ("user-7", "user-7%2Dadmin"),
            ("ann", "annSmith"),
            ("ann", "ann%40other.test"),
            ("kowalski", "mkowalskireport"),
            ("shop@example.test", "mail=mira%2Bshop%40example.test"),
            ("200", "HTTP 200"),
            ("200", "2001:db8::200"),
            ("200", "/users/7/orders/200"),
            ("200", "raised by 200"),
            ("200", "users: 200"),
            ("200", "user200"),
            ("200", "GET /api/user 200"),
            ("200", "\"GET /users/\" 200"),
            ("200", "charged customer 200 EUR"),
            ("200", "amount_per_user=200"),
            ("neil@example.test", "o'neil@example.test"),
            ("王伟", "王伟明"),
            ("김민", "김민수"),
            ("o'brien@example.test", "mail='o''brien@example.test'"),
            ("o'brien@example.test", r"'o'\''brien@example.test'"),
            ("o'brien@example.test", "O’Brien@example.test"),
            ("José García", "=?UTF-8?Q?Jos=C3=A9_Garc=C3=ADa?="),
            ("José García", "José\n  García"),
            ("0b7e4c1a-52d3-4f60", "0B7E4C1A52D34F60"),
        ] {
            assert_eq!(find(name, text), Some(NearMiss), "{name} in {text}");
        }
    }

    #[test]
    fn other_names_are_not_found() {
        for (name, text) in [
            ("user-7", "user-70"),
            ("user-7", "user-7%30"),
            ("ann", "planning"),
            ("Jos", r"Jos\u00e9"),
            ("Jose", "Jose\u{301}"),
            ("200", "1200 and 9f200a"),
            ("200", "n=40200"),
            ("user-7001", "user_70012"),
        ] {
            assert_eq!(find(name, text), None, "{name} in {text}");
        }
    }
}
