//! One row of a ranking, and its text.

use itertools::Itertools;
use serde::Serialize;

use super::verdict::{MOST_SEEDS, Verdict, mean};

/// One row of a ranking. Figures are means over the runs that finished.
#[derive(Serialize)]
#[non_exhaustive]
pub struct Standing {
    /// The place, from 1. An entry with no finished run has none.
    pub rank: Option<usize>,
    /// The method's label, or the run's name.
    pub label: String,
    /// The setting that was used.
    pub setting: String,
    /// How each run ended: `done`, `diverged`, `failed` or `unfinished`.
    pub statuses: Vec<&'static str>,
    /// The final FID of each finished run.
    pub fids: Vec<f64>,
    /// Their mean.
    pub fid: Option<f64>,
    /// Half the width of its 95% interval, from two runs on.
    pub fid_margin: Option<f64>,
    /// Their geometric mean, by which entries are ranked.
    pub geometric_fid: Option<f64>,
    /// Its 95% interval by Student's t, from two runs on.
    pub geometric_fid_interval: Option<[f64; 2]>,
    /// The ratio of that mean to the first entry's.
    pub ratio_to_best: Option<f64>,
    /// Its interval. Those of one ranking all hold together at 95%, however seeds are added. With too few, it
    /// reaches from 0 to the largest number.
    pub ratio_interval: Option<[f64; 2]>,
    /// What that interval shows.
    pub verdict: Option<Verdict>,
    /// For an undecided entry, the seeds in all that would decide if its ratio and spread stayed as they are.
    pub seeds_needed: Option<usize>,
    /// The labels of all the entries that it is shown to be worse than.
    pub worse_than: Vec<String>,
    /// The seeds of the finished runs that collapsed. They count in every figure.
    pub collapsed_seeds: Vec<u64>,
    /// The tuned values beyond which nothing was tried.
    pub edges: Vec<String>,
    /// True if it is level with the first entry, false if it is worse, and unknown while undecided.
    pub within_noise_of_best: Option<bool>,
    /// The same for the entry just above.
    pub within_noise_of_previous: Option<bool>,
    /// The final inception score.
    pub is: Option<f64>,
    /// The final KID.
    pub kid: Option<f64>,
    /// The final precision.
    pub precision: Option<f64>,
    /// The final recall.
    pub recall: Option<f64>,
    /// The farthest that the method's own iterate was outside the constraints, at any score of a run.
    pub raw_violation: Option<f64>,
    /// The training time.
    pub seconds: Option<f64>,
    /// Whether any of these times was taken while runs shared a device.
    pub shared_device: bool,
    /// The training time until the first score at or below the target, for each run that got there.
    pub seconds_to_target: Vec<f64>,
    /// Whether it is first although an entry that lacks runs has a lower FID.
    #[serde(skip)]
    pub(super) is_undercut: bool,
    /// Why an undecided entry has no number of seeds that would decide.
    #[serde(skip)]
    pub(super) obstacle: Option<Obstacle>,
    #[serde(skip)]
    pub(super) margin: f64,
}

#[derive(Clone, Copy)]
pub(super) enum Obstacle {
    MissingRuns,
    OneSeed,
}

fn number(value: Option<f64>, digits: usize) -> String {
    match value {
        None => "-".into(),
        Some(value) if value.abs() >= 1e5 => format!("{value:.1e}"),
        Some(value) => format!("{value:.digits$}"),
    }
}

fn with_interval(value: Option<f64>, interval: Option<[f64; 2]>) -> String {
    if interval.is_some_and(|[_, high]| high == f64::MAX) {
        return number(value, 2) + " (unbounded)";
    }
    let ends = interval.map(|ends| ends.map(|end| number(Some(end), 2)));
    number(value, 2) + &ends.map_or_else(String::new, |[low, high]| format!(" ({low} to {high})"))
}

/// A share as a percentage, without needless digits.
pub(super) fn percent(share: f64) -> String {
    format!("{}%", (share * 1e4).round() / 1e2)
}

impl Standing {
    /// The headings of [`Standing::cells`].
    pub const COLUMNS: &[&str] = &[
        "#",
        "entry",
        "FID (95%)",
        "ratio to #1",
        "verdict",
        "IS",
        "KID",
        "precision",
        "recall",
        "raw violation",
        "seconds",
        "to target",
        "runs",
        "setting",
    ];

    /// The row as text. A star marks times taken on a shared device.
    pub fn cells(&self) -> Vec<String> {
        let star = if self.shared_device { "*" } else { "" };
        let reached = mean(&self.seconds_to_target).map(|seconds| {
            format!("{seconds:.1} s{star} ({} of {})", self.seconds_to_target.len(), self.statuses.len())
        });
        vec![
            self.rank.map_or_else(|| "-".into(), |rank| rank.to_string()),
            self.label.clone(),
            with_interval(self.geometric_fid, self.geometric_fid_interval),
            with_interval(self.ratio_to_best, self.ratio_interval),
            self.verdict_text(),
            number(self.is, 2),
            number(self.kid, 3),
            number(self.precision, 2),
            number(self.recall, 2),
            number(self.raw_violation, 3),
            number(self.seconds, 1) + star,
            reached.unwrap_or_else(|| "not reached".into()),
            self.runs_text(),
            format!("{}{}", self.setting, if self.edges.is_empty() { "" } else { " (on the edge)" }),
        ]
    }

    fn verdict_text(&self) -> String {
        match (self.verdict, self.obstacle, self.seeds_needed) {
            (None, ..) => "-".into(),
            (Some(Verdict::Best), ..) if self.is_undercut => "first of those with every run".into(),
            (Some(Verdict::Best), ..) => "lowest FID".into(),
            (Some(Verdict::Worse), ..) => "worse".into(),
            (Some(Verdict::Level), ..) => format!("level within {}", percent(self.margin)),
            (_, Some(Obstacle::MissingRuns), _) => "undecided: runs are missing".into(),
            (_, Some(Obstacle::OneSeed), _) => "undecided: needs 3 seeds or more".into(),
            (_, None, Some(seeds)) => format!("undecided: needs about {seeds} seeds"),
            (_, None, None) => format!("undecided: needs over {MOST_SEEDS} seeds"),
        }
    }

    fn runs_text(&self) -> String {
        let count = |status: &str| self.statuses.iter().filter(|own| **own == status).count();
        let collapsed = self.collapsed_seeds.len();
        let others = ["diverged", "failed", "unfinished"].map(|status| (count(status), status));
        let tallies = [(count("done") - collapsed, "done"), (collapsed, "collapsed")].into_iter().chain(others);
        tallies.filter(|(count, _)| *count > 0).map(|(count, status)| format!("{count} {status}")).join(", ")
    }
}
