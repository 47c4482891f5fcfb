//! Seeded random streams.
//!
//! A stream is a pure function of the run's seed, a purpose and an index. No generator state
//! needs saving, and drawing more for one purpose never shifts another.

use rand::{Rng, RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use sha2::{Digest, Sha256};

/// A reproducible source of random numbers.
pub struct Stream(ChaCha8Rng);

impl Stream {
    /// The stream numbered `index` among those that `seed` has for `purpose`.
    pub fn new(seed: u64, purpose: &str, index: u64) -> Self {
        let key = Sha256::new().chain_update(seed.to_le_bytes()).chain_update(purpose).finalize();
        let mut generator = ChaCha8Rng::from_seed(key.into());
        generator.set_stream(index);
        Self(generator)
    }

    /// A uniform draw from `[low, high)`.
    pub fn uniform(&mut self, low: f64, high: f64) -> f64 {
        // Spelled out because stored runs rebuild their constraints from these very numbers.
        low + (high - low) * ((self.0.next_u64() >> 11) as f64 / (1_u64 << 53) as f64)
    }

    /// `count` standard normal draws.
    pub fn normals(&mut self, count: usize) -> Vec<f32> {
        (0..count).map(|_| self.0.sample(StandardNormal)).collect()
    }

    pub(crate) fn bytes(&mut self, count: usize) -> Vec<u8> {
        let mut bytes = vec![0; count];
        self.0.fill_bytes(&mut bytes);
        bytes
    }

    pub(crate) fn permutation(&mut self, count: usize) -> Vec<usize> {
        let mut order: Vec<usize> = (0..count).collect();
        for last in (1..count).rev() {
            order.swap(last, (self.0.next_u64() % (last as u64 + 1)) as usize);
        }
        order
    }
}
