//! Rankings and pages from finished or unfinished runs and studies.

mod charts;
mod gather;
mod html;
mod ranking;
mod spreadsheet;

use std::path::{Path, PathBuf};

use serde::Serialize;

use crate::train::{Config, Metrics, Scored};
use crate::{Error, Result, files, settings};
pub use ranking::Standing;

const DEFAULT_TARGET_FID: f64 = 2.0;

/// What the runs in some folders show.
#[derive(Serialize)]
#[non_exhaustive]
pub struct Report {
    /// One ranking for each study, and for each group of runs that were scored alike.
    pub rankings: Vec<Ranking>,
}

/// Entries whose scores can be compared: same classifier, real data and sample count.
#[derive(Serialize)]
#[non_exhaustive]
pub struct Ranking {
    /// What is ranked.
    pub title: String,
    /// How it was run and scored.
    pub conditions: String,
    /// The FID that the time to target refers to.
    pub target_fid: f64,
    /// Best first.
    pub standings: Vec<Standing>,
    /// In the order of the standings.
    #[serde(skip)]
    entries: Vec<Entry>,
}

/// One setting of one method, over its seeds.
struct Entry {
    label: String,
    setting: String,
    /// Each candidate setting with its mean FID on the tuning seeds.
    tuning: Vec<(String, Option<f64>)>,
    runs: Vec<Run>,
}

struct Run {
    name: String,
    seed: u64,
    config: Option<Config>,
    /// `None` if it finished well.
    trouble: Option<Trouble>,
    lines: Vec<Metrics>,
    grid: Option<PathBuf>,
}

enum Trouble {
    Unfinished,
    Diverged(String),
    Failed(String),
}

impl Run {
    fn scored(&self) -> impl Iterator<Item = (&Metrics, &Scored)> {
        self.lines.iter().filter_map(|line| Some((line, line.scored.as_ref()?)))
    }

    /// The closing scores of a run that finished well.
    fn result(&self) -> Option<(&Metrics, &Scored)> {
        self.scored().last().filter(|_| self.trouble.is_none())
    }

    fn status(&self) -> &'static str {
        match self.trouble {
            None => "done",
            Some(Trouble::Unfinished) => "unfinished",
            Some(Trouble::Diverged(_)) => "diverged",
            Some(Trouble::Failed(_)) => "failed",
        }
    }
}

impl Report {
    /// Reads runs, studies, or folders of them.
    pub fn read(folders: &[PathBuf], target_fid: Option<f64>) -> Result<Self> {
        target_fid.map_or(Ok(()), |target| settings::positive("--target-fid", target))?;
        let rank = |group: gather::Group| {
            let target_fid = target_fid.or(group.target_fid).unwrap_or(DEFAULT_TARGET_FID);
            let (standings, entries) = ranking::rank(group.entries, target_fid);
            Ranking { title: group.title, conditions: group.conditions, target_fid, standings, entries }
        };
        Ok(Self { rankings: gather::groups(folders)?.into_iter().map(rank).collect() })
    }

    /// Whether every run either finished or diverged.
    pub fn is_complete(&self) -> bool {
        let mut runs = self.rankings.iter().flat_map(|ranking| &ranking.entries).flat_map(|entry| &entry.runs);
        runs.all(|run| matches!(run.trouble, None | Some(Trouble::Diverged(_))))
    }

    /// Writes one HTML page that needs no network, and beside it a CSV with a row for each run.
    /// Returns the path of the CSV.
    pub fn write(&self, page: &Path) -> Result<PathBuf> {
        if files::ending_of(page) == "csv" {
            return Err(Error::file(page, "give the name of the HTML page; the CSV is written beside it"));
        }
        files::write_atomically(page, html::page(self)?.as_bytes())?;
        let table = page.with_extension("csv");
        files::write_atomically(&table, &spreadsheet::csv(self).map_err(Error::writing(&table))?).map(|()| table)
    }

    /// Writes the first ranking's FID against operator calls as a `.png` or `.svg`.
    pub fn write_plot(&self, path: &Path) -> Result<()> {
        self.rankings.first().map_or(Ok(()), |ranking| charts::headline(ranking).write(path))
    }
}
