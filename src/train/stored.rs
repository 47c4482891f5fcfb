//! Reading a run without training it.

use std::path::{Path, PathBuf};

use burn::tensor::Device;

use super::check::check_for_sampling;
use super::real::RealData;
use super::record::{DELIVERED, Record};
use super::sample_rules::{SampleRules, sample_set};
use super::{Config, RunFolder, inputs, networks};
use crate::backend::guarded;
use crate::constraint::On;
use crate::data::{Images, ReadOptions, Shape, Sizing, is_at_hand};
use crate::eval::{Classifier, Originals, Scorer, Scores};
use crate::files::arrays::holds_statistics;
use crate::gan::{MOST_SAMPLES, Model};
use crate::progress::Notices;
use crate::{Catalogue, Error, Progress, Result, failed, invalid, named_enum, require, settings};

named_enum! {
    /// Which checkpoint of a run to read.
    pub enum Which as "checkpoint" {
        /// The newest whole one.
        Last = "last",
        /// The one with the lowest FID during training, of those that did not copy their data if there were any.
        Best = "best",
    }
}

/// What to score against, where it differs from the run's own settings.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct EvalOptions {
    /// The real data.
    pub data: Option<String>,
    /// What [`Classifier::choose`] takes.
    pub classifier: Option<PathBuf>,
    /// The number of samples.
    pub samples: Option<usize>,
}

/// The delivered weights of one checkpoint of a run.
pub struct StoredRun {
    pub(crate) config: Config,
    update: u64,
    model: Model,
    device: Device,
}

impl StoredRun {
    /// Opens a run's folder. It may still be training.
    pub fn open(run: &Path, which: Which, device: &Device, progress: &dyn Progress) -> Result<Self> {
        let folder = RunFolder::existing(run)?;
        let checkpoint = match which {
            Which::Last => folder.newest_checkpoint(None, progress)?.map(|found| found.checkpoint),
            Which::Best => folder.best_checkpoint()?,
        };
        let checkpoint = checkpoint.ok_or_else(|| {
            Error::file(run, format!("it has no {which} checkpoint yet; continue it with `acvi resume`"))
        })?;
        let record = Record::of(&checkpoint)?;
        let config = record.config_for_sampling(&folder)?;
        let subject = &record.data.subject;
        let mut blueprint = networks::blueprint(&config, subject)?;
        blueprint.sample_set = sample_set(&config, subject.shape, &())?;
        if record.class_weights.len() == subject.classes.len() {
            blueprint.class_weights = record.class_weights;
        }
        let sizes = blueprint.networks.each_ref().map(|network| network.layout.size());
        let weights = checkpoint.points.get(DELIVERED).filter(|weights| weights.sizes() == sizes);
        let weights = weights.ok_or_else(|| failed!("no feasible weights were found at update {}", checkpoint.step))?;
        check_for_sampling(&blueprint, device)?;
        let mut model = guarded(device, || Ok(Model::new(&blueprint, weights, record.bounds, device)))?;
        let config = inputs::locate(&folder.read_config(&Catalogue::default())?, &folder);
        model.input_paths = config.input_paths();
        Ok(Self { config, update: checkpoint.step, model, device: device.clone() })
    }

    /// The same generator, with each sample projected onto the `each-sample` constraints of `config`
    /// in place of any of its own. Scores then treat the real images as that config would.
    pub fn projected_onto(mut self, config: &Config, progress: &dyn Progress) -> Result<Self> {
        let config = &config.checked()?;
        let none = || invalid!("`{}` has no constraint with `on = \"each-sample\"`; add one", config.name);
        let set = sample_set(config, self.model.shape(), progress)?.ok_or_else(none)?;
        if config.constraints.iter().any(|spec| spec.target() != On::EachSample) {
            progress.notice(&format!("of `{}`, only the constraints on each sample are applied", config.name));
        }
        self.config.data.infeasible = config.data.infeasible;
        self.model.input_paths.extend(config.input_paths());
        Ok(Self { model: self.model.projected_onto(set), ..self })
    }

    /// The update at which the checkpoint was written.
    pub fn update(&self) -> u64 {
        self.update
    }

    /// The networks.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// Scores fresh samples.
    pub fn evaluate(&self, options: &EvalOptions, progress: &dyn Progress) -> Result<Scores> {
        let data = &self.config.data;
        let eval = &self.config.eval;
        let samples = options.samples.unwrap_or(eval.samples);
        settings::within("<samples>", samples, 2..=MOST_SAMPLES)?;
        let file = options.classifier.as_deref().or(eval.classifier.as_deref());
        let shape = self.model.shape();
        let mut scorer = match options.data.as_deref().map(Path::new).filter(|other| holds_statistics(other)) {
            Some(statistics) => {
                let classifier = match file {
                    None if shape == Shape::DIGITS => Classifier::choose(None, &data.load(progress)?)?,
                    _ => Classifier::for_shape(file, shape, progress)?,
                };
                Scorer::of_statistics(&classifier, statistics, shape, &self.device, progress)?
            }
            None => self.scorer(options.data.as_deref(), file, progress)?,
        };
        if options.data.is_some() {
            scorer.originals = self.originals(progress);
        }
        self.model.score(&scorer, samples, eval.clamp, progress)
    }

    /// Against the images of `source`, or the run's own.
    fn scorer(&self, source: Option<&str>, file: Option<&Path>, progress: &dyn Progress) -> Result<Scorer> {
        let real = source.map_or_else(|| self.config.data.load(progress), |other| self.other_data(other, progress))?;
        let classifier = Classifier::choose_and_warn(file, &real, progress)?;
        let mut scorer = Scorer::watched(&classifier, &real, &self.device, progress)?;
        match self.treat(&real, progress) {
            Ok(treated) => {
                treated.show_to(&mut scorer, &self.device, progress)?;
                scorer.originals = source.is_none().then(|| treated.originals()).flatten();
            }
            Err(error) => progress.notice(&format!("warning: there are no scores against treated data: {error}")),
        }
        Ok(scorer)
    }

    /// Copies are of what the run trained on, whatever it is scored against. Nothing is downloaded for that.
    fn originals(&self, progress: &dyn Progress) -> Option<Originals> {
        let data = &self.config.data;
        let trained_on =
            is_at_hand(&data.source).then(|| data.load(&()).and_then(|images| self.treat(&images, &())).ok());
        let originals = trained_on.flatten().and_then(|real| real.originals());
        if originals.is_none() {
            progress
                .notice(&format!("copies are not counted, because the run's own data ({}) is not here", data.source));
        }
        originals
    }

    /// In the generator's shape, and read like the run's own as far as that applies.
    fn other_data(&self, source: &str, progress: &dyn Progress) -> Result<Images> {
        let own = self.config.data.options();
        let shape = self.model.shape();
        let plain = ReadOptions { sizing: Sizing::Exact(shape), transpose: own.transpose, ..ReadOptions::default() };
        let notices = Notices::default();
        let like_own = ReadOptions { sizing: own.sizing.matching(shape), labels: own.labels, ..plain.clone() };
        let Ok(images) = Images::read(source, &like_own, &notices) else {
            return Images::read(source, &plain, progress);
        };
        notices.0.into_inner().iter().for_each(|notice| progress.notice(notice));
        Ok(images)
    }

    /// Does to `real` what training did to its data.
    fn treat(&self, real: &Images, progress: &dyn Progress) -> Result<RealData> {
        let mut rules = SampleRules { set: self.model.sample_set().cloned(), ..SampleRules::default() };
        if self.config.data.reweight {
            rules.bounds = self.model.bounds.clone();
            let needs_labels = rules.bounds.iter().any(|bound| !bound.is_estimated());
            require!(real.labels().is_some() || !needs_labels, "the class shares need labels, and the data has none");
            let is_judged = rules.bounds.iter().any(|bound| bound.class().is_some());
            let of_training = || Classifier::for_class_shares(self.config.eval.classifier.as_deref(), real);
            rules.classifier = is_judged.then(of_training).transpose()?;
        }
        RealData::treated(real, &self.config, &rules, progress)
    }
}
