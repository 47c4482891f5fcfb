//! One stretch of training, from opening the folder to the last checkpoint.

use std::io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
use std::path::PathBuf;

use burn::tensor::Device;
use serde::Serialize;

use super::best::Rank;
use super::check::check_and_tell;
use super::folder::Lock;
use super::metrics::MetricsLog;
use super::real::RealData;
use super::record::{DELIVERED, Fingerprint, Record};
use super::sample_rules::SampleRules;
use super::scribe::Scribe;
use super::setup::Setup;
use super::{Config, Job, Metrics, RunFolder, inputs, recorder, restarts};
use crate::backend::{guarded, is_gpu};
use crate::data::{Images, Shape};
use crate::eval::{Classifier, Scorer};
use crate::gan::Blueprint;
use crate::method::Driver;
use crate::{Catalogue, Context, Error, Progress, Result, failed, files, require};

/// Where a finished run stands.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// The run's folder.
    pub run: PathBuf,
    /// Its last line of metrics.
    #[serde(flatten)]
    pub last: Option<Metrics>,
}

/// What [`resume`](super::resume) may change.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ResumeOptions {
    /// A new total of updates. A schedule that would end before it is restarted.
    pub updates: Option<u64>,
    /// Where the same data is now.
    pub data: Option<String>,
    /// The methods and kinds of sets that the run may name.
    pub catalogue: Catalogue,
    /// A new limit on the training time.
    pub(crate) max_seconds: Option<f64>,
    /// Whether the run only stopped on the way to a total that was planned.
    pub(crate) keeps_schedule: bool,
}

impl ResumeOptions {
    fn applied_to(&self, mut config: Config) -> Result<Config> {
        config.updates = self.updates.unwrap_or(config.updates);
        config.max_seconds = self.max_seconds.or(config.max_seconds);
        config.data.source = self.data.clone().unwrap_or(config.data.source);
        config.checked()
    }
}

/// A run that is ready to go on. Making one writes nothing, so bad input leaves no trace.
pub(super) struct Prepared {
    pub driver: Driver,
    pub blueprint: Blueprint,
    pub record: Record,
    pub scorer: Option<Scorer>,
    saved_at: Option<u64>,
    /// Whether training goes on while a checkpoint is scored and written.
    overlaps: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Start<'a> {
    Fresh,
    /// A checkpoint will replace the weights, so the file that they once came from is not parsed.
    Restored(&'a Record, &'a RunFolder),
}

impl Prepared {
    pub(super) fn new(job: Job, images: Images, start: Start) -> Result<Self> {
        let Job { config, device, progress } = job;
        let data = Fingerprint::new(&images, config)?;
        if let Start::Restored(earlier, folder) = start {
            data.check_same(&earlier.data, &config.data.source, folder)?;
        }
        let mut to_set_up = config.clone();
        to_set_up.model.init.retain(|_| matches!(start, Start::Fresh));
        let rules = SampleRules::new(config, &images, progress)?;
        check_and_tell(job, &images, rules.set.as_deref())?;
        let real = RealData::treated(&images, config, &rules, progress)?;
        let Setup { driver, blueprint } =
            guarded(device, || Setup::new(Job { config: &to_set_up, ..job }, &rules, &real))?;
        let scorer = || -> Result<Scorer> {
            let classifier = Classifier::choose_and_warn(config.eval.classifier.as_deref(), &images, progress)?;
            let mut scorer = Scorer::watched(&classifier, &images, device, progress)?;
            scorer.originals = real.originals();
            real.show_to(&mut scorer, device, progress).map(|()| scorer)
        };
        let has_classifier = config.eval.classifier.is_some() || images.shape() == Shape::DIGITS;
        let is_too_small = config.eval.every > 0 && images.count() < 2 && !has_classifier;
        if is_too_small {
            progress.notice("training goes on without scores, which need at least 2 real images");
        }
        let scorer = (config.eval.every > 0 && !is_too_small).then(scorer).transpose()?;
        let record = Record::new(config, data, rules.bounds, blueprint.class_weights.clone())?;
        Ok(Self { driver, blueprint, record, scorer, saved_at: None, overlaps: true })
    }

    /// From the folder's newest whole checkpoint, or from the start if it has none.
    pub(super) fn reopen(
        folder: &RunFolder,
        lock: &Lock,
        options: &ResumeOptions,
        device: &Device,
        progress: &dyn Progress,
    ) -> Result<(Config, Self)> {
        let stored = folder.read_config(&options.catalogue)?;
        stored.check_nothing_is_lacking().in_file(folder.path())?;
        let config = options.applied_to(stored.clone())?;
        if let Some(study) = files::study_around(folder.path()).filter(|_| !options.keeps_schedule) {
            let advice = "copy the run out of that folder, and resume the copy";
            let study = study.display();
            require!(config.updates == stored.updates, "the study in {study} has set this run's budget; {advice}");
        }
        let checkpoint = folder.newest_checkpoint(Some(lock), progress)?.map(|found| found.checkpoint);
        let earlier = checkpoint.as_ref().map(Record::of).transpose()?;
        let done = checkpoint.as_ref().map_or(0, |checkpoint| checkpoint.step);
        let planned = earlier.as_ref().map_or(Ok(stored), |earlier| earlier.config(&options.catalogue))?;
        let config = if options.keeps_schedule { config } else { restarts::extend(config, &planned, done)? };
        let located = inputs::locate(&config, folder);
        inputs::check_data_is_there(&located)?;
        let job = Job { config: &located, device, progress };
        let Some((mut checkpoint, earlier)) = checkpoint.zip(earlier) else {
            restarts::tell(&config, done, progress);
            return Ok((config, Self::new(job, located.data.load(progress)?, Start::Fresh)?));
        };
        earlier.check_settings(&located, done)?;
        require!(
            config.updates >= done,
            "the run has already done {done} updates; <updates> is a total, so give {done} or more"
        );
        let fresh = Self::new(job, located.data.load(progress)?, Start::Restored(&earlier, folder))
            .map_err(|error| with_way_back(error, folder, Some(done)))?;
        let mut prepared = Self { saved_at: Some(done), ..fresh };
        prepared.record.continue_from(&earlier);
        checkpoint.points.remove(DELIVERED);
        prepared.driver.adopt(checkpoint)?;
        progress.notice(&format!("continuing {} from update {done} of {}", folder.path().display(), config.updates));
        restarts::tell(&config, done, progress);
        Ok((config, prepared))
    }

    /// A study compares times. They are marked if other runs use the device, and on the CPU they must not
    /// include the cores' work on scores and checkpoints.
    pub(super) fn in_study(mut self, shared_device: bool, device: &Device) -> Self {
        self.record.shared_device |= shared_device;
        Self { overlaps: is_gpu(device), ..self }
    }

    pub(super) fn run(self, job: Job, folder: &RunFolder, lock: &Lock) -> Result<Summary> {
        let Self { mut driver, blueprint, record, scorer, saved_at, overlaps } = self;
        let Job { config, progress, .. } = job;
        folder.tidy(lock);
        if *config != folder.read_config(&config.method.catalogue)? {
            folder.write_config(config)?;
        }
        let scorer = scorer.as_ref();
        let rank_best = |scorer| Rank::of_best(folder, job, &blueprint, scorer);
        let best = scorer.map(rank_best).transpose().map_err(|error| with_way_back(error, folder, saved_at))?.flatten();
        let log = MetricsLog::open(folder, driver.state().step, config.log.tensorboard)?;
        let sets = driver.problem().sets.clone();
        let mut scribe = Scribe { job, blueprint: &blueprint, scorer, sets, folder, log, record, saved_at, best };
        let outcome = recorder::train(&mut driver, &mut scribe, overlaps);
        let kept = what_is_kept(scribe.saved_at);
        match outcome {
            Ok(()) => Ok(Summary { run: folder.path().to_owned(), last: scribe.log.last }),
            Err(Error::Interrupted) => {
                let update = driver.state().step;
                progress.notice(&format!("saved update {update}; continue with {}", folder.resume_command()));
                Err(Error::Interrupted)
            }
            Err(Error::Diverged(cause)) => {
                folder.note_divergence(&cause);
                Err(Error::Diverged(format!("{cause}{kept}. Try a smaller `method.lr`")))
            }
            Err(ref error @ Error::Write { ref source, .. }) => {
                let is_full = matches!(source.kind(), StorageFull | QuotaExceeded | FileTooLarge);
                let cure = if is_full { "Free some space" } else { "Mend that" };
                Err(failed!("{error}{kept}. {cure}, then use `acvi resume`"))
            }
            Err(error) => Err(with_way_back(error, folder, scribe.saved_at)),
        }
    }
}

fn what_is_kept(saved_at: Option<u64>) -> String {
    saved_at.map_or_else(String::new, |update| format!("; the checkpoint of update {update} is whole"))
}

/// Adds to a GPU's failure what is left of the run.
fn with_way_back(error: Error, folder: &RunFolder, saved_at: Option<u64>) -> Error {
    match error {
        Error::Device(cause) if saved_at.is_some() => {
            let command = folder.resume_command();
            Error::Device(format!("{cause}{}, and {command} continues from it", what_is_kept(saved_at)))
        }
        other => other,
    }
}
