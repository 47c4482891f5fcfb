//! The observer that decides what is due as the driver runs, and hands it to the [`Scribe`].

use std::ops::ControlFlow;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Instant;

use burn::tensor::Device;

use super::scribe::{Due, Message, Moment, Scribe, Snapshot};
use super::{Job, Metrics};
use crate::backend::{guarded, wait_for};
use crate::kernels::cpu::tasks;
use crate::method::{Driver, Observer};
use crate::progress::Forecast;
use crate::{Error, Result, failed};

struct Recorder<'a> {
    job: Job<'a>,
    has_scorer: bool,
    shared_device: bool,
    /// Whether training goes on while the scribe works.
    overlaps: bool,
    moments: Sender<Moment>,
    messages: Receiver<Message<'a>>,
    /// Whether the scribe holds a snapshot. It gets one at a time, since each is as large as the state.
    is_scribe_busy: bool,
    /// The training time up to the clock's last start.
    seconds: f64,
    clock: Instant,
    forecast: Forecast,
}

/// Runs the driver to the end. However that ends, the scribe first finishes what it was given.
pub(super) fn train(driver: &mut Driver, scribe: &mut Scribe, overlaps: bool) -> Result<()> {
    // The main thread may be the global pool's only worker, and cannot serve the scribe's loops while it waits.
    let threads = tasks::pool(rayon::current_num_threads())?;
    let device = scribe.job.device;
    let is_new = scribe.saved_at.is_none();
    threads.in_place_scope(|scope| {
        let (moments, inbox) = channel();
        let (outbox, messages) = channel();
        let mut recorder = Recorder {
            job: scribe.job,
            has_scorer: scribe.scorer.is_some(),
            shared_device: scribe.record.shared_device,
            overlaps,
            moments,
            messages,
            is_scribe_busy: false,
            seconds: scribe.record.seconds,
            clock: Instant::now(),
            forecast: Forecast::new("training", scribe.blueprint.shape.advice_on_time()),
        };
        scope.spawn(move |_| scribe.serve(inbox, outbox));
        let trained = guarded(device, || recorder.train(driver, is_new));
        let Recorder { moments, messages, .. } = recorder;
        drop(moments);
        let written = messages.into_iter().try_for_each(|message| attend(message).map(drop));
        trained.and(written)
    })
}

/// Returns whether the message says that a snapshot is written.
fn attend(message: Message) -> Result<bool> {
    match message {
        Message::Errand(errand) => errand(),
        Message::Written => return Ok(true),
        Message::Failed(error) => return Err(error),
    }
    Ok(false)
}

impl Observer for Recorder<'_> {
    fn observe(&mut self, driver: &Driver) -> Result<ControlFlow<()>> {
        let update = driver.state().step;
        let allowed =
            self.job.config.max_seconds.map(|limit| limit - self.seconds - self.clock.elapsed().as_secs_f64());
        self.forecast.advance(update, self.job.config.updates, allowed, self.job.progress);
        let is_last = update == self.job.config.updates || self.is_out_of_time();
        let interrupted = !is_last && self.job.progress.interrupted();
        let is_due = |every: u64| is_last || (every > 0 && update.is_multiple_of(every));
        let due = Due {
            score: self.has_scorer && is_due(self.job.config.eval.every),
            grid: is_due(self.job.config.log.grid_every),
            save: interrupted || is_due(self.job.config.checkpoint.every),
            is_last,
        };
        let has_line = due.score || is_due(self.job.config.log.every);
        let has_snapshot = due.score || due.grid || due.save;
        if has_line || has_snapshot {
            driver.check_finite()?;
            self.off_the_clock(|recorder| {
                let line = has_line.then(|| recorder.line(driver));
                recorder.hand_over(driver, line, has_snapshot.then_some(due))
            })?;
        }
        if let Ok(message) = self.messages.try_recv() {
            self.off_the_clock(|recorder| recorder.attend(message))?;
        }
        if interrupted {
            self.wait_for_scribe()?;
            return Err(Error::Interrupted);
        }
        Ok(if is_last { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    }
}

impl<'a> Recorder<'a> {
    /// A new run is saved first, so that there is a checkpoint to fall back on.
    fn train(&mut self, driver: &mut Driver, is_new: bool) -> Result<()> {
        if is_new {
            self.hand_over(driver, None, Some(Due { save: true, ..Due::default() }))?;
        }
        self.clock = Instant::now();
        if self.is_out_of_time() { Ok(()) } else { driver.run(self.job.config.updates, self) }
    }

    fn is_out_of_time(&self) -> bool {
        self.job.config.max_seconds.is_some_and(|limit| self.seconds + self.clock.elapsed().as_secs_f64() >= limit)
    }

    fn off_the_clock(&mut self, work: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        wait_for(self.job.device);
        self.seconds += self.clock.elapsed().as_secs_f64();
        work(self)?;
        self.clock = Instant::now();
        Ok(())
    }

    fn line(&self, driver: &Driver) -> Metrics {
        Metrics {
            update: driver.state().step,
            seconds: self.seconds,
            shared_device: self.shared_device,
            operator_calls: driver.problem().operator_calls(),
            losses: driver.problem().game().diagnostics(),
            scored: None,
        }
    }

    fn hand_over(&mut self, driver: &Driver, line: Option<Metrics>, due: Option<Due>) -> Result<()> {
        let snapshot = due.map(|due| self.wait_for_scribe().map(|()| self.snapshot(driver, due))).transpose()?;
        self.is_scribe_busy |= snapshot.is_some();
        // A scribe that has stopped has left its reason among the messages.
        let _ = self.moments.send(Moment { line, snapshot });
        if self.overlaps { Ok(()) } else { self.wait_for_scribe() }
    }

    /// On the CPU this copies nothing: a tensor is copied only when training next changes it.
    fn snapshot(&self, driver: &Driver, due: Due) -> Snapshot {
        let host = Device::flex();
        let mut checkpoint = driver.checkpoint();
        checkpoint.points.values_mut().for_each(|point| *point = point.move_to(&host));
        Snapshot { checkpoint, solution: driver.solution().move_to(&host), seconds: self.seconds, due }
    }

    fn wait_for_scribe(&mut self) -> Result<()> {
        while self.is_scribe_busy {
            // Only a panic ends it without a word, and the scope passes that on.
            let message = self.messages.recv().map_err(|_| failed!("saving has stopped"))?;
            self.attend(message)?;
        }
        Ok(())
    }

    fn attend(&mut self, message: Message<'a>) -> Result<()> {
        self.is_scribe_busy &= !attend(message)?;
        Ok(())
    }
}
