//! One stretch of training, from opening the folder to the last checkpoint.

use std::time::Instant;

use burn::tensor::Device;

use super::folder::Lock;
use super::metrics::MetricsLog;
use super::record::{DELIVERED, Record};
use super::recorder::Recorder;
use super::setup::Setup;
use super::{Config, ResumeOptions, RunFolder, Summary, inputs};
use crate::data::Images;
use crate::error::require;
use crate::eval::{Classifier, Scorer};
use crate::method::Driver;
use crate::{Error, Progress, Result};

pub struct Session<'a> {
    driver: Driver,
    recorder: Recorder<'a>,
}

/// Everything that is ready before the folder is touched.
struct Prepared {
    driver: Driver,
    record: Record,
    scorer: Option<Scorer>,
}

impl Prepared {
    fn new(config: &Config, device: &Device, progress: &dyn Progress) -> Result<Self> {
        let images = Images::load(&config.data.source, progress)?.transposed_if(config.data.transpose);
        let Setup { driver, bounds } = Setup::new(config, &images, device)?;
        let scorer = || Scorer::new(&Classifier::choose(config.eval.classifier.as_deref(), &images)?, &images, device);
        Ok(Self {
            driver,
            record: Record::new(config, images.pixels(), bounds)?,
            scorer: (config.eval.every > 0).then(scorer).transpose()?,
        })
    }
}

impl<'a> Session<'a> {
    pub fn create(config: &Config, folder: RunFolder, device: &Device, progress: &'a dyn Progress) -> Result<Self> {
        let prepared = Prepared::new(config, device, progress)?;
        let lock = folder.lock(progress)?;
        // Another process may have come first while this one prepared.
        folder.check_unused()?;
        inputs::keep_copies(config, &folder)?;
        folder.write_config(config)?;
        Self::start(config.clone(), prepared, (folder, lock), None, device, progress)
    }

    pub fn reopen(
        folder: RunFolder,
        lock: Lock,
        options: &ResumeOptions,
        device: &Device,
        progress: &'a dyn Progress,
    ) -> Result<Self> {
        let stored = folder.read_config()?;
        let config = stored.continued(options)?;
        let located = inputs::locate(&config, &folder);
        let checkpoint = folder.newest_checkpoint(Some(&lock), progress)?;
        let earlier = checkpoint.as_ref().map(Record::of).transpose()?;
        earlier.as_ref().map_or(Ok(()), |earlier| earlier.check_settings(&located))?;
        let saved_at = checkpoint.as_ref().map(|checkpoint| checkpoint.step);
        let done = saved_at.unwrap_or(0);
        require!(
            config.updates >= done,
            "the run has already done {done} updates; --updates is a total, so give {done} or more"
        );

        let mut prepared = Prepared::new(&located, device, progress)?;
        if let (Some(mut checkpoint), Some(earlier)) = (checkpoint, earlier) {
            prepared.record.continue_from(&earlier, &config.data.source)?;
            checkpoint.points.remove(DELIVERED);
            prepared.driver.adopt(checkpoint)?;
        }
        if config != stored {
            folder.write_config(&config)?;
        }
        progress.notice(&format!("continuing {} from update {done} of {}", folder.path().display(), config.updates));
        Self::start(config, prepared, (folder, lock), saved_at, device, progress)
    }

    fn start(
        config: Config,
        Prepared { driver, record, scorer }: Prepared,
        (folder, lock): (RunFolder, Lock),
        saved_at: Option<u64>,
        device: &Device,
        progress: &'a dyn Progress,
    ) -> Result<Self> {
        folder.tidy(&lock);
        let log = MetricsLog::open(&folder, driver.state().step, config.log.tensorboard)?;
        let device = device.clone();
        Ok(Self {
            driver,
            recorder: Recorder {
                config,
                folder,
                log,
                record,
                scorer,
                saved_at,
                device,
                progress,
                clock: Instant::now(),
                _lock: lock,
            },
        })
    }

    /// Marks the times from here on as taken while other runs use the device.
    pub fn sharing_device(mut self, shared: bool) -> Self {
        self.recorder.record.shared_device |= shared;
        self
    }

    pub fn run(self) -> Result<Summary> {
        let Self { mut driver, mut recorder } = self;
        let mut train = || {
            if recorder.saved_at.is_none() {
                recorder.save(&driver, driver.deliver().ok(), false)?;
            }
            recorder.clock = Instant::now();
            if recorder.is_out_of_time() { Ok(()) } else { driver.run(recorder.config.updates, &mut recorder) }
        };
        let outcome = train();
        let kept = recorder
            .saved_at
            .map_or_else(String::new, |update| format!("; the checkpoint of update {update} is whole"));
        match outcome {
            Ok(()) => Ok(Summary { run: recorder.folder.path().to_owned(), last: recorder.log.last }),
            Err(Error::Diverged(cause)) => Err(Error::Diverged(format!("{cause}{kept}. Try a smaller `method.lr`"))),
            Err(error @ Error::Write { .. }) => {
                Err(Error::Failed(format!("{error}{kept}. Free some space, then use `acvi resume`")))
            }
            Err(error) => Err(error),
        }
    }
}
