//! Splits the text of a search into terms.

use std::{iter::Peekable, str::Chars};

/// What is wrong, and the column at which its term starts.
pub(super) type Fault = (usize, String);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Comparison {
    Above,
    AtLeast,
    Below,
    AtMost,
}

/// A word, a phrase, or a key with its value.
#[derive(Debug, Default)]
pub(super) struct Term {
    /// Where it starts, in characters from 1.
    pub(super) column: usize,
    pub(super) is_negated: bool,
    pub(super) key: Option<String>,
    /// Whether part of the key was in quotes.
    pub(super) has_quoted_key: bool,
    pub(super) comparison: Option<Comparison>,
    /// Without quotes, escapes and the `*` of a prefix.
    pub(super) value: String,
    pub(super) is_quoted: bool,
    pub(super) is_prefix: bool,
}

const STRAY_QUOTE: &str =
    r#"a quote must enclose a whole value, as in summary:"two words"; inside quotes, write \""#;

struct Lexer<'a> {
    rest: Peekable<Chars<'a>>,
    taken: usize,
}

pub(super) fn split(text: &str) -> Result<Vec<Term>, Fault> {
    let (mut lexer, mut terms) = (Lexer { rest: text.chars().peekable(), taken: 0 }, Vec::new());
    loop {
        while lexer.next_if(char::is_whitespace).is_some() {}
        if lexer.rest.peek().is_none() {
            return Ok(terms);
        }
        let column = lexer.taken + 1;
        terms.push(Term { column, ..lexer.term().map_err(|fault| (column, fault.into()))? });
    }
}

impl Lexer<'_> {
    fn next_if(&mut self, is_wanted: impl Fn(char) -> bool) -> Option<char> {
        self.rest.next_if(|next| is_wanted(*next)).inspect(|_| self.taken += 1)
    }

    fn eat(&mut self, wanted: char) -> bool {
        self.next_if(|next| next == wanted).is_some()
    }

    fn term(&mut self) -> Result<Term, &'static str> {
        let mut term = Term { is_negated: self.eat('-'), ..Term::default() };
        if term.is_negated && self.eat('-') {
            return Err("a term cannot start with --; put it in quotes to search for that text");
        }
        self.value(&mut term, ":")?;
        // Only a path has quotes inside it, as in details."first name".
        while term.value.ends_with('.') && self.eat('"') {
            term.has_quoted_key = true;
            term.value += &self.quoted()?;
            term.value += &self.bare(":");
            if !matches!(self.rest.peek(), Some(':' | '"')) {
                return Err(STRAY_QUOTE);
            }
        }
        if self.eat(':') {
            let key = std::mem::take(&mut term.value) + if term.is_prefix { "*" } else { "" };
            term.key = Some(key);
            term.comparison = match self.next_if(|next| matches!(next, '<' | '>')) {
                Some('>') if self.eat('=') => Some(Comparison::AtLeast),
                Some('>') => Some(Comparison::Above),
                Some(_) if self.eat('=') => Some(Comparison::AtMost),
                other => other.map(|_| Comparison::Below),
            };
            self.value(&mut term, "")?;
        }
        match self.rest.peek() {
            Some(next) if !next.is_whitespace() => Err(STRAY_QUOTE),
            _ => Ok(term),
        }
    }

    fn value(&mut self, term: &mut Term, ends: &str) -> Result<(), &'static str> {
        term.is_quoted = self.eat('"');
        if term.is_quoted {
            (term.value, term.is_prefix) = (self.quoted()?, self.eat('*'));
        } else {
            term.value = self.bare(ends);
            term.is_prefix = term.value.ends_with('*');
            term.value.truncate(term.value.len() - usize::from(term.is_prefix));
        }
        Ok(())
    }

    fn bare(&mut self, ends: &str) -> String {
        let is_inside = |next: char| !next.is_whitespace() && next != '"' && !ends.contains(next);
        std::iter::from_fn(|| self.next_if(is_inside)).collect()
    }

    /// Reads up to the closing quote.
    fn quoted(&mut self) -> Result<String, &'static str> {
        let mut text = String::new();
        loop {
            match self.next_if(|_| true).ok_or("a quote is not closed")? {
                '"' => return Ok(text),
                '\\' => text.push(
                    self.next_if(|next| matches!(next, '"' | '\\'))
                        .ok_or(r#"inside quotes, write \\ for a backslash and \" for a quote"#)?,
                ),
                other => text.push(other),
            }
        }
    }
}
