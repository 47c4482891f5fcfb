//! What a report says of one method's tuning.

use super::standing::percent;
use crate::study::{Ending, Study, Tuning, edges};

#[derive(Clone, Default)]
pub(super) struct TuningTable {
    pub columns: Vec<String>,
    /// One for each setting. There is none if nothing was tuned.
    pub rows: Vec<Vec<String>>,
    /// The winner's values beyond which nothing was tried.
    pub edges: Vec<String>,
    /// The runs that hold up the choice, and why.
    pub failures: Vec<String>,
}

impl TuningTable {
    pub(super) fn new(study: &Study, method: usize, tuning: &Tuning) -> Self {
        let shares = study.plan.stages();
        let candidates = &study.plan.methods[method].candidates;
        if shares.is_empty() {
            return Self::default();
        }
        let heading =
            |&share: &f64| if share < 1.0 { format!("FID at {}", percent(share)) } else { "final FID".into() };
        let columns = ["setting".to_owned()].into_iter().chain(shares.iter().map(heading)).chain(["outcome".into()]);
        let mut rows: Vec<Vec<String>> = candidates.iter().map(|candidate| vec![candidate.setting.clone()]).collect();
        let mut outcomes = vec![""; rows.len()];
        let mut failures = Vec::new();
        for (stage, trials) in tuning.stages.iter().enumerate() {
            for trial in trials {
                let score = trial.score();
                let failures_before = failures.len();
                for (part, ending) in &trial.parts {
                    if let Some(Ending::Failed(cause)) = ending {
                        let setting = &candidates[trial.candidate].setting;
                        failures.push(format!("{setting} on seed {} failed: {cause}", part.seed));
                    }
                }
                let finite = score.filter(|score| score.is_finite());
                rows[trial.candidate].push(finite.map_or_else(String::new, |fid| format!("{fid:.2}")));
                outcomes[trial.candidate] = match score {
                    None if failures.len() > failures_before => "failed",
                    None => "unfinished",
                    Some(_) if finite.is_none() => "diverged",
                    Some(_) if tuning.was_stopped(stage, trial.candidate) => "stopped early",
                    Some(_) if tuning.winner == Some(trial.candidate) => "chosen",
                    Some(_) => "",
                };
            }
        }
        // Where every trial diverged, the winner is only a stand-in.
        let winner = tuning.winner.filter(|&winner| outcomes[winner] == "chosen");
        for (row, outcome) in rows.iter_mut().zip(outcomes) {
            row.resize(1 + shares.len(), String::new());
            row.push(outcome.to_owned());
        }
        let edges = winner.map_or_else(Vec::new, |winner| edges(candidates, winner));
        Self { columns: columns.collect(), rows, edges, failures }
    }
}
