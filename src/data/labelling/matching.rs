//! Finding the picture that a table's cell names, after whatever a spreadsheet has done to it.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use crate::data::names;
use crate::files;

/// A name that more pictures share is no use.
const MOST_NAMESAKES: usize = 8;

/// The pictures, under the [loose] form of each end of their paths.
pub(super) struct Index<'a> {
    paths: &'a [PathBuf],
    by_ending: HashMap<String, Vec<usize>>,
}

/// A cell's picture. Of two cells that name one picture, the closer is meant.
#[derive(Clone, Copy)]
pub(super) struct Match {
    pub picture: usize,
    /// The parts of the path that agree, and whether the name does to the letter.
    pub closeness: (usize, bool),
}

/// The names that lead from `root` to `path`.
pub(super) fn steps(path: &Path, root: &Path) -> Vec<String> {
    let inside = path.strip_prefix(root).unwrap_or(Path::new(""));
    inside.iter().map(|part| part.to_string_lossy().into_owned()).collect()
}

impl<'a> Index<'a> {
    pub(super) fn new(paths: &'a [PathBuf], root: &Path) -> Self {
        let mut by_ending = HashMap::<String, Vec<usize>>::new();
        for (picture, path) in paths.iter().enumerate() {
            let parts = [vec![files::name_of(root)], steps(path, root)].concat();
            for first in 0..parts.len() {
                by_ending.entry(loose(&parts[first..].join("/"))).or_default().push(picture);
            }
        }
        Self { paths, by_ending }
    }

    /// `folders` lead to the table. The cell may have more of the path than we know of, or less.
    pub(super) fn find(&self, cell: &str, folders: &[String]) -> Option<Match> {
        let name = cell.rsplit(['/', '\\']).next().filter(|name| !name.is_empty())?;
        self.by_ending.get(&loose(name))?;
        let own = cell.split(['/', '\\']).filter(|part| !matches!(*part, "" | "."));
        let parts: Vec<&str> = folders.iter().map(String::as_str).chain(own).collect();
        let with_first =
            |first: usize| Some((parts.len() - first, self.by_ending.get(&loose(&parts[first..].join("/")))?));
        let (agreeing, namesakes) = (0..parts.len()).find_map(with_first)?;
        let is_exact = |picture: &&usize| {
            let path = &self.paths[**picture];
            [path.file_name(), path.file_stem()].contains(&Some(name.as_ref()))
        };
        let exact: Vec<&usize> = namesakes.iter().take(MOST_NAMESAKES).filter(is_exact).collect();
        match (&exact[..], &namesakes[..]) {
            _ if namesakes.len() > MOST_NAMESAKES => None,
            (&[&picture], _) => Some(Match { picture, closeness: (agreeing, true) }),
            (_, &[picture]) => Some(Match { picture, closeness: (agreeing, false) }),
            _ => None,
        }
    }
}

/// In lower case, without a picture's ending, and with a number as Excel leaves it.
fn loose(path: &str) -> String {
    let path = if path.is_ascii() { path.to_lowercase() } else { names::composed(&path.to_lowercase()) };
    let is_of_picture = |ending: &str| image::ImageFormat::from_extension(ending).is_some();
    let stem = path.rsplit_once('.').filter(|(_, ending)| is_of_picture(ending)).map_or(&*path, |(stem, _)| stem);
    let (folders, name) = stem.split_at(stem.rfind('/').map_or(0, |slash| slash + 1));
    format!("{folders}{}", plain_number(name).unwrap_or(name))
}

/// `7` for `007`, `7.0` and `7,00`.
pub(super) fn plain_number(text: &str) -> Option<&str> {
    let (whole, fraction) = text.split_once(['.', ',']).unwrap_or((text, ""));
    let is_whole = !whole.is_empty() && whole.bytes().all(|digit| digit.is_ascii_digit());
    // Three zeros may be thousands.
    let has_no_fraction = fraction.len() != 3 && fraction.bytes().all(|digit| digit == b'0');
    let first = whole.find(|digit| digit != '0').unwrap_or(whole.len().saturating_sub(1));
    (is_whole && has_no_fraction).then(|| &whole[first..])
}
