//! Tells the keys of secrets by their last words: `auth_token` is one, and `token_count` is not.

/// These end no ordinary word, so they count even where no style parts the words, as in `dbpassword`.
const ENDINGS: [&str; 24] = [
    "password",
    "passwd",
    "passphrase",
    "passcode",
    "secret",
    "token",
    "authorization",
    "cookie",
    "credential",
    "apikey",
    "privatekey",
    "secretkey",
    "accesskey",
    "signingkey",
    "encryptionkey",
    "masterkey",
    "sessionkey",
    "accountkey",
    "subscriptionkey",
    "connectionstring",
    "recoverycode",
    "backupcode",
    "jsessionid",
    "phpsessid",
];
/// These count only as whole words.
const WORDS: [&str; 12] = [
    "pwd", "pin", "otp", "totp", "cvv", "cvc", "jwt", "bearer", "auth", "otpcode", "mfacode",
    "pincode",
];
/// What may follow a secret's name and still be the secret.
const QUALIFIERS: [&str; 14] = [
    "value",
    "hash",
    "string",
    "header",
    "confirmation",
    "confirm",
    "plaintext",
    "plain",
    "base",
    "hex",
    "pem",
    "raw",
    "new",
    "old",
];
/// Tokens that only mark a place in a list, or a request.
const HARMLESS: [&str; 7] = [
    "nexttoken",
    "pagetoken",
    "paginationtoken",
    "continuationtoken",
    "idempotencytoken",
    "requesttoken",
    "httptoken",
];

/// One bit for each three letters with which any of the words above ends.
static TAILS: [u32; 1024] = {
    let (lists, mut tails, mut list) = ([&ENDINGS as &[&str], &WORDS, &QUALIFIERS], [0; 1024], 0);
    while list < lists.len() {
        let mut words = lists[list];
        while let [word, rest @ ..] = words {
            if let [.., third, before, last] = *word.as_bytes() {
                tails[tail_index(before, last)] |= 1 << (third % 32);
            }
            words = rest;
        }
        list += 1;
    }
    tails
};

const fn tail_index(before: u8, last: u8) -> usize {
    (before % 32) as usize * 32 + (last % 32) as usize
}

/// As in `max_tokens: 500`.
pub(super) fn is_count(key: &str, value: &str) -> bool {
    key.ends_with(['s', 'S']) && value.bytes().all(|byte| byte.is_ascii_digit())
}

/// The key in lower case, without what parts its words.
pub(super) fn letters(key: &str) -> String {
    key.chars().filter(|c| c.is_alphanumeric()).map(|c| c.to_ascii_lowercase()).collect()
}

fn is_separator(byte: u8) -> bool {
    byte.is_ascii() && !byte.is_ascii_alphanumeric()
}

/// Where these letters start, if the key ends in them.
fn start_of(key: &[u8], letters: &str) -> Option<usize> {
    let mut rest = key.iter().enumerate().rev().filter(|(_, byte)| !is_separator(**byte));
    letters.bytes().rev().try_fold(key.len(), |_, letter| {
        rest.next().filter(|(_, byte)| byte.to_ascii_lowercase() == letter).map(|(at, _)| at)
    })
}

fn start_of_words(key: &[u8], words: &str) -> Option<usize> {
    start_of(key, words).filter(|start| match key[..*start].last() {
        Some(before) if before.is_ascii_alphabetic() => {
            // As in `userPin` and `ATMPin`.
            let goes_on_in_lower_case = key.get(start + 1).is_some_and(u8::is_ascii_lowercase);
            key[*start].is_ascii_uppercase()
                && (before.is_ascii_lowercase() || goes_on_in_lower_case)
        }
        _ => true,
    })
}

pub(super) fn ends_in_words(key: &str, words: &str) -> bool {
    !words.is_empty() && start_of_words(key.as_bytes(), words).is_some()
}

pub(super) fn is_secret(key: &str) -> bool {
    let mut key = key.as_bytes();
    loop {
        key = &key[..key.iter().rposition(u8::is_ascii_alphabetic).map_or(0, |last| last + 1)];
        let [.., third, before, last] = *key else { return false };
        // Every key of every event comes here, so most must be done with after three letters.
        let tail = [before, last].map(|byte| byte.to_ascii_lowercase());
        let is_plural = tail[1] == b's' && tail[0] != b's';
        let thirds = if is_separator(third) { u32::MAX } else { 1 << (third % 32) };
        if !is_plural && TAILS[tail_index(before, last)] & thirds == 0 {
            return false;
        }
        let may_end = |words: &&&str| words.as_bytes().last_chunk() == Some(&tail);
        let qualifier =
            || QUALIFIERS.iter().filter(may_end).find_map(|word| start_of_words(key, word));
        if is_plural {
            key = &key[..key.len() - 1];
        } else if ENDINGS.iter().filter(may_end).any(|ending| start_of(key, ending).is_some()) {
            return !HARMLESS.iter().any(|ending| start_of(key, ending).is_some());
        } else if WORDS.iter().filter(may_end).any(|word| start_of_words(key, word).is_some()) {
            return true;
        } else if let Some(start) = qualifier() {
            key = &key[..start];
        } else {
            return false;
        }
    }
}
