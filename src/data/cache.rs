//! The full data sets, downloaded once and verified at every use.

use std::io::{Cursor, Read};
use std::path::{Path, PathBuf};

use super::{Dataset, Images, Split, download};
use crate::cache::cache_folder;
use crate::files::{self, Format, Opened};
use crate::{Error, Progress, Result, failed, invalid};

const FILES: [&str; 4] =
    ["train-images-idx3-ubyte", "train-labels-idx1-ubyte", "t10k-images-idx3-ubyte", "t10k-labels-idx1-ubyte"];
/// Above the largest of the files, unpacked.
const LARGEST_FILE: u64 = 64 << 20;

impl Dataset {
    fn mirrors(self) -> [&'static str; 2] {
        match self {
            Self::Mnist => [
                "https://ossci-datasets.s3.amazonaws.com/mnist/",
                "https://storage.googleapis.com/cvdf-datasets/mnist/",
            ],
            Self::FashionMnist => [
                "https://raw.githubusercontent.com/zalandoresearch/fashion-mnist/master/data/fashion/",
                "http://fashion-mnist.s3-website.eu-central-1.amazonaws.com/",
            ],
        }
    }

    /// Of the unpacked bytes, because copies are often packed anew.
    fn checksums(self) -> [&'static str; 4] {
        match self {
            Self::Mnist => [
                "ba891046e6505d7aadcbbe25680a0738ad16aec93bde7f9b65e87a2fc25776db",
                "65a50cbbf4e906d70832878ad85ccda5333a97f0f4c3dd2ef09a8a9eef7101c5",
                "0fa7898d509279e482958e8ce81c8e77db3f2f8254e26661ceb7762c4d494ce7",
                "ff7bcfd416de33731a308c3f266cc351222c34898ecbeaf847f06e48f7ec33f2",
            ],
            Self::FashionMnist => [
                "c59f468a2f672dc815687fe0f83887768d799fd8a3f3276145d20f83aa44d888",
                "bad3541b69d912435c50bb6ba87bec294ff4f6a2e1246121d8633921760443d9",
                "5b4141f0afbad91edebe8549f8fcffe087ea10ca49f1dbef5c9a5cd8815ce37b",
                "0402a96d92fd2663957122ceb108a494c5af83dab82d92729df917d7dec38c34",
            ],
        }
    }

    fn folder(self) -> Result<PathBuf> {
        let homeless = || invalid!("there is no home folder; set ACVI_CACHE to a folder for data");
        Ok(cache_folder().ok_or_else(homeless)?.join(self.name()))
    }
}

/// Whether a source can be read without a download.
pub(crate) fn is_at_hand(source: &str) -> bool {
    let Some((dataset, false)) = Dataset::named(source) else { return true };
    let has = |folder: PathBuf| {
        FILES[..2].iter().all(|file| ["", ".gz"].iter().any(|end| folder.join(format!("{file}{end}")).exists()))
    };
    dataset.folder().is_ok_and(has)
}

/// Makes sure that all four files of a data set are in the cache, and returns their folder.
///
/// `mirrors` are tried in turn. If there are none, those in `ACVI_MIRROR` are, or else the public ones.
pub fn fetch(dataset: Dataset, mirrors: &[String], progress: &dyn Progress) -> Result<PathBuf> {
    (0..FILES.len()).try_for_each(|file| obtain(dataset, file, mirrors, progress).map(drop))?;
    dataset.folder()
}

pub(super) fn load(dataset: Dataset, split: Split, progress: &dyn Progress) -> Result<Images> {
    let first = if split == Split::Train { 0 } else { 2 };
    let images = obtain(dataset, first, &[], progress)?;
    let labels = obtain(dataset, first + 1, &[], progress)?;
    dataset.parse(&images[..], &labels[..]).map_err(|cause| files::unreadable(Path::new(FILES[first]), &cause))
}

/// The unpacked bytes of one file, from the cache or else from a mirror.
fn obtain(dataset: Dataset, file: usize, mirrors: &[String], progress: &dyn Progress) -> Result<Vec<u8>> {
    let folder = dataset.folder()?;
    let name = format!("{}.gz", FILES[file]);
    let checksum = dataset.checksums()[file];
    for path in [folder.join(&name), folder.join(FILES[file])].iter().filter(|path| path.exists()) {
        let bytes = files::read_bytes(path, LARGEST_FILE).map_err(|error| error.to_string());
        match bytes.and_then(|bytes| verify(bytes, checksum)) {
            Ok(unpacked) => return Ok(unpacked),
            Err(cause) => progress.notice(&format!("{} is not usable ({cause})", path.display())),
        }
    }
    let from_environment = std::env::var("ACVI_MIRROR").unwrap_or_default();
    let lists: [Vec<&str>; 3] = [
        mirrors.iter().map(String::as_str).collect(),
        from_environment.split_terminator(',').collect(),
        dataset.mirrors().into(),
    ];
    let mut failures = Vec::new();
    for mirror in lists.iter().find(|list| !list.is_empty()).into_iter().flatten() {
        let url = format!("{}/{name}", mirror.trim().trim_end_matches('/'));
        let fetched = download::get(&url, LARGEST_FILE, &name, progress);
        match fetched.and_then(|bytes| Ok((verify(bytes.clone(), checksum)?, bytes))) {
            Ok((unpacked, bytes)) => return files::write_atomically(&folder.join(&name), &bytes).map(|()| unpacked),
            Err(_) if progress.interrupted() => return Err(Error::Interrupted),
            Err(cause) => failures.push(format!("{url}: {cause}")),
        }
    }
    Err(failed!(
        "cannot download {dataset} ({}). Put {name} and its three companions in {}, or set ACVI_MIRROR, or use {dataset}-sample",
        failures.join("; "),
        folder.display()
    ))
}

fn verify(bytes: Vec<u8>, checksum: &str) -> Result<Vec<u8>, String> {
    let opened = Opened::new(Cursor::new(bytes)).map_err(|cause| cause.to_string())?;
    if opened.format == Format::Html {
        return Err("an HTML page, not the data".into());
    }
    let mut unpacked = Vec::new();
    opened.content.take(LARGEST_FILE).read_to_end(&mut unpacked).map_err(|cause| format!("damaged: {cause}"))?;
    if files::sha256(&unpacked) == checksum { Ok(unpacked) } else { Err("wrong checksum".into()) }
}
