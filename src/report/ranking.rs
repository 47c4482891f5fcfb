//! Putting entries in order, and setting each against the first.

use itertools::Itertools;
use serde::Serialize;

use super::standing::Obstacle;
use super::verdict::{Estimate, Rule, Verdict, logs, mean};
use super::{Entry, Run, Standing};
use crate::eval::Features;
use crate::train::{Metrics, Scored};

/// A run has collapsed if it ends at this many times a FID that its setting has been seen to reach.
pub(super) const COLLAPSE: f64 = 4.0;

/// Entries whose scores can be compared: same classifier, real data and sample count.
#[derive(Serialize)]
#[non_exhaustive]
pub struct Ranking {
    /// What is ranked.
    pub title: String,
    /// How it was run and scored.
    pub conditions: String,
    /// What every FID, KID, precision and recall of it is of.
    pub features: Features,
    /// The FID that the time to target refers to.
    pub target_fid: f64,
    /// The share by which a FID may differ from the first entry's, and be level with it.
    pub margin: f64,
    /// The name of the rule that gave the verdicts.
    pub rule: &'static str,
    /// What should be read before the standings are believed.
    pub warnings: Vec<String>,
    /// Best first.
    pub standings: Vec<Standing>,
    /// In the order of the standings.
    #[serde(skip)]
    pub(super) entries: Vec<Entry>,
    /// What the entries differ in, beside their methods.
    #[serde(skip)]
    pub(super) differences: Vec<String>,
}

impl Ranking {
    /// [`Standing::COLUMNS`], with the scores named for their features.
    pub fn columns(&self) -> Vec<String> {
        let is_score =
            |column: &str| ["FID", "KID", "precision", "recall"].iter().any(|score| column.starts_with(score));
        let named = |column: &&str| if is_score(column) { self.features.label(column) } else { column.to_string() };
        Standing::COLUMNS.iter().map(named).collect()
    }
}

impl Run {
    fn final_fid(&self) -> Option<f64> {
        self.result().map(|(_, scored)| scored.scores.fid)
    }
}

impl Entry {
    /// Of the finished runs, by seed.
    fn seeds_and_fids(&self) -> (Vec<u64>, Vec<f64>) {
        let results = self.runs.iter().filter_map(|run| Some((run.seed, run.final_fid()?)));
        results.sorted_by_key(|(seed, _)| *seed).unzip()
    }

    fn log_fid(&self) -> Option<Estimate> {
        Estimate::of(&logs(&self.seeds_and_fids().1))
    }

    /// Its figures may then leave out its worst.
    fn lacks_runs(&self) -> bool {
        self.runs.iter().any(|run| run.result().is_none())
    }

    /// If one of its runs has collapsed, the FID that it had earlier, or that another seed ended at.
    pub(super) fn collapsed_from(&self, run: &Run) -> Option<f64> {
        let reached =
            run.lowest_fid().into_iter().chain(self.runs.iter().filter_map(Run::final_fid)).reduce(f64::min)?;
        (run.final_fid()? > COLLAPSE * reached.abs()).then_some(reached)
    }

    /// Paired if the seeds are the same, since they then share weights and data.
    fn log_ratio_to(&self, other: &Self) -> Option<Estimate> {
        let (seeds, fids) = self.seeds_and_fids();
        let (other_seeds, other_fids) = other.seeds_and_fids();
        if seeds != other_seeds {
            return Some(self.log_fid()?.minus(&other.log_fid()?));
        }
        Estimate::of(&logs(&fids).iter().zip(logs(&other_fids)).map(|(own, other)| own - other).collect::<Vec<_>>())
    }

    /// Missing runs can only flatter an entry. So one that lacks some may be worse, but is never level.
    fn verdict_against(&self, better: &Self, rule: Rule) -> Option<Verdict> {
        Some(match rule.verdict(&self.log_ratio_to(better)?) {
            _ if better.lacks_runs() => Verdict::Undecided,
            Verdict::Level if self.lacks_runs() => Verdict::Undecided,
            verdict => verdict,
        })
    }

    fn mean_of(&self, read: fn(&Metrics, &Scored) -> Option<f64>) -> Option<f64> {
        let results = self.runs.iter().filter_map(Run::result);
        mean(&results.filter_map(|(line, scored)| read(line, scored)).collect::<Vec<_>>())
    }
}

/// By FID. But the first, which all are judged against, is one that lacks no run, if there is any.
pub(super) fn sort(entries: &mut [Entry]) {
    let score = |entry: &Entry| entry.log_fid().map_or(f64::INFINITY, |estimate| estimate.mean);
    entries.sort_by(|a, b| score(a).total_cmp(&score(b)));
    if let Some(place) = entries.iter().position(|entry| !entry.lacks_runs()) {
        entries[..=place].rotate_right(1);
    }
}

/// A row for each of the sorted entries.
pub(super) fn standings(entries: &[Entry], target_fid: f64, margin: f64) -> Vec<Standing> {
    let rule = Rule::new(entries.iter().filter(|entry| entry.log_fid().is_some()).count(), margin);
    let standing = |(place, entry): (usize, &Entry)| {
        let (_, fids) = entry.seeds_and_fids();
        let log_fid = entry.log_fid();
        let above = &entries[..place];
        let log_ratio = above.first().and_then(|best| entry.log_ratio_to(best));
        let ratio_interval = log_ratio.as_ref().and_then(|ratio| rule.interval(ratio));
        let verdict = match above.first() {
            Some(best) => entry.verdict_against(best, rule),
            None => log_fid.as_ref().map(|_| Verdict::Best),
        };
        let obstacle = match ratio_interval {
            _ if entry.lacks_runs() => Some(Obstacle::MissingRuns),
            None => Some(Obstacle::OneSeed),
            Some(_) => None,
        };
        let wants_seeds = verdict == Some(Verdict::Undecided) && obstacle.is_none();
        let is_level = |better: Option<&Entry>| match entry.verdict_against(better?, rule)? {
            Verdict::Undecided => None,
            verdict => Some(verdict == Verdict::Level),
        };
        let is_better = |other: &&Entry| entry.verdict_against(other, rule) == Some(Verdict::Worse);
        let is_lower =
            |other: &Entry| other.log_ratio_to(entry).is_some_and(|ratio| other.lacks_runs() && ratio.mean < 0.0);
        let finished = || entry.runs.iter().filter(|run| run.result().is_some());
        let collapsed = entry.runs.iter().filter(|run| entry.collapsed_from(run).is_some());
        Standing {
            rank: log_fid.as_ref().map(|_| place + 1),
            label: entry.label.clone(),
            setting: entry.setting.clone(),
            statuses: entry.runs.iter().map(Run::status).collect(),
            fid: mean(&fids),
            fid_margin: Estimate::of(&fids).and_then(|estimate| estimate.student_half_width()),
            fids,
            geometric_fid: log_fid.as_ref().map(|estimate| estimate.mean.exp()),
            geometric_fid_interval: log_fid
                .and_then(|estimate| Some(estimate.exponential_interval(estimate.student_half_width()?))),
            ratio_to_best: log_ratio.as_ref().map(|ratio| ratio.mean.exp()),
            ratio_interval,
            verdict,
            seeds_needed: log_ratio.filter(|_| wants_seeds).and_then(|ratio| rule.seeds_needed(&ratio)),
            worse_than: above.iter().filter(is_better).map(|other| other.label.clone()).collect(),
            collapsed_seeds: collapsed.map(|run| run.seed).collect(),
            edges: entry.tuning.edges.clone(),
            within_noise_of_best: is_level(above.first()),
            within_noise_of_previous: is_level(above.last()),
            is: entry.mean_of(|_, scored| scored.scores.inception_score()),
            kid: entry.mean_of(|_, scored| scored.scores.kid),
            precision: entry.mean_of(|_, scored| scored.scores.precision),
            recall: entry.mean_of(|_, scored| scored.scores.recall),
            raw_violation: mean(&finished().filter_map(Run::raw_violation).collect_vec()),
            seconds: entry.mean_of(|line, _| Some(line.seconds)),
            shared_device: entry.runs.iter().flat_map(|run| &run.lines).any(|line| line.shared_device),
            seconds_to_target: entry.runs.iter().filter_map(|run| run.seconds_to(target_fid)).collect(),
            is_undercut: place == 0 && entries.iter().any(is_lower),
            obstacle,
            margin,
        }
    };
    entries.iter().enumerate().map(standing).collect()
}
