//! The speed limit of this processor.

use std::hint::black_box;
use std::time::Instant;

use pulp::{Arch, Simd, WithSimd};

const ROUNDS: usize = 20_000_000;
const CHAINS: usize = 12;

/// Independent multiply-adds that never leave the registers.
struct Spin;

impl WithSimd for Spin {
    type Output = usize;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> usize {
        let factor = simd.splat_f32s(black_box(0.0));
        let mut sums = black_box([factor; CHAINS]);
        for _ in 0..ROUNDS {
            sums.iter_mut().for_each(|sum| *sum = simd.mul_add_e_f32s(factor, factor, *sum));
        }
        black_box(sums);
        2 * ROUNDS * CHAINS * S::F32_LANES
    }
}

/// GFLOP/s of all threads together, as the best of a few short tries.
pub(crate) fn gflops() -> f64 {
    let attempt = |_| {
        let start = Instant::now();
        rayon::broadcast(|_| Arch::new().dispatch(Spin)).iter().sum::<usize>() as f64
            / start.elapsed().as_secs_f64()
            / 1e9
    };
    (0..5).map(attempt).fold(0.0, f64::max)
}
