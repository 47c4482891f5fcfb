//! What a checkpoint must beat to become a run's best.

use super::record::{DELIVERED, Record};
use super::{Job, RunFolder, read_metrics};
use crate::backend::guarded;
use crate::eval::{Scorer, Scores};
use crate::gan::{Blueprint, Model};
use crate::{Error, Result};

/// Lower is better. Copying gives a low FID, so any generator that does not copy comes first.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) struct Rank {
    is_copying: bool,
    pub fid: f64,
}

impl Rank {
    pub(super) fn of(scores: &Scores) -> Self {
        Self { is_copying: scores.copies.as_ref().is_some_and(|copies| copies.copying), fid: scores.fid }
    }

    /// That of the run's best checkpoint, as this job would score it. That may be newer than the one being resumed, or
    /// from before an edit of `[eval]`.
    pub(super) fn of_best(
        folder: &RunFolder,
        job: Job,
        blueprint: &Blueprint,
        scorer: &Scorer,
    ) -> Result<Option<Self>> {
        let best = match folder.best_checkpoint() {
            Ok(Some(best)) => best,
            Ok(None) | Err(Error::Failed(_)) => return Ok(None),
            Err(error) => return Err(error),
        };
        let record = Record::of(&best)?;
        let (then, now) = (record.config(&job.config.method.catalogue)?.eval, &job.config.eval);
        let line = read_metrics(folder)?.into_iter().rfind(|line| line.update == best.step);
        let logged = line.and_then(|line| line.scored).map(|scored| Self::of(&scored.scores));
        let still_holds = (then.samples, then.clamp) == (now.samples, now.clamp);
        if still_holds && logged.is_some_and(|logged| Some(logged.fid) == record.best_fid) {
            return Ok(logged);
        }
        let score = |weights| {
            let model = Model::new(blueprint, weights, Vec::new(), job.device);
            model.tally(scorer, now.samples, model.sightings(scorer, now.samples, now.clamp), false, &())
        };
        guarded(job.device, || best.points.get(DELIVERED).map(|weights| Ok(Self::of(&score(weights)?))).transpose())
    }
}
