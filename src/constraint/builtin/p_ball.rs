//! The ball of a smooth p-norm.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::constraint::{ConvexFunction, Set, SetRecipe, Sublevel, check_dense};
use crate::game::Layout;
use crate::settings::positive;
use crate::{Result, require_key};

/// The keys of `p-ball`.
#[derive(Clone, Copy, Serialize, Deserialize, derive_new::new)]
#[non_exhaustive]
pub struct Settings {
    /// The exponent, from 2 to 20.
    pub p: f64,
    /// Its radius.
    pub radius: f64,
}

impl SetRecipe for Settings {
    fn build(&self, selected: &Layout) -> Result<Arc<dyn Set>> {
        check_dense(selected.size())?;
        let p = self.p;
        require_key!("p", (2.0..=20.0).contains(&p), "must be between 2 and 20, not {p}; see also `l1-ball` and `box`");
        positive("radius", self.radius)?;
        Ok(Arc::new(Sublevel::new(*self, selected.size())?))
    }
}

/// `Σ |xᵢ/radius|ᵖ − 1`.
impl ConvexFunction for Settings {
    fn value(&self, x: &[f64]) -> f64 {
        x.iter().map(|x| (x / self.radius).abs().powf(self.p)).sum::<f64>() - 1.0
    }

    fn gradient(&self, x: &[f64]) -> Vec<f64> {
        x.iter().map(|x| (self.p / self.radius * (x / self.radius).abs().powf(self.p - 1.0)).copysign(*x)).collect()
    }

    fn minimise_linear(&self, direction: &[f64]) -> Option<Vec<f64>> {
        let leaning: Vec<f64> = direction.iter().map(|d| -d.abs().powf((self.p - 1.0).recip()).copysign(*d)).collect();
        let norm = leaning.iter().map(|x| x.abs().powf(self.p)).sum::<f64>().powf(self.p.recip());
        Some(leaning.iter().map(|x| self.radius * x / norm.max(f64::MIN_POSITIVE)).collect())
    }
}
