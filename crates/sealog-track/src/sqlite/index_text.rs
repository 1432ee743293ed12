//! Splits the text of a `CREATE INDEX`, which is all that SQLite keeps of an index's expressions.

/// What an index is made of.
#[derive(Debug, Default, PartialEq)]
pub(super) struct IndexText {
    /// Each column or expression, without its sort order.
    pub(super) terms: Vec<String>,
    /// The condition of a partial index.
    pub(super) filter: Option<String>,
}

/// The length of the first token. Only quotes and comments matter, so most tokens are one character.
fn token_length(text: &str) -> usize {
    let until = |skip: usize, end: &str| {
        text[skip..].find(end).map_or(text.len(), |at| skip + at + end.len())
    };
    match text.chars().next() {
        Some('\'' | '"' | '`') => until(1, &text[..1]),
        Some('[') => until(1, "]"),
        _ if text.starts_with("--") => until(2, "\n"),
        _ if text.starts_with("/*") => until(2, "*/"),
        other => other.map_or(0, char::len_utf8),
    }
}

fn without_order(term: &str) -> String {
    let term = term.trim();
    let is_order =
        |word: &str| ["ASC", "DESC"].iter().any(|order| word.eq_ignore_ascii_case(order));
    let start = term.trim_end_matches(|c: char| c.is_alphanumeric() || c == '_');
    if !start.is_empty() && is_order(&term[start.len()..]) { start.trim() } else { term }.into()
}

pub(super) fn parse(mut text: &str) -> IndexText {
    let (mut index, mut piece, mut depth) = (IndexText::default(), String::new(), 0_usize);
    let mut is_past_terms = false;
    while !text.is_empty() {
        let token;
        (token, text) = text.split_at(token_length(text));
        match token {
            _ if token.starts_with("--") || token.starts_with("/*") => piece.push(' '),
            _ if is_past_terms => piece += token,
            "(" if depth == 0 => (piece, depth) = (String::new(), 1),
            "," | ")" if depth == 1 => {
                index.terms.push(without_order(&std::mem::take(&mut piece)));
                is_past_terms = token == ")";
            }
            _ => {
                depth = (depth + usize::from(token == "(")).saturating_sub((token == ")").into());
                piece += token;
            }
        }
    }
    index.filter = piece.trim().get("WHERE".len()..).map(|filter| filter.trim().into());
    index
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_and_comments_hide_punctuation() {
        let index = parse(
            "CREATE UNIQUE INDEX \"a(\" ON [t,(] (substr(x, 1, 2) DESC, /* ) */ 'a''),' || short_desc) \
             -- (\n where (y > 0) -- end",
        );
        assert_eq!(index.terms, ["substr(x, 1, 2)", "'a''),' || short_desc"]);
        assert_eq!(index.filter.as_deref(), Some("(y > 0)"));
        assert_eq!(parse("CREATE INDEX i ON t (a)").filter, None);
    }
}
