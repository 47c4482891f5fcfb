//! The register-blocked matrix product under every convolution.

use std::marker::PhantomData;

use bytemuck::{Pod, Zeroable};
use pulp::{Arch, Simd, WithSimd};

use super::multiplier::{Multiplier, PlainPairs, Singles};
use crate::kernels::Precision;

/// The columns of a packed panel.
pub(super) const PANEL: usize = 16;
/// The most panels of one product. They lie side by side, and share their reads of the left factor.
pub(super) const MOST_PANELS: usize = 2;
/// The columns of one product.
pub(super) const STRIP: usize = MOST_PANELS * PANEL;
/// Rows that one pass computes: 6 × 16 sums fill twelve of AVX2's sixteen registers.
const TILE_ROWS: usize = 6;
/// With AVX-512, 10 × 32 sums fill twenty of its 32. More rows would run out of registers for addresses.
const WIDE_TILE_ROWS: usize = 10;

/// One row of a packed panel, on a cache line of its own.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub(super) struct Line(pub [f32; PANEL]);

impl Line {
    pub(super) const ZERO: Self = Self([0.0; PANEL]);

    /// The first sixteen values, with zeros for any that are missing.
    #[inline(always)]
    pub(super) fn padded(values: &[f32]) -> Self {
        if let Some(whole) = values.first_chunk() {
            return Self(*whole);
        }
        let mut line = Self::ZERO;
        line.0[..values.len()].copy_from_slice(values);
        line
    }
}

/// Where the two factors of one summand start.
#[derive(Clone, Copy)]
pub(super) struct Term {
    pub left: usize,
    pub right: usize,
}

/// A buffer that several threads fill, each in places of its own.
#[derive(Clone, Copy)]
pub(super) struct SharedOutput<'a> {
    start: *mut f32,
    len: usize,
    buffer: PhantomData<&'a mut [f32]>,
}

// SAFETY: writing needs an `unsafe` call whose contract keeps the threads' places apart.
unsafe impl Sync for SharedOutput<'_> {}

impl<'a> SharedOutput<'a> {
    pub(super) fn new(buffer: &'a mut [f32]) -> Self {
        Self { start: buffer.as_mut_ptr(), len: buffer.len(), buffer: PhantomData }
    }

    /// # Safety
    /// Nothing else may use these elements while the slice lives.
    #[inline(always)]
    pub(super) unsafe fn part(self, offset: usize, len: usize) -> &'a mut [f32] {
        assert!(offset + len <= self.len);
        // SAFETY: the range was just checked, and the caller has it to itself.
        unsafe { std::slice::from_raw_parts_mut(self.start.add(offset), len) }
    }
}

/// `out[r][c] = Σ_term Σ_k left[term.left + r·row_stride + k·depth_stride] · right[c / 16][term.right + k][c % 16]`.
///
/// In bf16 each element of a factor is [a pair](super::bf16), and `depth` counts pairs.
pub(super) struct Product<'a> {
    pub precision: Precision,
    pub left: &'a [f32],
    pub row_stride: usize,
    pub depth_stride: usize,
    pub right: &'a [&'a [Line]],
    pub terms: &'a [Term],
    pub rows: usize,
    pub depth: usize,
}

/// Where a product goes: `columns` floats a row, `stride` apart.
pub(super) struct Destination<'a> {
    pub output: SharedOutput<'a>,
    pub offset: usize,
    pub stride: usize,
    pub columns: usize,
    pub accumulate: bool,
}

impl Destination<'_> {
    /// Stores rows of whole panels times a factor, as a product would.
    ///
    /// # Safety
    /// No other thread may use the destination's elements during the call.
    pub(super) unsafe fn take(&self, rows: &[f32], factor: f32) {
        super::vectorised!(|| {
            for (row, values) in rows.chunks_exact(self.columns).enumerate() {
                // SAFETY: the caller has these elements to itself.
                let out = unsafe { self.output.part(self.offset + row * self.stride, self.columns) };
                for (out, values) in out.as_chunks_mut::<PANEL>().0.iter_mut().zip(values.as_chunks().0) {
                    let mut scaled: [f32; PANEL] = *values;
                    for value in &mut scaled {
                        *value *= factor;
                    }
                    store(out, &scaled, self.accumulate);
                }
            }
        });
    }
}

impl Product<'_> {
    /// # Safety
    /// No other thread may use the destination's elements during the call.
    pub(super) unsafe fn write(&self, destination: &Destination) {
        assert!(self.rows > 0 && self.depth > 0 && destination.columns.div_ceil(PANEL) == self.right.len());
        let lines = self.right.iter().map(|panel| panel.len()).min().unwrap_or(0);
        let reach = (self.rows - 1) * self.row_stride + (self.depth - 1) * self.depth_stride;
        for term in self.terms {
            assert!(term.left + reach < self.left.len() && term.right + self.depth <= lines);
        }
        let checked = Checked { product: self, destination };
        if self.precision == Precision::F32 {
            return Arch::new().dispatch(Portable(checked, Singles));
        }
        #[cfg(target_arch = "x86_64")]
        if let Some(native) = super::multiplier::instruction::NativePairs::new() {
            return native.dispatch(
                #[inline(always)]
                |simd| checked.run(simd, native),
            );
        }
        Arch::new().dispatch(Portable(checked, PlainPairs));
    }
}

/// A product whose every read is known to be in bounds, and whose destination is exclusive.
#[derive(Clone, Copy)]
struct Checked<'a> {
    product: &'a Product<'a>,
    destination: &'a Destination<'a>,
}

/// A product with a multiplier that every instruction set has.
struct Portable<'a, M>(Checked<'a>, M);

macro_rules! portable {
    ($($multiplier:ty),+) => {$(
        impl WithSimd for Portable<'_, $multiplier> {
            type Output = ();

            #[inline(always)]
            fn with_simd<S: Simd>(self, simd: S) {
                let Self(checked, multiplier) = self;
                checked.run(simd, multiplier);
            }
        }
    )+};
}
portable!(Singles, PlainPairs);

impl Checked<'_> {
    #[inline(always)]
    fn run<S: Simd>(self, simd: S, multiplier: impl Multiplier<S>) {
        if let (16, &[first, second]) = (S::F32_LANES, self.product.right) {
            return self.tiles::<S, 1, 2>(simd, multiplier, [first, second], 0);
        }
        for (index, panel) in self.product.right.iter().enumerate() {
            match S::F32_LANES {
                16 => self.tiles::<S, 1, 1>(simd, multiplier, [panel], index),
                8 => self.tiles::<S, 2, 1>(simd, multiplier, [panel], index),
                4 => self.tiles::<S, 4, 1>(simd, multiplier, [panel], index),
                _ => self.tiles::<S, PANEL, 1>(simd, multiplier, [panel], index),
            }
        }
    }

    /// Cuts the rows evenly: a short last tile would have too few sums to hide the FMA latency.
    #[inline(always)]
    fn tiles<S: Simd, const VECTORS: usize, const PANELS: usize>(
        self,
        simd: S,
        multiplier: impl Multiplier<S>,
        panels: [&[Line]; PANELS],
        first_panel: usize,
    ) {
        assert_eq!(VECTORS * S::F32_LANES, PANEL);
        let count = self.product.rows.div_ceil(if VECTORS == 1 { WIDE_TILE_ROWS } else { TILE_ROWS });
        let base = self.product.rows / count;
        let longer = self.product.rows % count;
        let mut row = 0;
        for tile in 0..count {
            let rows = base + usize::from(tile < longer);
            macro_rules! tile_of {
                ($($rows:literal)+) => {
                    match rows {
                        $($rows if VECTORS == 1 || $rows <= TILE_ROWS => {
                            self.tile::<S, $rows, VECTORS, PANELS>(simd, multiplier, panels, row, first_panel)
                        })+
                        _ => unreachable!("a tile for every count of rows"),
                    }
                };
            }
            tile_of!(1 2 3 4 5 6 7 8 9 10);
            row += rows;
        }
    }

    #[inline(always)]
    fn tile<S: Simd, const ROWS: usize, const VECTORS: usize, const PANELS: usize>(
        self,
        simd: S,
        multiplier: impl Multiplier<S>,
        panels: [&[Line]; PANELS],
        first_row: usize,
        first_panel: usize,
    ) {
        let Self { product, destination } = self;
        let mut sums = [[[simd.splat_f32s(0.0); VECTORS]; PANELS]; ROWS];
        let start = |term: &Term, row: usize| product.left.as_ptr().wrapping_add(term.left + row * product.row_stride);
        for (index, term) in product.terms.iter().enumerate() {
            let mut left = start(term, first_row);
            // A large image lies beyond the caches, and a tile's rows are too short for the processor to read ahead.
            let next = product.terms.get(index + 1);
            let mut ahead = next.map_or(start(&product.terms[0], first_row + ROWS), |next| start(next, first_row));
            for line in term.right..term.right + product.depth {
                let mut right = [[simd.splat_f32s(0.0); VECTORS]; PANELS];
                for (vectors, panel) in right.iter_mut().zip(panels) {
                    // SAFETY: `Product::write` checked the last line of every term. `VECTORS` registers
                    // are one `Line`, which is aligned for any of them.
                    *vectors = unsafe { panel.as_ptr().add(line).cast::<[S::f32s; VECTORS]>().read() };
                }
                for (row, sums) in sums.iter_mut().enumerate() {
                    // SAFETY: `Product::write` checked the farthest element of every term.
                    // A bounds check here would halve the speed.
                    let factor = simd.splat_f32s(unsafe { *left.add(row * product.row_stride) });
                    for (sum, vector) in sums.as_flattened_mut().iter_mut().zip(right.as_flattened()) {
                        *sum = multiplier.multiply_add(simd, factor, *vector, *sum);
                    }
                }
                if PANELS > 1 {
                    prefetch(ahead);
                }
                left = left.wrapping_add(product.depth_stride);
                ahead = ahead.wrapping_add(ROWS);
            }
        }
        for (row, sums) in sums.into_iter().enumerate() {
            for (panel, sums) in (first_panel..).zip(sums) {
                let values: [f32; PANEL] = bytemuck::cast(sums);
                let offset = destination.offset + (first_row + row) * destination.stride + panel * PANEL;
                // SAFETY: the caller of `Product::write` has these elements to itself.
                let out = unsafe { destination.output.part(offset, PANEL.min(destination.columns - panel * PANEL)) };
                match <&mut [f32; PANEL]>::try_from(&mut *out) {
                    Ok(whole) => store(whole, &values, destination.accumulate),
                    Err(_) => store(out, &values, destination.accumulate),
                }
            }
        }
    }
}

#[inline(always)]
pub(super) fn prefetch(_place: *const f32) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has SSE, and a prefetch may name any address.
    unsafe {
        std::arch::x86_64::_mm_prefetch(_place.cast(), std::arch::x86_64::_MM_HINT_T0);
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
