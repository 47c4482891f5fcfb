//! The thread that delivers, scores and writes while training goes on.
//!
//! It takes moments in order, and finishes each before the next, so a checkpoint never passes a line of
//! metrics. It never touches the device: it hands those parts back to the training thread as errands.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, sync_channel};

use super::best::Rank;
use super::metrics::MetricsLog;
use super::record::{DELIVERED, Record};
use super::{Job, Metrics, RunFolder, Scored};
use crate::backend::{exact, guarded};
use crate::checkpoint::Checkpoint;
use crate::constraint::{self, Set};
use crate::eval::Scorer;
use crate::game::Point;
use crate::gan::{Blueprint, Model};
use crate::{Error, Result, files};

/// The passes of samples that may wait for their f64 arithmetic.
const BACKLOG: usize = 64;

/// What is to be recorded of one update.
pub(super) struct Moment {
    pub line: Option<Metrics>,
    pub snapshot: Option<Snapshot>,
}

/// The weights at one update, on the CPU, and what is due for them.
pub(super) struct Snapshot {
    pub checkpoint: Checkpoint,
    pub solution: Point,
    pub seconds: f64,
    pub due: Due,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Due {
    pub score: bool,
    pub grid: bool,
    pub save: bool,
    pub is_last: bool,
}

pub(super) enum Message<'a> {
    /// Work for the device, which the scribe is waiting for.
    Errand(Box<dyn FnOnce() + Send + 'a>),
    /// All that was due for a snapshot is on the disk.
    Written,
    /// The scribe has stopped.
    Failed(Error),
}

/// The way back to the training thread.
type Trainer<'a> = Sender<Message<'a>>;

pub(super) struct Scribe<'a> {
    pub job: Job<'a>,
    pub blueprint: &'a Blueprint,
    pub scorer: Option<&'a Scorer>,
    pub sets: Vec<Arc<dyn Set>>,
    pub folder: &'a RunFolder,
    pub log: MetricsLog,
    pub record: Record,
    pub saved_at: Option<u64>,
    pub best: Option<Rank>,
}

impl<'a> Scribe<'a> {
    /// Returns when the moments end, or after a failure.
    pub(super) fn serve(&mut self, moments: Receiver<Moment>, trainer: Sender<Message<'a>>) {
        for Moment { line, snapshot } in moments {
            let outcome = match snapshot {
                Some(snapshot) => {
                    self.take_down(snapshot, line, &trainer).map(|()| drop(trainer.send(Message::Written)))
                }
                None => line.map_or(Ok(()), |line| self.log.append(line)),
            };
            if let Err(error) = outcome {
                return drop(trainer.send(Message::Failed(error)));
            }
        }
    }

    fn take_down(&mut self, snapshot: Snapshot, line: Option<Metrics>, trainer: &Trainer<'a>) -> Result<()> {
        let Snapshot { mut checkpoint, solution, seconds, due } = snapshot;
        self.record.seconds = seconds;
        let delivered = match constraint::deliver(&self.sets, solution) {
            Ok(delivered) => delivered,
            Err(error) => {
                let is_start = checkpoint.step == 0;
                self.save(checkpoint, true, false)?;
                // Training may yet bring the weights within reach.
                return if is_start { Ok(()) } else { Err(error) };
            }
        };
        let scored = if due.score || due.grid { self.inspect(&checkpoint, &delivered, due, trainer)? } else { None };
        let rank = scored.as_ref().map(|scored| Rank::of(&scored.scores));
        if let Some(line) = line {
            self.log.append(Metrics { scored, ..line })?;
        }
        let beats_all = rank.is_some_and(|rank| self.best.is_none_or(|best| rank < best));
        let is_best = self.job.config.checkpoint.keep_best && beats_all;
        if is_best {
            self.best = rank;
        }
        self.record.best_fid = self.best.map(|best| best.fid);
        checkpoint.points.insert(DELIVERED.to_owned(), delivered);
        if due.save || is_best { self.save(checkpoint, due.save, is_best) } else { Ok(()) }
    }

    /// Writes the grid and finds the scores, each if it is due.
    fn inspect(
        &self,
        checkpoint: &Checkpoint,
        delivered: &Point,
        due: Due,
        trainer: &Trainer<'a>,
    ) -> Result<Option<Scored>> {
        let blueprint = self.blueprint;
        let device = self.job.device;
        let weights = delivered.clone();
        let bounds = self.record.bounds.clone();
        let mut drawn = self.on_device(trainer, move |send| {
            let model = Model::new(blueprint, &weights, bounds, device);
            let grid = due.grid.then(|| model.grid_pixels(model.grid_size(), 0)).transpose()?;
            send((model, grid));
            Ok(())
        });
        let (model, grid) = drawn.next().ok_or(Error::Interrupted)??;
        if let Some(pixels) = grid {
            match files::write_atomically(&self.folder.grid_path(checkpoint.step), &model.grid_png(&pixels)) {
                // A viewer shows the grid that this update had before the run was resumed.
                Err(error) if files::is_held(&error) => self.job.progress.notice(&format!("warning: {error}")),
                outcome => outcome?,
            }
        }
        let Some(scorer) = self.scorer.filter(|_| due.score) else { return Ok(None) };
        let eval = &self.job.config.eval;
        let sampler = model.clone();
        let sightings = self.on_device(trainer, move |send| {
            sampler.sightings(scorer, eval.samples, eval.clamp).try_for_each(|sighting| sighting.map(send))
        });
        let scores = model.tally(scorer, eval.samples, sightings, due.is_last, self.job.progress)?;
        let copying = if scores.copies.as_ref().is_some_and(|copies| copies.copying) { ", copying" } else { "" };
        self.job.progress.status(&format!("{}{copying} at update {}", scores.headline(2), checkpoint.step));
        let x = &checkpoint.points["x"];
        Ok(Some(Scored {
            scores,
            violation: constraint::violation(&self.sets, &delivered.map(|weights| exact(&weights))),
            raw_violation: constraint::violation(&self.sets, x),
            xy_distance: checkpoint.points.get("y").map(|y| x.distance(y)),
        }))
    }

    /// Has the training thread run `errand`. Gives what that sends, and then any error of it.
    fn on_device<T: Send + 'a>(
        &self,
        trainer: &Trainer<'a>,
        errand: impl FnOnce(&dyn Fn(T)) -> Result<()> + Send + 'a,
    ) -> std::sync::mpsc::IntoIter<Result<T>> {
        let (sender, results) = sync_channel(BACKLOG);
        let device = self.job.device;
        let run = move || {
            // A scribe that no longer listens has failed, and says so itself.
            if let Err(error) = guarded(device, || errand(&|result| drop(sender.send(Ok(result))))) {
                drop(sender.send(Err(error)));
            }
        };
        drop(trainer.send(Message::Errand(Box::new(run))));
        results.into_iter()
    }

    fn save(&mut self, checkpoint: Checkpoint, as_newest: bool, as_best: bool) -> Result<()> {
        let update = checkpoint.step;
        let bytes = Checkpoint { run: serde_json::json!(self.record), ..checkpoint }.into_bytes();
        if as_best {
            self.folder.save_best(&bytes, self.job.progress)?;
        }
        if as_newest {
            self.log.flush_to_disk()?;
            self.folder.save(update, &bytes, self.job.config.checkpoint.keep)?;
            self.saved_at = Some(update);
        }
        Ok(())
    }
}
