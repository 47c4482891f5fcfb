//! The observer that logs, scores and saves as the driver runs.

use std::ops::ControlFlow;
use std::time::Instant;

use burn::tensor::Device;

use super::metrics::MetricsLog;
use super::record::{DELIVERED, Record};
use super::{Config, Metrics, RunFolder, Scored};
use crate::checkpoint::Checkpoint;
use crate::device::transfer::exact;
use crate::eval::Scorer;
use crate::game::Point;
use crate::gan::{Blueprint, Model};
use crate::method::{Driver, Observer};
use crate::{Error, Progress, Result};

pub struct Recorder<'a> {
    pub config: Config,
    pub blueprint: Blueprint,
    pub folder: &'a RunFolder,
    pub log: MetricsLog,
    pub record: Record,
    pub scorer: Option<Scorer>,
    pub saved_at: Option<u64>,
    pub device: &'a Device,
    pub progress: &'a dyn Progress,
    /// Runs while the driver trains. The time before it started is in the record.
    pub clock: Instant,
}

impl Observer for Recorder<'_> {
    fn observe(&mut self, driver: &Driver) -> Result<ControlFlow<()>> {
        let update = driver.state().step;
        self.progress.advance("training", update, self.config.updates);
        let last = update == self.config.updates || self.is_out_of_time();
        let interrupted = !last && self.progress.interrupted();
        let due = |every: u64| last || (every > 0 && update.is_multiple_of(every));
        let [score, line, grid] = [
            self.scorer.is_some() && due(self.config.eval.every),
            due(self.config.log.every),
            due(self.config.log.grid_every),
        ];
        let save = interrupted || due(self.config.checkpoint.every);
        if !(score || line || grid || save) {
            return Ok(ControlFlow::Continue(()));
        }

        // This waits for a GPU, so the clock is read afterwards.
        driver.check_finite()?;
        self.record.seconds += self.clock.elapsed().as_secs_f64();
        let delivered = match (score || grid || save).then(|| driver.deliver()).transpose() {
            Ok(delivered) => delivered,
            Err(error) => return self.save(driver, None, false).and(Err(error)),
        };
        let mut scored = None;
        if let Some(weights) = delivered.as_ref().filter(|_| score || grid) {
            let model = Model::new(&self.blueprint, weights, self.record.bounds.clone(), self.device);
            if grid {
                model.write_samples(model.grid_size(), 0, &self.folder.grid_path(update))?;
            }
            scored = self
                .scorer
                .as_ref()
                .filter(|_| score)
                .map(|scorer| self.score(scorer, &model, driver, weights, last))
                .transpose()?;
        }
        let fid = scored.as_ref().map(|scored| scored.scores.fid);
        if score || line {
            let (seconds, shared_device) = (self.record.seconds, self.record.shared_device);
            let (operator_calls, losses) = (driver.problem().operator_calls(), driver.problem().game().diagnostics());
            self.log.append(Metrics { update, seconds, shared_device, operator_calls, losses, scored })?;
        }
        if self.config.checkpoint.keep_best && fid.is_some_and(|fid| self.record.best_fid.is_none_or(|best| fid < best))
        {
            self.record.best_fid = fid;
            self.save(driver, delivered.clone(), true)?;
        }
        if save {
            self.save(driver, delivered, false)?;
        }
        self.clock = Instant::now();
        if interrupted {
            self.progress.notice(&format!(
                "saved update {update}; continue with `acvi resume {}`",
                self.folder.path().display()
            ));
            return Err(Error::Interrupted);
        }
        Ok(if last { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    }
}

impl Recorder<'_> {
    /// Runs the driver to the end. There is a checkpoint to fall back on from the first update.
    pub fn train(&mut self, driver: &mut Driver) -> Result<()> {
        if self.saved_at.is_none() {
            self.save(driver, driver.deliver().ok(), false)?;
        }
        self.clock = Instant::now();
        if self.is_out_of_time() { Ok(()) } else { driver.run(self.config.updates, self) }
    }

    fn is_out_of_time(&self) -> bool {
        self.config.max_seconds.is_some_and(|limit| self.record.seconds + self.clock.elapsed().as_secs_f64() >= limit)
    }

    fn score(&self, scorer: &Scorer, model: &Model, driver: &Driver, delivered: &Point, last: bool) -> Result<Scored> {
        let scores = model.score(scorer, self.config.eval.samples, self.config.eval.clamp, last, self.progress)?;
        self.progress.status(&format!("FID {:.2}, IS {:.2} at update {}", scores.fid, scores.is, driver.state().step));
        let (problem, state) = (driver.problem(), driver.state());
        Ok(Scored {
            scores,
            violation: problem.violation(&delivered.map(|weights| exact(&weights))),
            raw_violation: problem.violation(&state.x),
            xy_distance: state.find_point("y").map(|y| state.x.distance(y)),
        })
    }

    fn save(&mut self, driver: &Driver, delivered: Option<Point>, as_best: bool) -> Result<()> {
        let mut checkpoint = Checkpoint { run: serde_json::json!(self.record), ..driver.checkpoint() };
        checkpoint.points.extend(delivered.map(|weights| (DELIVERED.to_owned(), weights)));
        if as_best {
            return checkpoint.write(&self.folder.best_path());
        }
        self.log.flush_to_disk()?;
        self.folder.save(&checkpoint, self.config.checkpoint.keep)?;
        self.saved_at = Some(checkpoint.step);
        Ok(())
    }
}
