//! Dropout whose mask is a function of a key and a place, so that no device stores or is sent one.

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Dropout {
    /// The chance that a number is dropped.
    pub share: f64,
    /// Whether a sample's channel is dropped whole.
    pub by_channel: bool,
    /// Without one nothing is dropped, as outside training.
    pub key: Option<u32>,
    /// The number of the batch's first sample. Generated images count on from the real ones.
    pub first_sample: usize,
}

/// Of Chris Wellons' integer hash `lowbias32`.
pub(super) const MULTIPLIERS: [u32; 2] = [0x7feb_352d, 0x846c_a68b];

impl Dropout {
    /// A number is dropped if its hash is below this.
    pub(super) fn threshold(&self) -> u32 {
        (self.share * 2.0_f64.powi(32)) as u32
    }

    pub(super) fn gain(&self) -> f32 {
        (1.0 - self.share).recip() as f32
    }

    /// The place of the first channel of a sample's pixel. The others follow it.
    #[inline(always)]
    pub(super) fn place(&self, [_, channels, height, width]: [usize; 4], sample: usize, pixel: usize) -> u32 {
        let sample = self.first_sample + sample;
        let row = if self.by_channel { sample } else { sample * height * width + pixel };
        (row * channels) as u32
    }
}

#[inline(always)]
pub(super) fn hash(key: u32, place: u32) -> u32 {
    mix(mix(place) ^ key)
}

#[inline(always)]
fn mix(bits: u32) -> u32 {
    let bits = (bits ^ bits >> 16).wrapping_mul(MULTIPLIERS[0]);
    let bits = (bits ^ bits >> 15).wrapping_mul(MULTIPLIERS[1]);
    bits ^ bits >> 16
}
