//! A model as a safetensors file for PyTorch.

use std::path::Path;

use super::model::measuring_inputs;
use super::{DISCRIMINATOR, GENERATOR, Model};
use crate::backend::{guarded, move_to, read};
use crate::files::tensors::{self, Named, Stored};
use crate::nn::Statistics;
use crate::{Result, files};

impl Model {
    /// Writes both networks as safetensors, under PyTorch's names and in its layouts. Any constraints
    /// on each sample go with them, as f64 tensors `each_sample.*`; see [`Model::export_caveat`].
    ///
    /// The discriminator's batch-norm statistics are measured on generated images.
    pub fn export(&self, path: &Path) -> Result<()> {
        let output = files::Output::of_tensors(path, &self.input_paths)?;
        let weights = guarded(&self.device, || Ok(self.named_tensors()))?;
        let constraints = self.blueprint.sample_set.as_ref().map(|set| set.tensors()).unwrap_or_default();
        let note = self.export_caveat().map(|caveat| serde_json::json!({ "format": 1, "warning": caveat }).to_string());
        output.write(&tensors::encode_mixed(&weights, &constraints, note))
    }

    /// What a user of the export must know, if the samples are constrained. The file says it too.
    pub fn export_caveat(&self) -> Option<String> {
        let names = crate::quoted(self.blueprint.sample_set.as_ref()?.names());
        Some(format!(
            "the bare generator does not keep {names}; in Python, `acvi.torch.generator(run)` ends in the projection \
             onto them, and elsewhere the tensors `each_sample.*` say what to project onto"
        ))
    }

    fn named_tensors(&self) -> Named<f32> {
        let generated = measuring_inputs(&self.blueprint, &self.device).map(|inputs| self.generate(inputs));
        let discriminator = &self.blueprint.networks[DISCRIMINATOR];
        let parameters = discriminator.layout.split(&move_to(&self.weights[DISCRIMINATOR], &self.device));
        let mut named = self.tensors_of(DISCRIMINATOR, &discriminator.measure(&parameters, generated));
        named.extend(self.tensors_of(GENERATOR, &self.statistics));
        named
    }

    /// The generator's part of an export.
    pub(crate) fn generator_tensors(&self) -> Result<Named<f32>> {
        guarded(&self.device, || Ok(self.tensors_of(GENERATOR, &self.statistics)))
    }

    fn tensors_of(&self, player: usize, statistics: &Statistics) -> Named<f32> {
        let network = &self.blueprint.networks[player];
        let mut named = tensors::scatter(&read(&self.weights[player]), &network.layout);
        for ((layer, _), moments) in network.norms().zip(statistics) {
            for (name, moment) in ["running_mean", "running_var"].iter().zip(moments) {
                named.insert(format!("{layer}.{name}"), Stored { shape: moment.dims().into(), values: read(moment) });
            }
        }
        named
    }
}
