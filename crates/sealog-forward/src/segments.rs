//! A file of lines that is appended to and rotated. It is shared with the facade's journal, and is
//! not public API.

use std::{
    fs::{self, File, Metadata},
    io::{self, BufRead, BufReader, Read, Seek, SeekFrom, Write},
    path::{Path, PathBuf},
    time::SystemTime,
};

use sealog_core::{Error, ErrorKind, MAX_LINE_BYTES};

/// Says which file an error is about.
pub fn about(path: &Path) -> impl Fn(io::Error) -> Error {
    move |cause| {
        Error::new(ErrorKind::Io, format!("{}: {cause}", path.display())).with_source(cause)
    }
}

/// The path with more after its name.
pub fn beside(path: &Path, ending: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(ending);
    name.into()
}

/// Tells a file from one that has replaced it, or that someone else has written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stamp {
    /// Its number in the file system, where that has one.
    pub inode: u64,
    /// The file's length.
    pub bytes: u64,
}

impl From<Metadata> for Stamp {
    fn from(metadata: Metadata) -> Self {
        #[cfg(unix)]
        let inode = std::os::unix::fs::MetadataExt::ino(&metadata);
        #[cfg(not(unix))]
        let inode = 0;
        Self { inode, bytes: metadata.len() }
    }
}

/// Opens the file to read and append, and makes it if need be.
pub fn open(path: &Path) -> io::Result<File> {
    File::options().read(true).write(true).create(true).truncate(false).open(path)
}

/// The same, and a file that it makes gets the model's mode, and its owner and group where allowed.
pub fn open_like(path: &Path, model: Option<&Metadata>) -> io::Result<File> {
    #[cfg(unix)]
    if let Some(model) = model.filter(|_| !path.exists()) {
        use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
        // Private at first, since whoever opens it meanwhile could go on reading.
        let file = File::options()
            .read(true)
            .write(true)
            .create(true)
            .truncate(false)
            .mode(0o600)
            .open(path)?;
        let _ = fchown(&file, Some(model.uid()), None);
        // The rights of the model's group must not go to another group.
        let kept = if fchown(&file, None, Some(model.gid())).is_ok() { 0o777 } else { 0o707 };
        // Some file systems have no modes.
        let _ = file.set_permissions(fs::Permissions::from_mode(model.mode() & kept | 0o600));
        return Ok(file);
    }
    #[cfg(not(unix))]
    let _ = model;
    open(path)
}

/// Makes the names in the file's folder durable.
pub fn sync_folder(path: &Path) -> io::Result<()> {
    match path.parent().filter(|_| cfg!(unix)) {
        Some(folder) => File::open(folder)?.sync_all(),
        None => Ok(()),
    }
}

/// Adds the bytes durably, or as far as possible none of them.
pub fn append(mut file: &File, bytes: &[u8]) -> io::Result<()> {
    let length = file.seek(SeekFrom::End(0))?;
    let written = file.write_all(bytes).and_then(|()| file.sync_data());
    written.inspect_err(|_| drop(file.set_len(length)))
}

fn numbered(path: &Path, number: u64) -> PathBuf {
    let mut name = path.file_stem().unwrap_or_default().to_owned();
    name.push(format!(".{number:010}"));
    if let Some(extension) = path.extension() {
        name.push(".");
        name.push(extension);
    }
    path.with_file_name(name)
}

/// The number of a sibling that is one of the path's rotated files.
pub fn number_of(path: &Path, sibling: &Path) -> Option<u64> {
    let name = sibling.file_name().unwrap_or_default().to_string_lossy();
    let mut numbers = name.rsplit('.').take(2).filter_map(|part| part.parse().ok());
    numbers.find(|number| numbered(path, *number) == sibling)
}

/// The number and path of the file that was rotated last.
pub fn last_rotated(path: &Path) -> io::Result<Option<(u64, PathBuf)>> {
    let mut last = None;
    for sibling in fs::read_dir(path.parent().unwrap_or(path))? {
        let sibling = sibling?.path();
        last = last.max(number_of(path, &sibling).map(|number| (number, sibling)));
    }
    Ok(last)
}

/// Renames the file so that it sorts after the earlier ones, and before its own name.
pub fn rotate(path: &Path) -> io::Result<()> {
    // With the time, a name is not used again after the earlier files have been taken away.
    let now = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_secs());
    let next = last_rotated(path)?.map_or(0, |(last, _)| last.saturating_add(1));
    fs::rename(path, numbered(path, next.max(now)))?;
    sync_folder(path)
}

/// Calls back with each line, with its newline if it has one.
pub fn read_lines(mut file: &File, mut each: impl FnMut(&[u8])) -> io::Result<()> {
    file.rewind()?;
    let (mut reader, mut line) = (BufReader::with_capacity(1 << 16, file), Vec::new());
    while (&mut reader).take(MAX_LINE_BYTES as u64 + 2).read_until(b'\n', &mut line)? > 0 {
        if line.len() > MAX_LINE_BYTES + 1 {
            return Err(io::Error::other("it has a line over 32 MiB"));
        }
        each(&line);
        line.clear();
    }
    Ok(())
}

/// Whether a line starts as those of an export do, as far as it goes.
pub fn is_export_line(line: &[u8]) -> bool {
    let starts: [&[u8]; 4] =
        [b"{\"record\":", b"{\"checkpoint\":", b"{\"base\":", b"{\"handover\":"];
    starts.iter().any(|start| line.starts_with(start) || start.starts_with(line))
}

/// Whether the file is empty, or starts as an export does.
pub fn is_export(mut file: &File) -> io::Result<bool> {
    let mut start = Vec::new();
    file.rewind()?;
    file.take(16).read_to_end(&mut start)?;
    // A crash can leave a new file filled with zeros.
    Ok(is_export_line(&start) || start.iter().all(|byte| *byte == 0))
}

/// Whether a last line that has no newline lacks nothing else.
pub fn is_whole(line: &[u8]) -> bool {
    str::from_utf8(line).is_ok_and(|line| line.parse::<sealog_core::Json>().is_ok())
}

/// Moves all after the first `keep` bytes to `<path>.torn`, reports that, and ends the last line.
pub fn mend(mut file: &File, path: &Path, keep: u64) -> io::Result<()> {
    let bytes = file.metadata()?.len().saturating_sub(keep);
    if bytes > 0 {
        let aside = beside(path, ".torn");
        let mut torn = open_like(&aside, Some(&file.metadata()?))?;
        torn.seek(SeekFrom::End(0))?;
        file.seek(SeekFrom::Start(keep))?;
        io::copy(&mut file, &mut torn)?;
        torn.write_all(b"\n").and_then(|()| torn.sync_all())?;
        sync_folder(path)?;
        file.set_len(keep).and_then(|()| file.sync_all())?;
        tracing::warn!(
            ?path,
            bytes,
            ?aside,
            "an audit file ended in mid-write; that end is set aside"
        );
    }
    let mut last = [b'\n'];
    if keep > 0 {
        file.seek(SeekFrom::Start(keep - 1))?;
        file.read_exact(&mut last)?;
    }
    if last == [b'\n'] { Ok(()) } else { append(file, b"\n") }
}
