//! Bounds on a statistic of the generator's images, which is in [0, 1].

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::constraint::{Numbers, On, SampleRecipe, SampleRule, SetRecipe, unit_limits};
use crate::{Result, require_key};

/// The keys of `mean-ink`.
#[derive(Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MeanInk {
    /// The lower limit, if any.
    pub min: Option<Numbers>,
    /// The upper limit, if any.
    pub max: Option<Numbers>,
}

impl SetRecipe for MeanInk {}

impl SampleRecipe for MeanInk {
    const TARGETS: &[On] = &[On::Average, On::EachSample];

    fn rule(&self, _: usize) -> Result<SampleRule> {
        Ok(SampleRule::Ink(None, unit_limits(&self.min, &self.max)?))
    }
}

/// The keys of `mask-ink`.
#[derive(Serialize, Deserialize, derive_new::new)]
#[non_exhaustive]
pub struct MaskInk {
    /// A picture, `.npy` or CSV of the images' size, with a weight for each pixel.
    #[serde(default)]
    pub file: PathBuf,
    /// The lower limit, if any.
    pub min: Option<Numbers>,
    /// The upper limit, if any.
    pub max: Option<Numbers>,
}

impl SetRecipe for MaskInk {
    fn check(&self) -> Result<()> {
        require_key!("file", self.file != Path::new(""), "is missing; give a picture, .npy or CSV of the images' size");
        Ok(())
    }
}

impl SampleRecipe for MaskInk {
    const TARGETS: &[On] = &[On::Average, On::EachSample];

    fn rule(&self, _: usize) -> Result<SampleRule> {
        Ok(SampleRule::Ink(Some(self.file.clone()), unit_limits(&self.min, &self.max)?))
    }
}

/// The keys of `class-share`.
#[derive(Serialize, Deserialize, derive_new::new)]
#[non_exhaustive]
pub struct ClassShare {
    /// Its label.
    pub class: usize,
    /// The lower limit, if any.
    pub min: Option<Numbers>,
    /// The upper limit, if any.
    pub max: Option<Numbers>,
}

impl SetRecipe for ClassShare {}

impl SampleRecipe for ClassShare {
    const TARGETS: &[On] = &[On::Average];

    fn rule(&self, _: usize) -> Result<SampleRule> {
        Ok(SampleRule::ClassShare(self.class, unit_limits(&self.min, &self.max)?))
    }
}
