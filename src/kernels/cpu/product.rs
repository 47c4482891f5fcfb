//! The register-blocked matrix product under every convolution.

use std::marker::PhantomData;

use bytemuck::{Pod, Zeroable};
use pulp::{Arch, Simd, WithSimd};

/// Columns that one pass computes.
pub const PANEL: usize = 16;
/// Rows that one pass computes: 6 × 16 sums fill twelve of AVX2's sixteen registers.
const TILE_ROWS: usize = 6;

/// One row of a packed panel, on a cache line of its own.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Line(pub [f32; PANEL]);

impl Line {
    pub const ZERO: Self = Self([0.0; PANEL]);
}

/// Where the two factors of one summand start.
#[derive(Clone, Copy)]
pub struct Term {
    pub left: usize,
    pub right: usize,
}

/// A buffer that several threads fill, each in places of its own.
#[derive(Clone, Copy)]
pub struct SharedOutput<'a> {
    start: *mut f32,
    len: usize,
    buffer: PhantomData<&'a mut [f32]>,
}

// SAFETY: writing needs an `unsafe` call whose contract keeps the threads' places apart.
unsafe impl Sync for SharedOutput<'_> {}

impl<'a> SharedOutput<'a> {
    pub fn new(buffer: &'a mut [f32]) -> Self {
        Self { start: buffer.as_mut_ptr(), len: buffer.len(), buffer: PhantomData }
    }

    /// # Safety
    /// Nothing else may use these elements while the slice lives.
    #[inline(always)]
    pub unsafe fn part(self, offset: usize, len: usize) -> &'a mut [f32] {
        assert!(offset + len <= self.len);
        // SAFETY: the range was just checked, and the caller has it to itself.
        unsafe { std::slice::from_raw_parts_mut(self.start.add(offset), len) }
    }
}

/// `out[r][c] = Σ_term Σ_k left[term.left + r·row_stride + k·depth_stride] · right[term.right + k][c]`.
pub struct Product<'a> {
    pub left: &'a [f32],
    pub row_stride: usize,
    pub depth_stride: usize,
    pub right: &'a [Line],
    pub terms: &'a [Term],
    pub rows: usize,
    pub depth: usize,
}

/// Where a product goes: `columns` floats a row, `stride` apart.
pub struct Destination<'a> {
    pub output: SharedOutput<'a>,
    pub offset: usize,
    pub stride: usize,
    pub columns: usize,
    pub accumulate: bool,
}

impl Product<'_> {
    /// # Safety
    /// No other thread may use the destination's elements during the call.
    pub unsafe fn write(&self, destination: &Destination) {
        assert!(self.rows > 0 && self.depth > 0 && destination.columns <= PANEL);
        let reach = (self.rows - 1) * self.row_stride + (self.depth - 1) * self.depth_stride;
        for term in self.terms {
            assert!(term.left + reach < self.left.len() && term.right + self.depth <= self.right.len());
        }
        Arch::new().dispatch(Checked(self, destination));
    }
}

/// A product whose every read is known to be in bounds, and whose destination is exclusive.
struct Checked<'a>(&'a Product<'a>, &'a Destination<'a>);

impl WithSimd for Checked<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        match S::F32_LANES {
            16 => self.tiles::<S, 1>(simd),
            8 => self.tiles::<S, 2>(simd),
            4 => self.tiles::<S, 4>(simd),
            _ => self.tiles::<S, PANEL>(simd),
        }
    }
}

impl Checked<'_> {
    /// Cuts the rows evenly: a short last tile would have too few sums to hide the FMA latency.
    #[inline(always)]
    fn tiles<S: Simd, const VECTORS: usize>(&self, simd: S) {
        assert_eq!(VECTORS * S::F32_LANES, PANEL);
        let count = self.0.rows.div_ceil(TILE_ROWS);
        let (base, longer) = (self.0.rows / count, self.0.rows % count);
        let mut row = 0;
        for tile in 0..count {
            let rows = base + usize::from(tile < longer);
            match rows {
                6 => self.tile::<S, 6, VECTORS>(simd, row),
                5 => self.tile::<S, 5, VECTORS>(simd, row),
                4 => self.tile::<S, 4, VECTORS>(simd, row),
                3 => self.tile::<S, 3, VECTORS>(simd, row),
                2 => self.tile::<S, 2, VECTORS>(simd, row),
                _ => self.tile::<S, 1, VECTORS>(simd, row),
            }
            row += rows;
        }
    }

    #[inline(always)]
    fn tile<S: Simd, const ROWS: usize, const VECTORS: usize>(&self, simd: S, first_row: usize) {
        let Self(product, destination) = *self;
        let mut sums = [[simd.splat_f32s(0.0); VECTORS]; ROWS];
        for term in product.terms {
            let mut left = product.left.as_ptr().wrapping_add(term.left + first_row * product.row_stride);
            let right = &product.right[term.right..][..product.depth];
            for line in right {
                // SAFETY: `VECTORS` registers are one `Line`, which is aligned for any of them.
                let line = unsafe { std::ptr::from_ref(line).cast::<[S::f32s; VECTORS]>().read() };
                for (row, sums) in sums.iter_mut().enumerate() {
                    // SAFETY: `Product::write` checked the farthest element of every term.
                    // A bounds check here would halve the speed.
                    let factor = simd.splat_f32s(unsafe { *left.add(row * product.row_stride) });
                    for (sum, vector) in sums.iter_mut().zip(line) {
                        *sum = simd.mul_add_e_f32s(factor, vector, *sum);
                    }
                }
                left = left.wrapping_add(product.depth_stride);
            }
        }
        for (row, sums) in sums.into_iter().enumerate() {
            let values: [f32; PANEL] = bytemuck::cast(sums);
            let offset = destination.offset + (first_row + row) * destination.stride;
            // SAFETY: the caller of `Product::write` has these elements to itself.
            let out = unsafe { destination.output.part(offset, destination.columns) };
            match <&mut [f32; PANEL]>::try_from(&mut *out) {
                Ok(whole) => store(whole, &values, destination.accumulate),
                Err(_) => store(out, &values, destination.accumulate),
            }
        }
    }
}

#[inline(always)]
fn store(out: &mut [f32], values: &[f32; PANEL], accumulate: bool) {
    if accumulate {
        out.iter_mut().zip(values).for_each(|(out, value)| *out += value);
    } else {
        out.iter_mut().zip(values).for_each(|(out, value)| *out = *value);
    }
}
