//! Lets a search start with `-`, as `-outcome:success` does.
//!
//! If clap itself took such values, it would also take every flag after them as more of the search.

use std::ffi::OsString;

/// Puts a space before each such argument, so that clap takes it for no flag.
pub fn protect_negations(
    root: &clap::Command,
    arguments: impl Iterator<Item = OsString>,
) -> Vec<OsString> {
    let (mut command, mut is_value) = (root, true);
    let protect = |argument: OsString| {
        let text = argument.to_str().unwrap_or_default();
        if std::mem::take(&mut is_value) {
            return argument;
        } else if let Some(name) = text.strip_prefix("--") {
            let mut flags = command.get_arguments().chain(root.get_arguments());
            is_value = flags.any(|f| f.get_long() == Some(name) && f.get_action().takes_values());
        } else if text.starts_with('-') && text.len() > 2 {
            let takes_search = command.get_arguments().any(|one| one.get_id() == "search");
            return if takes_search { format!(" {text}").into() } else { argument };
        }
        command = command.find_subcommand(text).unwrap_or(command);
        argument
    };
    arguments.map(protect).collect()
}
