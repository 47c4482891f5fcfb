//! Rankings and pages from finished or unfinished runs and studies.

mod charts;
mod differences;
mod entry;
mod gather;
mod group;
mod html;
mod ranking;
mod recall;
mod sequence;
mod spreadsheet;
mod standing;
mod tuning;
mod verdict;

use std::path::{Path, PathBuf};

use serde::Serialize;

use crate::{Error, Result, files, require_file, settings};
use entry::{Entry, Recalled, Run, Trouble};
pub use ranking::Ranking;
pub use standing::Standing;
use tuning::TuningTable;
pub use verdict::Verdict;

const DEFAULT_TARGET_FID: f64 = 2.0;
const DEFAULT_MARGIN: f64 = 0.25;

/// What the runs in some folders show.
#[derive(Serialize)]
#[non_exhaustive]
pub struct Report {
    /// One ranking for each study, and for each group of runs that were scored alike.
    pub rankings: Vec<Ranking>,
    /// The CSVs that were read, which must not be written over.
    #[serde(skip)]
    tables: Vec<PathBuf>,
}

impl Report {
    /// Reads runs, studies, folders of them, or the CSVs of earlier reports.
    pub fn read(folders: &[PathBuf], target_fid: Option<f64>) -> Result<Self> {
        target_fid.map_or(Ok(()), |target| settings::positive("<target_fid>", target))?;
        let rank = |group::Group { heading, mut entries }| {
            let target_fid = target_fid.or(heading.target_fid).unwrap_or(DEFAULT_TARGET_FID);
            let margin = heading.margin.unwrap_or(DEFAULT_MARGIN);
            ranking::sort(&mut entries);
            let unequal = (!heading.differences.is_empty()).then(|| {
                format!(
                    "these entries also differ in {}, so the ranking is not of their methods alone",
                    heading.differences.join(", ")
                )
            });
            let runs = entries.iter().flat_map(|entry| &entry.runs);
            let features = runs.filter_map(|run| run.scored().last()).map(|(_, scored)| scored.scores.features).next();
            Ranking {
                features: features.unwrap_or_default(),
                title: heading.title,
                conditions: heading.conditions,
                target_fid,
                margin,
                rule: verdict::RULE,
                warnings: unequal.into_iter().chain(entries.iter().flat_map(Entry::warnings)).collect(),
                standings: ranking::standings(&entries, target_fid, margin),
                entries,
                differences: heading.differences,
            }
        };
        let tables = folders.iter().filter(|path| path.is_file()).filter_map(|path| path.canonicalize().ok()).collect();
        Ok(Self { rankings: gather::groups(folders, target_fid)?.into_iter().map(rank).collect(), tables })
    }

    /// Judges every ranking by this margin in place of its own.
    pub fn with_margin(mut self, margin: f64) -> Result<Self> {
        settings::positive("<margin>", margin)?;
        for each in &mut self.rankings {
            each.margin = margin;
            each.standings = ranking::standings(&each.entries, each.target_fid, margin);
        }
        Ok(self)
    }

    /// Whether every run either finished or diverged.
    pub fn is_complete(&self) -> bool {
        let mut runs = self.rankings.iter().flat_map(|ranking| &ranking.entries).flat_map(|entry| &entry.runs);
        runs.all(|run| matches!(run.trouble, None | Some(Trouble::Diverged(_))))
    }

    /// Writes one HTML page that needs no network, and beside it a CSV with a row for each run.
    /// Returns the path of the CSV.
    pub fn write(&self, page: &Path) -> Result<PathBuf> {
        let is_page = files::ending_of(page) != "csv";
        require_file!(page, is_page, "give the name of the HTML page; the CSV is written beside it");
        let table = page.with_extension("csv");
        let is_source = table.canonicalize().is_ok_and(|table| self.tables.contains(&table));
        require_file!(&table, !is_source, "the new report would replace it; give another <out>");
        files::write_atomically(page, html::page(&self.rankings)?.as_bytes())?;
        files::write_atomically(&table, &spreadsheet::csv(&self.rankings).map_err(Error::writing(&table))?)
            .map(|()| table)
    }

    /// Writes the first ranking's FID as a `.png` or `.svg`, against operator calls, or time if that was the budget.
    pub fn write_plot(&self, path: &Path) -> Result<()> {
        self.rankings.first().map_or(Ok(()), |ranking| charts::headline(ranking).write(path))
    }
}
