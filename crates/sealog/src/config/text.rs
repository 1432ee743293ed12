//! Small text files, as people save them.

use std::{fs::File, io::Read, path::Path};

use sealog_core::{Error, ErrorKind, MAX_NOTE_BYTES, Result};

pub(super) fn read(path: &Path) -> Result<String> {
    let about =
        |kind, why: &dyn std::fmt::Display| Error::new(kind, format!("{}: {why}", path.display()));
    let mut bytes = Vec::new();
    let read = File::open(path)
        .and_then(|file| file.take(MAX_NOTE_BYTES as u64 + 1).read_to_end(&mut bytes));
    if read.map_err(|cause| about(ErrorKind::Io, &cause))? > MAX_NOTE_BYTES {
        return Err(about(ErrorKind::InvalidInput, &"it is over 1 MiB"));
    }
    let mut text = String::new();
    if !sealog_core::internal::decode_saved(&bytes, &mut text) {
        return Err(about(ErrorKind::InvalidInput, &"it is not UTF-8; save it as that"));
    }
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}
