//! The ball of a smooth p-norm.

use super::ConvexFunction;
use crate::{Result, require_key};

/// `Σ |xᵢ/radius|ᵖ − 1`.
pub struct PNorm {
    p: f64,
    radius: f64,
}

impl PNorm {
    pub fn new(p: f64, radius: f64) -> Result<Self> {
        require_key!("p", (2.0..=20.0).contains(&p), "must be between 2 and 20, not {p}; see also `l1-ball` and `box`");
        require_key!("radius", radius > 0.0 && radius.is_finite(), "must be a positive number, not {radius}");
        Ok(Self { p, radius })
    }
}

impl ConvexFunction for PNorm {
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
