//! The tables near some pictures, and the column of them that holds the labels.

use std::path::{Path, PathBuf};

use itertools::Itertools;

use super::album::{Album, Offer};
use super::matching::{Index, steps};
use super::sheet::{Sheet, is_index};
use crate::data::{Labelling, Part, ask_for, labels, names};
use crate::files::table::records::{self, Records};
use crate::{files, listed, quoted};

/// StyleGAN's list. Its folders are shards.
const STYLEGAN: &str = "dataset.json";
const OF_TABLES: [&str; 4] = ["csv", "tsv", "jsonl", "parquet"];
/// Files with these endings are tables only if their names say so.
const OF_ANYTHING: [&str; 5] = ["txt", "json", "xlsx", "xls", "ods"];
/// Labels in these go by position, which pictures do not have. That is told.
const OF_ARRAYS: [&str; 3] = ["mat", "npy", "npz"];

pub(super) struct Tables<'a> {
    album: &'a Album<'a>,
    sheets: Vec<Sheet>,
    /// The columns that could be the labels.
    usable: Vec<String>,
    are_shards: bool,
}

impl<'a> Tables<'a> {
    /// Those among `others`, and those beside the folder that are named after it.
    pub(super) fn near(album: &'a Album, others: &[&Path]) -> Self {
        let root = album.root;
        let stem = |path: &Path| names::shared_stem(files::name_of(path).split('.').next().unwrap_or_default());
        let own = stem(&files::resolve(root, Path::new("")));
        let is_general = |path: &Path| {
            stem(path) == "metadata" || (stem(path).is_empty() && names::means_labels(&files::name_of(path)))
        };
        let is_named_after = |path: &PathBuf| stem(path) == own || is_general(path);
        let beside = album.reader.tree.list(&folder_around(root), Some(0)).unwrap_or_default();
        let beside = beside.into_iter().filter(is_named_after);
        let paths = others.iter().map(|path| path.to_path_buf()).chain(beside).filter(|path| is_table(album, path));
        Self::read(album, paths.sorted_by_key(|path| album.reader.tree.place(path)).collect())
    }

    fn read(album: &'a Album, paths: Vec<PathBuf>) -> Self {
        let Album { root, reader, .. } = album;
        let mut tables = Self { album, sheets: Vec::new(), usable: Vec::new(), are_shards: false };
        let index = Index::new(if paths.is_empty() { &[] } else { &album.paths }, root);
        let mut unrelated = Vec::new();
        for path in paths {
            let is_inside = path.starts_with(root);
            let folders = if is_inside {
                [vec![files::name_of(root)], steps(files::folder_of(&path), root)].concat()
            } else {
                Vec::new()
            };
            let read = records::read(&path, reader.tree);
            let is_list = files::name_of(&path) == STYLEGAN && !matches!(read, Ok(Records::Other));
            let has_no_labels = matches!(read, Ok(Records::NoLabels));
            tables.are_shards |= is_list && is_inside;
            let sheet = read.and_then(|records| match records {
                Records::Rows(rows) => Sheet::new(&path, rows, &index, &folders),
                Records::NoLabels | Records::Other => Ok(None),
            });
            match sheet {
                Ok(Some(sheet)) => tables.sheets.push(sheet),
                Ok(None) if has_no_labels => reader.tell(&path, "it says that there are no labels"),
                Ok(None) => unrelated.push(album.inside(&path)),
                Err(cause) => reader.warn(&path, format!("no labels are taken from it, because {cause}")),
            }
        }
        if !unrelated.is_empty() {
            reader.tell(root, format!("no picture is named in {}, so no label is from there", listed(unrelated)));
        }
        tables.usable = tables.usable_columns();
        tables
    }

    /// The labels that `name` asks for: a column, a file, or both.
    pub(super) fn chosen(album: &'a Album, others: &[&Path], name: &str) -> Result<Offer, String> {
        let places = |file: &str| [album.root.join(file), folder_around(album.root).join(file)];
        let is_file = |path: &PathBuf| album.reader.tree.is_in_archive(path) || path.is_file();
        let with_column = name.rsplit_once(':').map(|(file, column)| (file, Some(column)));
        let mut readings = [(name, None)].into_iter().chain(with_column);
        let file = readings.find_map(|(file, column)| Some((places(file).into_iter().find(is_file)?, column)));
        let (tables, column) = match file {
            Some((path, column)) => (Self::read(album, vec![path]), column),
            None => (Self::near(album, others), Some(name)),
        };
        let is_there = |column: &&str| tables.sheets.iter().any(|sheet| sheet.values(column).next().is_some());
        let Some(column) = column.map_or_else(|| tables.likeliest_column(), |column| Some(column).filter(is_there))
        else {
            let advice = tables.choices().unwrap_or_else(|| ask_for("labels", "auto"));
            return Err(format!(
                "`{name}` is neither one column of labels for these pictures, nor a table of one; {advice}"
            ));
        };
        tables.offer(column).inspect(|_| tables.tell_of_strays(column))
    }

    pub(super) fn rule_out_folders(&self) -> bool {
        self.are_shards
    }

    /// Whether the likeliest column is called labels, and lies among the pictures.
    pub(super) fn are_explicit(&self) -> bool {
        let is_inside = |sheet: &Sheet| sheet.path.starts_with(self.album.root);
        self.likeliest_column().is_some_and(|column| names::means_labels(column) && self.with(column).all(is_inside))
    }

    /// Labels for every picture, if one column stands out. Otherwise the reader hears why not.
    pub(super) fn likeliest(&self) -> Option<Offer> {
        let Album { root, reader, .. } = self.album;
        let files = listed(self.sheets.iter().map(|sheet| self.album.inside(&sheet.path)));
        let Some(column) = self.likeliest_column() else {
            match self.choices() {
                _ if self.sheets.is_empty() => {}
                Some(choices) => {
                    reader.warn(root, format!("no one column of {files} is plainly the labels; {choices}"))
                }
                None => reader.warn(root, format!("no column of {files} has labels of at most 256 classes")),
            }
            return None;
        };
        let offer = self.offer(column).inspect_err(|cause| reader.warn(root, cause)).ok()?;
        if offer.missing() > 0 {
            self.album.warn_of_gaps(&offer);
            return None;
        }
        self.tell_of_strays(column);
        if let others @ [next, ..] = &self.usable.iter().filter(|other| *other != column).collect_vec()[..] {
            let advice = ask_for("labels", &self.key_of(next));
            reader.tell(root, format!("{files} also has {}; for `{next}`, {advice}", quoted(others)));
        }
        Some(offer)
    }

    fn with(&self, column: &str) -> impl Iterator<Item = &Sheet> {
        self.sheets.iter().filter(move |sheet| sheet.columns.iter().any(|name| name == column))
    }

    /// Those that sort the pictures into a few classes, or are called labels.
    fn usable_columns(&self) -> Vec<String> {
        let is_usable = |column: &&str| {
            let values = self.with(column).flat_map(|sheet| sheet.values(column)).map(|(_, value)| value).collect_vec();
            let classes = values.iter().unique().count();
            let is_fraction =
                |value: &&str| value.contains(['.', ',']) && value.replace(',', ".").parse::<f64>().is_ok();
            let repeats = classes > 1 && (classes < values.len() || classes <= 10) && !values.iter().any(is_fraction);
            let is_plausible = repeats && !names::means_identity(column) && !is_index(column);
            (1..=labels::MOST_CLASSES).contains(&classes) && (names::means_labels(column) || is_plausible)
        };
        let beside_names = |sheet: &'_ Sheet| (0..sheet.columns.len()).filter(|at| *at != sheet.of_names).collect_vec();
        let columns =
            self.sheets.iter().flat_map(|sheet| beside_names(sheet).into_iter().map(|at| &*sheet.columns[at]));
        columns.unique().filter(is_usable).map(String::from).collect()
    }

    fn likeliest_column(&self) -> Option<&str> {
        let tests: [fn(&str) -> bool; 3] = [|name| name.eq_ignore_ascii_case("label"), names::means_labels, |_| true];
        let passing =
            tests.map(|test| self.usable.iter().map(String::as_str).filter(|column| test(column)).collect_vec());
        passing.into_iter().find(|columns| !columns.is_empty())?.into_iter().exactly_one().ok()
    }

    fn choices(&self) -> Option<String> {
        let usable = &self.usable;
        let first = usable.iter().find(|column| names::means_labels(column)).or(usable.first())?;
        Some(format!("the choices are {}; for `{first}`, {}", quoted(usable), ask_for("labels", &self.key_of(first))))
    }

    /// With its file, where the name alone would not do.
    fn key_of(&self, column: &str) -> String {
        let is_word_of_ours = !matches!(column.parse(), Ok(Labelling::Named(_)));
        let is_chosen_by_file = matches!(self.album.reader.labels.heed(), Labelling::Named(_));
        match self.with(column).exactly_one() {
            Ok(only) if is_word_of_ours || is_chosen_by_file => format!("{}:{column}", self.album.inside(&only.path)),
            _ => column.into(),
        }
    }

    /// Fails if a picture has two labels.
    fn offer(&self, column: &str) -> Result<Offer, String> {
        let album = self.album;
        let mut given: Vec<Option<(&str, &Sheet)>> = vec![None; album.paths.len()];
        for sheet in self.with(column) {
            for (picture, value) in sheet.values(column) {
                let (earlier, other) = *given[picture].get_or_insert((value, sheet));
                if earlier == value {
                    continue;
                }
                let name = album.inside(&album.paths[picture]);
                let [one, other] = [other, sheet].map(|sheet| album.inside(&sheet.path));
                let of_one = ask_for("labels", &format!("{one}:{column}"));
                let advice = if one == other { "keep one row".into() } else { format!("for the first, {of_one}") };
                return Err(format!(
                    "{name} is `{earlier}` in {one} and `{value}` in {other}, which gives no labels; {advice}"
                ));
            }
        }
        let described =
            |sheet: &Sheet| format!("{} (names in `{}`)", album.inside(&sheet.path), sheet.columns[sheet.of_names]);
        Ok(Offer {
            origin: format!("the column `{column}` of {}", listed(self.with(column).map(described))),
            key: self.key_of(column),
            classes: given.into_iter().map(|given| given.map(|(value, _)| value.to_owned())).collect(),
        })
    }

    fn tell_of_strays(&self, column: &str) {
        for Sheet { path, strays, .. } in self.with(column).filter(|sheet| !sheet.strays.is_empty()) {
            let count = strays.len();
            self.album.reader.tell(path, format!("{count} rows name no picture that is read: {}", quoted(strays)));
        }
    }
}

fn folder_around(root: &Path) -> PathBuf {
    let root = if root.file_name().is_some() { root.to_owned() } else { root.canonicalize().unwrap_or(root.into()) };
    files::folder_of(&root).to_owned()
}

/// A sample submission has labels too, but false ones.
fn is_table(album: &Album, path: &Path) -> bool {
    let name = files::name_of(path);
    let ending = files::ending_of(Path::new(name.trim_end_matches(".gz")));
    let is_named = name == STYLEGAN
        || names::means_labels(&name)
        || names::has_word(&name, &["annotations", "metadata"])
        || Part::of(&name) != Part::Unsaid;
    let part = Part::of(&album.inside(path));
    let is_of_other_part = part != Part::Unsaid && album.other_parts.contains(&part);
    let is_kind = OF_TABLES.contains(&&*ending) || (is_named && OF_ANYTHING.contains(&&*ending));
    let is_kind = is_kind || (names::means_labels(&name) && OF_ARRAYS.contains(&&*ending));
    is_kind && !is_of_other_part && !names::has_word(&name, &["submission"])
}
