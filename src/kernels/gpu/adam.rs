//! Adam and the proximal term in one launch.

use burn_cubecl::tensor::CubeTensor;
use cubecl::prelude::*;

use super::launch::{Work, place};
use super::storage::{launch, len};
use crate::kernels::adam::{Coefficients, NEGLIGIBLE_MOMENT, Pull};

const NEGLIGIBLE_BITS: u32 = NEGLIGIBLE_MOMENT.to_bits();

#[derive(CubeLaunch, CubeType)]
struct Rates {
    beta1: f32,
    gain1: f32,
    beta2: f32,
    gain2: f32,
    epsilon: f32,
    rate: f32,
    root_correction: f32,
    pull: f32,
}

/// Updates both moments, and replaces `gradient` by the point reached from `from`. Nothing else
/// may share the buffers of those three.
pub(super) fn step(c: Coefficients, [from, gradient, mean, square]: [&CubeTensor; 4], pull: Option<Pull<CubeTensor>>) {
    let pulled = pull.is_some();
    let Pull { strength, at, anchor } = pull.unwrap_or(Pull { strength: 0.0, at: from.clone(), anchor: from.clone() });
    assert!([gradient, mean, square, &at, &anchor].iter().all(|vector| len(vector) == len(from)));
    let [beta1, gain1, beta2, gain2, epsilon, rate, root_correction] =
        [c.beta1, 1.0 - c.beta1, c.beta2, 1.0 - c.beta2, c.epsilon, c.rate, c.root_correction].map(|c| c as f32);
    let rates = RatesLaunch::new(beta1, gain1, beta2, gain2, epsilon, rate, root_correction, strength as f32);
    let work = Work::element_wise(len(from), 6);
    // SAFETY: all six buffers hold `len` numbers, and no thread goes beyond that.
    unsafe { launch!(adam, work, [from, &at, &anchor, gradient, mean, square], len(from), rates, pulled) };
}

#[cube(launch_unchecked)]
fn adam(
    from: &[f32],
    at: &[f32],
    anchor: &[f32],
    gradient: &mut [f32],
    mean: &mut [f32],
    square: &mut [f32],
    len: usize,
    rates: &Rates,
    #[comptime] pulled: bool,
) {
    let i = place();
    if i < len {
        let mut g = gradient[i];
        if pulled {
            g += rates.pull * (at[i] - anchor[i]);
        }
        let m = flush(rates.beta1 * mean[i] + rates.gain1 * g);
        let v = flush(rates.beta2 * square[i] + rates.gain2 * g * g);
        mean[i] = m;
        square[i] = v;
        gradient[i] = from[i] - rates.rate * m / (v.sqrt() * rates.root_correction + rates.epsilon);
    }
}

/// By its bits, because Metal assumes that no float is NaN, and might flush one and hide a divergence.
#[cube]
fn flush(value: f32) -> f32 {
    let bits = u32::reinterpret(value);
    f32::reinterpret(select((bits & 0x7fff_ffffu32) < NEGLIGIBLE_BITS, 0u32, bits))
}
