//! How finely the factors of a layer's products are kept.

use crate::named_enum;

named_enum! {
    /// That of a product's factors. The sums are in f32 either way.
    pub enum Precision as "precision" {
        /// Single precision.
        F32 = "f32",
        /// Both factors are rounded to bfloat16.
        Bf16 = "bf16",
    }
}

/// The bits of an f32 that a bf16 keeps.
pub(super) const KEPT_BITS: u32 = 0xffff_0000;
/// The bits of 2⁻⁵⁶. Products of larger bf16s never sum to a subnormal number, which the bf16
/// instruction would flush and plain code would not.
pub(super) const SMALLEST_FACTOR: u32 = (127 - 56) << 23;
pub(super) const INFINITY: u32 = 0x7f80_0000;

/// The nearest bf16, with ties to even. Anything under 2⁻⁵⁶ becomes zero.
#[inline(always)]
pub(crate) fn to_bf16(value: f32) -> f32 {
    let bits = value.to_bits();
    let size = value.abs().to_bits();
    let rounded = bits.wrapping_add(0x7fff + (bits >> 16 & 1)) & KEPT_BITS;
    // Rounding could carry a NaN into a number.
    let rounded = if size > INFINITY { KEPT_BITS } else { rounded };
    f32::from_bits(if size < SMALLEST_FACTOR { 0 } else { rounded })
}
