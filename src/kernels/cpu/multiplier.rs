//! The multiply-add of a product, for single factors and for [pairs](super::bf16) of bf16 ones.

use std::sync::LazyLock;

use pulp::Simd;

use crate::kernels::precision::KEPT_BITS;

/// One step of a sum of products, in every lane.
pub(crate) trait Multiplier<S: Simd>: Copy {
    fn multiply_add(self, simd: S, left: S::f32s, right: S::f32s, sum: S::f32s) -> S::f32s;
}

#[derive(Clone, Copy)]
pub(crate) struct Singles;

impl<S: Simd> Multiplier<S> for Singles {
    #[inline(always)]
    fn multiply_add(self, simd: S, left: S::f32s, right: S::f32s, sum: S::f32s) -> S::f32s {
        simd.mul_add_e_f32s(left, right, sum)
    }
}

/// Whether products in bf16 use the processor's instruction. `ACVI_PLAIN_BF16` forbids that, to test plain code.
pub(crate) fn has_instruction() -> bool {
    static FOUND: LazyLock<bool> = LazyLock::new(|| {
        #[cfg(target_arch = "x86_64")]
        let found = pulp::x86::V4::is_available() && std::arch::is_x86_feature_detected!("avx512bf16");
        #[cfg(not(target_arch = "x86_64"))]
        let found = false;
        found && std::env::var_os("ACVI_PLAIN_BF16").is_none_or(|value| value.is_empty())
    });
    *FOUND
}

/// The instruction's steps in its order, and so its bits: each product is exact in f32.
#[derive(Clone, Copy)]
pub(crate) struct PlainPairs;

impl<S: Simd> Multiplier<S> for PlainPairs {
    #[inline(always)]
    fn multiply_add(self, simd: S, left: S::f32s, right: S::f32s, sum: S::f32s) -> S::f32s {
        let [left_first, left_second] = unpair(simd, left);
        let [right_first, right_second] = unpair(simd, right);
        simd.mul_add_e_f32s(left_first, right_first, simd.mul_add_e_f32s(left_second, right_second, sum))
    }
}

#[inline(always)]
fn unpair<S: Simd>(simd: S, pairs: S::f32s) -> [S::f32s; 2] {
    let bits = simd.transmute_u32s_f32s(pairs);
    let first = simd.wrapping_dyn_shl_u32s(bits, simd.splat_u32s(16));
    [simd.transmute_f32s_u32s(first), simd.transmute_f32s_u32s(simd.and_u32s(bits, simd.splat_u32s(KEPT_BITS)))]
}

#[cfg(target_arch = "x86_64")]
pub(crate) mod instruction {
    use std::arch::x86_64::{__m512, __m512bh, _mm512_dpbf16_ps};
    use std::mem::transmute;

    use pulp::f32x16;
    use pulp::x86::V4;

    use super::Multiplier;

    /// Exists only where the processor has AVX512-BF16.
    #[derive(Clone, Copy)]
    pub(crate) struct NativePairs(V4);

    impl NativePairs {
        pub(crate) fn new() -> Option<Self> {
            V4::try_new().filter(|_| super::has_instruction()).map(Self)
        }

        /// Runs an `#[inline(always)]` closure compiled with the instruction.
        pub(crate) fn dispatch(self, body: impl FnOnce(V4)) {
            #[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq,avx512vl,avx512bf16")]
            fn with_instruction(simd: V4, body: impl FnOnce(V4)) {
                body(simd);
            }
            // SAFETY: `self` shows that the processor has these features.
            unsafe { with_instruction(self.0, body) }
        }
    }

    impl Multiplier<V4> for NativePairs {
        #[inline(always)]
        fn multiply_add(self, _: V4, left: f32x16, right: f32x16, sum: f32x16) -> f32x16 {
            // SAFETY: `self` shows that the instruction exists, and any 512 bits are a value of these types.
            unsafe {
                let left = transmute::<f32x16, __m512bh>(left);
                let right = transmute::<f32x16, __m512bh>(right);
                transmute::<__m512, f32x16>(_mm512_dpbf16_ps(transmute::<f32x16, __m512>(sum), left, right))
            }
        }
    }
}
