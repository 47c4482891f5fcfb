//! Adam in one pass over memory.

use rayon::prelude::*;

use super::{TASK, vectorised};

/// The numbers of one step, with the bias corrections folded in.
#[derive(Clone, Copy)]
pub struct Coefficients {
    pub beta1: f64,
    pub beta2: f64,
    pub epsilon: f64,
    /// `lr / (1 − β₁ᵗ)`.
    pub rate: f64,
    /// `1 / √(1 − β₂ᵗ)`.
    pub root_correction: f64,
}

/// The term `strength · (at − anchor)`, added to the gradient.
#[derive(Clone, Copy)]
pub struct Pull<'a> {
    pub strength: f32,
    pub at: &'a [f32],
    pub anchor: &'a [f32],
}

/// Updates both moments, and replaces `gradient` by the point reached from `from`.
pub fn step(c: Coefficients, from: &[f32], gradient: &mut [f32], moments: [&mut [f32]; 2], pull: Option<Pull>) {
    let [beta1, gain1, beta2, gain2, epsilon, rate, root_correction] =
        [c.beta1, 1.0 - c.beta1, c.beta2, 1.0 - c.beta2, c.epsilon, c.rate, c.root_correction].map(|c| c as f32);
    let [first, second] = moments.map(|moment| moment.par_chunks_mut(TASK));
    (gradient.par_chunks_mut(TASK), first, second).into_par_iter().enumerate().for_each(|(task, (g, m, v))| {
        vectorised(
            #[inline(always)]
            move || {
                let start = task * TASK;
                if let Some(Pull { strength, at, anchor }) = pull {
                    for ((g, at), anchor) in g.iter_mut().zip(&at[start..]).zip(&anchor[start..]) {
                        *g += strength * (at - anchor);
                    }
                }
                for (((g, m), v), x) in g.iter_mut().zip(m).zip(v).zip(&from[start..]) {
                    *m = flush(beta1 * *m + gain1 * *g);
                    *v = flush(beta2 * *v + gain2 * *g * *g);
                    *g = x - rate * *m / (v.sqrt() * root_correction + epsilon);
                }
            },
        );
    });
}

/// The moments of a dead unit decay into subnormal numbers, which some processors crawl through.
#[inline(always)]
fn flush(value: f32) -> f32 {
    if value.abs() < 1e-32 { 0.0 } else { value }
}
