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

use itertools::Itertools;
use serde::Serialize;

use crate::files::{self, Output};
use crate::train::Config;
use crate::{Error, Result, require_file, settings};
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
    /// The CSVs that were read and the inputs of the runs, which no output may replace.
    #[serde(skip)]
    inputs: Vec<PathBuf>,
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
        let rankings: Vec<Ranking> = gather::groups(folders, target_fid)?.into_iter().map(rank).collect();
        let runs = rankings.iter().flat_map(|ranking| &ranking.entries).flat_map(|entry| &entry.runs);
        let configs = runs.filter_map(|run| run.config.as_ref());
        let of_runs = configs.unique_by(|config| (&config.data.source, config.files())).flat_map(Config::input_paths);
        let inputs = folders.iter().filter(|path| path.is_file()).cloned().chain(of_runs).collect();
        Ok(Self { rankings, inputs })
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
        let is_page = matches!(&*files::ending_of(page), "html" | "htm");
        require_file!(page, is_page, "give the name of the HTML page, ending in .html; the CSV is written beside it");
        self.write_to(Output::named(page, &self.inputs)?, page)
    }

    /// As [`Report::write`], as `report.html` in a folder. Returns the paths of the page and the CSV.
    pub fn write_into(&self, folder: &Path) -> Result<[PathBuf; 2]> {
        let page = folder.join("report.html");
        let table = self.write_to(Output::unnamed(&page, &self.inputs, html::is_own)?, &page)?;
        Ok([page, table])
    }

    fn write_to(&self, output: Output, page: &Path) -> Result<PathBuf> {
        let table = page.with_extension("csv");
        let beside = Output::unnamed(&table, &self.inputs, spreadsheet::is_own)?;
        output.write(html::page(&self.rankings)?.as_bytes())?;
        beside.write(&spreadsheet::csv(&self.rankings).map_err(Error::writing(&table))?)?;
        Ok(table)
    }

    /// Writes the first ranking's FID as a `.png` or `.svg`, against operator calls, or time if that was the budget.
    pub fn write_plot(&self, path: &Path) -> Result<()> {
        self.rankings.first().map_or(Ok(()), |ranking| charts::headline(ranking).write(path, &self.inputs))
    }
}
