//! The non-saturating loss, without the system's `expf`.
//!
//! That differs in the last bit between systems, and training makes 1e-4 of this within twenty updates.

use std::f64::consts::LOG2_E;

pub(super) fn value(x: f32) -> f32 {
    x.min(0.0) - libm::log1pf(decay(x))
}

pub(super) fn slope(x: f32) -> f32 {
    let small = decay(x);
    if x <= 0.0 { 1.0 / (1.0 + small) } else { small / (1.0 + small) }
}

/// `exp(−|x|)`, with the bits that glibc gives, on which stored runs were trained.
fn decay(x: f32) -> f32 {
    /// The cubic for `2ᵗ` within ±1/64 that glibc has from Arm's Optimized Routines, highest power first.
    const CUBIC: [f64; 4] = [0.055_503_615_593_415_35, 0.240_228_452_244_572_2, 0.693_147_180_691_620_3, 1.0];
    // Beyond this the result is zero in f32.
    let power = -f64::from(x.abs().clamp(0.0, 110.0)) * LOG2_E;
    let coarse = (32.0 * power).round() / 32.0;
    let fine = CUBIC.iter().fold(0.0, |sum, factor| sum * (power - coarse) + factor);
    (fine * libm::exp2(coarse)) as f32
}
