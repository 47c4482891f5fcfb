//! Means, intervals and whether a difference is more than noise.

use serde::Serialize;

use super::{Entry, Run};
use crate::train::{Metrics, Scored};

/// Student's t at 97.5%, for 1 to 10 degrees of freedom.
const T_QUANTILES: [f64; 10] = [12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262, 2.228];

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
    /// Whether the difference from the first entry is within noise at 95%; unknown with one seed.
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
    /// The training time.
    pub seconds: Option<f64>,
    /// Whether any of these times was taken while runs shared a device.
    pub shared_device: bool,
    /// The training time until the first score at or below the target, for each run that got there.
    pub seconds_to_target: Vec<f64>,
}

fn mean(values: &[f64]) -> Option<f64> {
    (!values.is_empty()).then(|| values.iter().sum::<f64>() / values.len() as f64)
}

/// The squared standard error of the mean.
fn mean_variance(values: &[f64]) -> Option<f64> {
    let (centre, count) = (mean(values)?, values.len() as f64);
    (count > 1.0).then(|| values.iter().map(|value| (value - centre).powi(2)).sum::<f64>() / (count - 1.0) / count)
}

fn t_quantile(freedom: f64) -> f64 {
    let beyond_table = || 1.96 + 2.37 / freedom + 3.1 / (freedom * freedom);
    T_QUANTILES.get((freedom as usize).max(1) - 1).copied().unwrap_or_else(beyond_table)
}

fn margin(values: &[f64]) -> Option<f64> {
    Some(t_quantile(values.len() as f64 - 1.0) * mean_variance(values)?.sqrt())
}

fn seeds_and_fids(entry: &Entry) -> (Vec<u64>, Vec<f64>) {
    let mut results: Vec<(u64, f64)> =
        entry.runs.iter().filter_map(|run| Some((run.seed, run.result()?.1.scores.fid))).collect();
    results.sort_by_key(|(seed, _)| *seed);
    results.into_iter().unzip()
}

/// A paired t-test if the seeds are the same, since they then share weights and data; else Welch's.
fn within_noise(one: &Entry, other: &Entry) -> Option<bool> {
    let ((seeds, a), (other_seeds, b)) = (seeds_and_fids(one), seeds_and_fids(other));
    let allowed = if seeds == other_seeds {
        margin(&a.iter().zip(&b).map(|(a, b)| a - b).collect::<Vec<_>>())?
    } else {
        let (va, vb) = (mean_variance(&a)?, mean_variance(&b)?);
        t_quantile((va + vb).powi(2) / (va * va / (a.len() - 1) as f64 + vb * vb / (b.len() - 1) as f64))
            * (va + vb).sqrt()
    };
    Some((mean(&a)? - mean(&b)?).abs() <= allowed)
}

/// Entries that lost a run come after those that lost none: their mean leaves out their worst.
pub(super) fn rank(mut entries: Vec<Entry>, target_fid: f64) -> (Vec<Standing>, Vec<Entry>) {
    let key = |entry: &Entry| {
        let (_, fids) = seeds_and_fids(entry);
        (fids.len() < entry.runs.len(), mean(&fids).unwrap_or(f64::INFINITY))
    };
    entries.sort_by(|a, b| key(a).0.cmp(&key(b).0).then(key(a).1.total_cmp(&key(b).1)));
    let standing = |(place, entry): (usize, &Entry)| {
        let figure = |read: fn(&Metrics, &Scored) -> Option<f64>| {
            mean(
                &entry
                    .runs
                    .iter()
                    .filter_map(Run::result)
                    .filter_map(|(line, scored)| read(line, scored))
                    .collect::<Vec<_>>(),
            )
        };
        let ((_, fids), above) = (seeds_and_fids(entry), &entries[..place]);
        Standing {
            rank: (!fids.is_empty()).then_some(place + 1),
            label: entry.label.clone(),
            setting: entry.setting.clone(),
            statuses: entry.runs.iter().map(Run::status).collect(),
            fid: mean(&fids),
            fid_margin: margin(&fids),
            fids,
            within_noise_of_best: above.first().and_then(|best| within_noise(entry, best)),
            within_noise_of_previous: above.last().and_then(|previous| within_noise(entry, previous)),
            is: figure(|_, scored| Some(scored.scores.is)),
            kid: figure(|_, scored| scored.scores.kid),
            precision: figure(|_, scored| scored.scores.precision),
            recall: figure(|_, scored| scored.scores.recall),
            seconds: figure(|line, _| Some(line.seconds)),
            shared_device: entry.runs.iter().flat_map(|run| &run.lines).any(|line| line.shared_device),
            seconds_to_target: entry.runs.iter().filter_map(|run| run.seconds_to(target_fid)).collect(),
        }
    };
    (entries.iter().enumerate().map(standing).collect(), entries)
}

impl Run {
    pub(super) fn seconds_to(&self, target_fid: f64) -> Option<f64> {
        self.scored().find(|(_, scored)| scored.scores.fid <= target_fid).map(|(line, _)| line.seconds)
    }
}

impl Standing {
    /// The headings of [`Standing::cells`].
    pub const COLUMNS: &[&str] = &[
        "#",
        "entry",
        "FID ± 95%",
        "difference",
        "IS",
        "KID",
        "precision",
        "recall",
        "seconds",
        "to target",
        "runs",
        "setting",
    ];

    /// The row as text. A star marks times taken on a shared device.
    pub fn cells(&self) -> Vec<String> {
        let number =
            |value: Option<f64>, digits: usize| value.map_or_else(|| "-".into(), |value| format!("{value:.digits$}"));
        let star = if self.shared_device { "*" } else { "" };
        let difference = match (self.rank, self.within_noise_of_best, self.within_noise_of_previous) {
            (None, ..) => "-".into(),
            (Some(1), ..) => "lowest FID".into(),
            (_, None, _) => "too few seeds to tell".into(),
            (_, Some(true), _) => "within noise of #1".into(),
            (Some(rank), Some(false), Some(true)) => format!("differs from #1; within noise of #{}", rank - 1),
            _ => "differs from #1".into(),
        };
        let tally = |status: &str| {
            Some(self.statuses.iter().filter(|own| **own == status).count())
                .filter(|count| *count > 0)
                .map(|count| format!("{count} {status}"))
        };
        let reached = mean(&self.seconds_to_target).map(|seconds| {
            format!("{seconds:.1} s{star} ({} of {})", self.seconds_to_target.len(), self.statuses.len())
        });
        vec![
            self.rank.map_or_else(|| "-".into(), |rank| rank.to_string()),
            self.label.clone(),
            number(self.fid, 2) + &self.fid_margin.map_or_else(String::new, |margin| format!(" ± {margin:.2}")),
            difference,
            number(self.is, 2),
            number(self.kid, 3),
            number(self.precision, 2),
            number(self.recall, 2),
            number(self.seconds, 1) + star,
            reached.unwrap_or_else(|| "not reached".into()),
            ["done", "diverged", "failed", "unfinished"].into_iter().filter_map(tally).collect::<Vec<_>>().join(", "),
            self.setting.clone(),
        ]
    }
}
