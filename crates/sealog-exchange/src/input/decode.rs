//! Opens a file as UTF-8, undoing whatever it marks: gzip, zstd, a byte-order mark, UTF-16.

use std::{
    fs::File,
    io::{self, BufRead, BufReader, Cursor, Read, Seek},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, anyhow, bail};
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};
use flate2::read::MultiGzDecoder;

type Bytes = Box<dyn Read + Send>;

pub fn encoding(label: &str) -> Result<&'static Encoding> {
    let spellings = [
        label.into(),
        label.replace('_', "-"),
        label.replace(['-', '_'], ""),
        label.replace("cp", "windows-"),
    ];
    let found = spellings
        .iter()
        .find_map(|label: &String| Encoding::for_label_no_replacement(label.as_bytes()));
    found.ok_or_else(|| {
        anyhow!("not a known encoding; try windows-1252, iso-8859-2, macintosh or shift_jis")
    })
}

/// A file that the user named, or standard input.
#[derive(Clone)]
pub struct Source {
    path: PathBuf,
    pub name: String,
    /// Its length when it was named, if it is a regular file and so can be read twice.
    pub length: Option<u64>,
}

impl Source {
    pub fn new(path: &Path) -> Result<Self> {
        if path == "-" {
            let length = redirected_length();
            return Ok(Self { path: path.into(), name: "standard input".into(), length });
        }
        let name = path.display().to_string();
        let metadata = path.metadata().with_context(|| format!("cannot read {name}"))?;
        if metadata.is_dir() {
            bail!("{name} is a folder; name the files in it");
        }
        Ok(Self { path: path.into(), name, length: metadata.is_file().then_some(metadata.len()) })
    }

    /// The lengths of all of them together, if all are known.
    pub fn total(sources: &[Self]) -> Option<u64> {
        sources.iter().map(|source| source.length).sum()
    }

    /// The bytes as they are. A file that has grown since is read no further than it was checked.
    pub fn raw(&self) -> Result<Bytes> {
        if self.path == Path::new("-") {
            let Some(length) = self.length else { return Ok(Box::new(io::stdin())) };
            let mut file = standard_input().context("cannot read standard input")?;
            file.rewind()?;
            return Ok(Box::new(file.take(length)));
        }
        let file = File::open(&self.path).with_context(|| format!("cannot read {}", self.name))?;
        Ok(Box::new(file.take(self.length.unwrap_or(u64::MAX))))
    }

    /// The text of a small file, such as a key or checkpoint.
    pub fn small_text(&self, limit: usize) -> Result<String> {
        let mut bytes = Vec::new();
        let read = decode(self.raw()?, None)
            .and_then(|input| Ok(input.take(limit as u64 + 1).read_to_end(&mut bytes)?));
        if read.with_context(|| self.name.clone())? > limit {
            bail!("{} is over {} MiB, too large for what it should be", self.name, limit >> 20);
        }
        String::from_utf8(bytes)
            .map_err(|_| anyhow!("{} is not Unicode; save it as UTF-8", self.name))
    }
}

fn standard_input() -> Option<File> {
    #[cfg(unix)]
    return std::os::fd::AsFd::as_fd(&io::stdin()).try_clone_to_owned().ok().map(File::from);
    #[cfg(not(unix))]
    None
}

/// The length of the file that standard input is redirected from, if none of it has been read.
fn redirected_length() -> Option<u64> {
    let mut file = standard_input()?;
    let metadata = file.metadata().ok().filter(|metadata| metadata.is_file())?;
    (file.stream_position().ok()? == 0).then_some(metadata.len())
}

/// The first bytes, and the input with those bytes still to come.
fn peek(mut input: Bytes) -> io::Result<(Vec<u8>, Bytes)> {
    let mut start = Vec::new();
    input.by_ref().take(6).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(input))))
}

/// `declared` applies only where the file marks no encoding itself.
pub fn decode(
    input: impl Read + Send + 'static,
    declared: Option<&'static Encoding>,
) -> Result<impl BufRead + Send> {
    let (mut start, mut input) = peek(Box::new(input))?;
    if start.starts_with(&[0x1f, 0x8b]) {
        (start, input) = peek(Box::new(Unpack(Box::new(MultiGzDecoder::new(input)), "gzip")))
            .context("cannot unpack it")?;
    } else if start.starts_with(&[0x28, 0xb5, 0x2f, 0xfd]) {
        (start, input) = peek(Box::new(Unpack(Box::new(zstd::Decoder::new(input)?), "zstd")))
            .context("cannot unpack it")?;
    }
    let unsupported = match start.as_slice() {
        [b'P', b'K', 3, 4, ..] => "a zip archive or a workbook; unpack it, or save it as CSV",
        [0xd0, 0xcf, 0x11, 0xe0, ..] => "a workbook; save it as CSV",
        [0x28, 0xb5, 0x2f, 0xfd, ..]
        | [0xfd, b'7', b'z', b'X', b'Z', 0]
        | [b'B', b'Z', b'h', _, b'1', b'A']
        | [0x1f, 0x8b, ..] => "compressed, and not just once with gzip or zstd; unpack it",
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] | [_, 0, 0, 0, ..] => {
            "UTF-32 or not text at all; save it as UTF-8"
        }
        _ => "",
    };
    if !unsupported.is_empty() {
        bail!("it is {unsupported}");
    }
    let (encoding, mark) = Encoding::for_bom(&start).unwrap_or(match start.as_slice() {
        [1..=255, 0, 1..=255, 0, ..] => (UTF_16LE, 0),
        [0, 1..=255, 0, 1..=255, ..] => (UTF_16BE, 0),
        _ => (declared.unwrap_or(UTF_8), 0),
    });
    input.read_exact(&mut [0; 3][..mark])?;
    if encoding != UTF_8 {
        let decoder = encoding.new_decoder_without_bom_handling();
        input = Box::new(Transcode {
            input: BufReader::new(input),
            decoder,
            out: Cursor::default(),
            state: State::Reading,
        });
    }
    Ok(BufReader::with_capacity(64 << 10, input))
}

/// A decompressor, and its format's name.
struct Unpack(Bytes, &'static str);

impl Read for Unpack {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(|cause| {
            io::Error::new(
                cause.kind(),
                format!("its {} data is damaged or cut short ({cause})", self.1),
            )
        })
    }
}

/// Unlike the usual adapters it fails on bytes that do not decode, rather than replacing them.
struct Transcode {
    input: BufReader<Bytes>,
    decoder: Decoder,
    out: Cursor<Vec<u8>>,
    state: State,
}

enum State {
    Reading,
    Ended,
    Malformed,
}

impl Read for Transcode {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match (self.out.read(buffer)?, &self.state) {
                (0, State::Reading) if !buffer.is_empty() => {}
                (0, State::Malformed) => {
                    return Err(io::Error::other(format!(
                        "it is not valid {}",
                        self.decoder.encoding().name()
                    )));
                }
                (read, _) => return Ok(read),
            }
            let bytes = self.input.fill_buf()?;
            let (ended, mut text) = (bytes.is_empty(), String::with_capacity(bytes.len() * 3 + 16));
            let (result, read) =
                self.decoder.decode_to_string_without_replacement(bytes, &mut text, ended);
            self.input.consume(read);
            self.out = Cursor::new(text.into_bytes());
            self.state = match result {
                DecoderResult::Malformed(..) => State::Malformed,
                _ if ended => State::Ended,
                _ => State::Reading,
            };
        }
    }
}
