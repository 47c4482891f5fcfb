//! Adam in one pass over memory.

use super::{tasks, vectorised};
use crate::kernels::adam::{Coefficients, NEGLIGIBLE_MOMENT, Pull};

/// Updates both moments, and replaces `gradient` by the point reached from `from`.
pub(super) fn step(
    c: Coefficients,
    from: &[f32],
    gradient: &mut [f32],
    moments: [&mut [f32]; 2],
    pull: Option<Pull<&[f32]>>,
) {
    let [beta1, gain1, beta2, gain2, epsilon, rate, root_correction] =
        [c.beta1, 1.0 - c.beta1, c.beta2, 1.0 - c.beta2, c.epsilon, c.rate, c.root_correction].map(|c| c as f32);
    let size = tasks::size_for(gradient.len());
    let [first, second] = moments.map(|moment| moment.chunks_mut(size));
    tasks::each(gradient.chunks_mut(size).zip(first).zip(second).enumerate(), |(task, ((g, m), v))| {
        vectorised!(move || {
            let start = task * size;
            if let Some(Pull { strength, at, anchor }) = pull {
                for ((g, at), anchor) in g.iter_mut().zip(&at[start..]).zip(&anchor[start..]) {
                    *g += strength as f32 * (at - anchor);
                }
            }
            for (((g, m), v), x) in g.iter_mut().zip(m).zip(v).zip(&from[start..]) {
                *m = flush(beta1 * *m + gain1 * *g);
                *v = flush(beta2 * *v + gain2 * *g * *g);
                *g = x - rate * *m / (v.sqrt() * root_correction + epsilon);
            }
        });
    });
}

#[inline(always)]
fn flush(value: f32) -> f32 {
    if value.abs() < NEGLIGIBLE_MOMENT { 0.0 } else { value }
}
