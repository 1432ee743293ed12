//! A directory or a bucket, in which files are made once and never replaced.

use std::{fmt, path::PathBuf, sync::Arc};

use futures_util::TryStreamExt;
use object_store::{ObjectMeta, ObjectStore, PutMode, local::LocalFileSystem, path::Path};
use sealog_core::{Error, ErrorKind, Result};
use sha2::{Digest, Sha256};

/// A place outside the log's store: a directory, or a bucket with a prefix.
///
/// Nothing in it is ever overwritten. Give it owners other than the log's, and let the log's
/// credentials create and read files but not delete them.
#[derive(Clone)]
pub struct Storage {
    pub(crate) bucket: Bucket,
    pub(crate) root: Path,
    name: String,
    directory: Option<PathBuf>,
}

/// How S3 and Azure say that a file must be restored before it can be read.
const COLD_CODES: [&str; 3] = ["InvalidObjectState", "BlobArchived", "BlobBeingRehydrated"];

#[derive(Debug)]
struct InColdStorage;

impl fmt::Display for InColdStorage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("in cold storage")
    }
}

impl std::error::Error for InColdStorage {}

/// Whether the error is of one file that is in Glacier or the like, while others can be read.
#[cfg(feature = "archive")]
pub fn is_in_cold_storage(error: &Error) -> bool {
    std::error::Error::source(error).is_some_and(|source| source.is::<InColdStorage>())
}

/// The clients of a bucket, or of the file system.
#[derive(Clone)]
pub(crate) struct Bucket {
    pub(crate) objects: Arc<dyn ObjectStore>,
    /// What files are made through.
    pub(crate) writer: Arc<dyn ObjectStore>,
    #[cfg(feature = "s3")]
    pub(crate) s3_versions: Option<Arc<crate::s3_versions::S3Versions>>,
}

impl Bucket {
    pub(crate) fn new(objects: impl ObjectStore) -> Self {
        let objects = Arc::new(objects);
        Self {
            writer: objects.clone(),
            objects,
            #[cfg(feature = "s3")]
            s3_versions: None,
        }
    }
}

impl Storage {
    /// Names a directory, or `s3://bucket/prefix`, `gs://bucket/prefix` or `az://container/prefix`.
    /// Nothing is read or created yet.
    ///
    /// Credentials and endpoints come from the provider's usual environment variables, such as
    /// `AWS_ACCESS_KEY_ID`, `AWS_REGION` and `AWS_ENDPOINT`, or else from the machine's identity.
    ///
    /// # Errors
    /// If the URL is malformed, or its feature is off.
    pub fn new(place: impl AsRef<std::path::Path>) -> Result<Self> {
        Self::with_options(place, [("", ""); 0])
    }

    /// Like [`new`](Self::new), with values that take the place of those environment variables.
    ///
    /// # Errors
    /// As [`new`](Self::new), and if the provider has no option of that name.
    pub fn with_options(
        place: impl AsRef<std::path::Path>,
        options: impl IntoIterator<Item = (impl Into<String>, impl Into<String>)>,
    ) -> Result<Self> {
        let place = place.as_ref();
        let options: Vec<(String, String)> =
            options.into_iter().map(|(name, value)| (name.into(), value.into())).collect();
        match place.to_str().and_then(|text| text.split_once("://")) {
            None => Self::directory(place),
            Some(("file", path)) => Self::directory(path.as_ref()),
            Some((scheme, rest)) => {
                let (bucket, prefix) = rest.split_once('/').unwrap_or((rest, ""));
                // Not shown, since it may hold a secret.
                if bucket.is_empty() || rest.contains(['@', '?']) {
                    return Err(invalid(
                        "a storage URL has a bucket and a prefix, and nothing else",
                    ));
                }
                let root = Path::parse(prefix).map_err(|cause| invalid(cause.to_string()))?;
                let bucket = bucket_of(scheme, bucket, options)?;
                Ok(Self { bucket, root, name: place.display().to_string(), directory: None })
            }
        }
    }

    fn directory(path: &std::path::Path) -> Result<Self> {
        let name = path.display().to_string();
        if ["s3:", "gs:", "az:"].iter().any(|scheme| name.starts_with(scheme)) {
            return Err(invalid("a storage URL has two slashes after its scheme"));
        }
        // Through what exists of it, since the rest is made with the first file.
        let absolute = std::path::absolute(path)?;
        let resolved = absolute.ancestors().find_map(|existing| {
            Some(existing.canonicalize().ok()?.join(absolute.strip_prefix(existing).ok()?))
        });
        let directory = resolved.unwrap_or(absolute);
        if directory.components().any(|part| part == std::path::Component::ParentDir) {
            return Err(invalid(format!("{name} leads through a folder that does not exist")));
        }
        let root = Path::from_absolute_path(&directory)
            .map_err(|cause| invalid(format!("{name} cannot be used as a directory: {cause}")))?;
        let bucket = Bucket::new(LocalFileSystem::new().with_fsync(true));
        Ok(Self { bucket, root, name, directory: Some(directory) })
    }

    pub(crate) fn path(&self, parts: &[&str]) -> Path {
        parts.iter().fold(self.root.clone(), |path, part| path.join(*part))
    }

    /// Makes a file, whole and durably. Says no if it exists.
    pub(crate) async fn create(&self, path: &Path, bytes: Vec<u8>) -> Result<bool> {
        match self.bucket.writer.put_opts(path, bytes.into(), PutMode::Create.into()).await {
            Ok(_) => Ok(true),
            Err(object_store::Error::AlreadyExists { .. }) => Ok(false),
            Err(cause) => Err(self.failed_on(path, &cause)),
        }
    }

    /// Every file below a folder, in no order.
    pub(crate) async fn list(&self, folder: &Path) -> Result<Vec<ObjectMeta>> {
        self.bucket
            .objects
            .list(Some(folder))
            .try_collect()
            .await
            .map_err(|cause| self.failed(&self.name, &cause))
    }

    /// A file's bytes, if it is there.
    #[cfg(feature = "archive")]
    pub(crate) async fn bytes(&self, path: &Path, limit: usize) -> Result<Option<Vec<u8>>> {
        let file = match self.bucket.objects.get_opts(path, Default::default()).await {
            Err(object_store::Error::NotFound { .. }) => return Ok(None),
            file => file.map_err(|cause| self.failed_on(path, &cause))?,
        };
        if file.meta.size > limit as u64 {
            return Err(invalid(format!("{} is too large for what it should be", self.show(path))));
        }
        Ok(Some(file.bytes().await.map_err(|cause| self.failed_on(path, &cause))?.into()))
    }

    /// Deletes a file, if it is there.
    #[cfg(feature = "archive")]
    pub(crate) async fn delete(&self, path: &Path) -> Result<()> {
        match object_store::ObjectStoreExt::delete(&*self.bucket.objects, path).await {
            Ok(()) | Err(object_store::Error::NotFound { .. }) => Ok(()),
            Err(cause) => Err(self.failed_on(path, &cause)),
        }
    }

    /// The text of a small file, if it is there.
    #[cfg(feature = "archive")]
    pub(crate) async fn text(&self, path: &Path, limit: usize) -> Result<Option<String>> {
        let Some(bytes) = self.bytes(path, limit).await? else { return Ok(None) };
        let mut text = String::new();
        if !sealog_core::internal::decode_saved(&bytes, &mut text) {
            return Err(invalid(format!("{} is not UTF-8", self.show(path))));
        }
        Ok(Some(text))
    }

    pub(crate) fn below<'a>(&self, path: &'a Path) -> &'a str {
        let whole: &str = path.as_ref();
        whole.strip_prefix(self.root.as_ref()).unwrap_or(whole).trim_start_matches('/')
    }

    /// A file's name as the user would give it.
    pub(crate) fn show(&self, path: &Path) -> String {
        format!("{}/{}", self.name.trim_end_matches('/'), self.below(path))
    }

    /// Its URL or absolute path, which is the same however it was named.
    #[doc(hidden)]
    pub fn identity(&self) -> String {
        let path =
            self.directory.as_ref().map(|path| path.components().as_path().display().to_string());
        path.unwrap_or_else(|| self.name.trim_end_matches('/').into())
    }

    pub(crate) fn failed_on(&self, file: &Path, cause: &object_store::Error) -> Error {
        let (file, said) = (self.show(file), cause.to_string());
        match COLD_CODES.iter().find(|code| said.contains(&format!("<Code>{code}</Code>"))) {
            Some(code) => {
                let message =
                    format!("{file} is {InColdStorage} ({code}); restore it, and run this again");
                Error::new(ErrorKind::Remote, message).with_source(InColdStorage)
            }
            None => self.failed(&file, cause),
        }
    }

    fn failed(&self, subject: &str, cause: &object_store::Error) -> Error {
        let kind = if self.directory.is_some() { ErrorKind::Io } else { ErrorKind::Remote };
        let mut said = cause.to_string();
        let element = |name: &str| {
            Some(said.split_once(&format!("<{name}>"))?.1.split_once('<')?.0.to_owned())
        };
        if let Some((code, message)) = element("Code").zip(element("Message")) {
            return Error::new(
                kind,
                format!("{subject}: {code}: {message}").replace(char::is_control, " "),
            );
        }
        // The last cause is the one that says what to mend.
        let causes =
            std::iter::successors(Some(cause as &dyn std::error::Error), |e| (*e).source());
        let last = causes.last().map(ToString::to_string).filter(|last| !said.contains(last));
        said.truncate(said.floor_char_boundary(600));
        said.extend(last.map(|last| format!(": {last}")));
        if said.contains("scheme is not allowed") {
            said += "; an endpoint without TLS needs AWS_ALLOW_HTTP=true, or the like";
        }
        #[cfg(feature = "_cloud")]
        let said = sealog_net::explained(said);
        Error::new(kind, format!("{subject}: {}", said.replace(char::is_control, " ")))
    }
}

#[cfg_attr(not(any(feature = "azure", feature = "gcs", feature = "s3")), expect(unused_variables))]
fn bucket_of(scheme: &str, bucket: &str, options: Vec<(String, String)>) -> Result<Bucket> {
    match scheme {
        #[cfg(feature = "s3")]
        "s3" => crate::cloud::s3::open(bucket, options),
        #[cfg(feature = "gcs")]
        "gs" => crate::cloud::gcs(bucket, options),
        #[cfg(feature = "azure")]
        "az" => crate::cloud::azure(bucket, options),
        _ => Err(invalid(
            "storage is a directory, or a URL that starts with s3://, gs:// or az://, each with \
             its feature",
        )),
    }
}

pub(crate) fn invalid(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::InvalidInput, message)
}

/// So many hex digits of a text's SHA-256.
pub(crate) fn tag(text: &str, digits: usize) -> String {
    Sha256::digest(text).iter().take(digits / 2).map(|byte| format!("{byte:02x}")).collect()
}

impl fmt::Display for Storage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

impl fmt::Debug for Storage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Storage").field(&self.name).finish()
    }
}
