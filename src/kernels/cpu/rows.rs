//! Products with a few very long constraint rows.

use nalgebra::DMatrix;

use super::gram::{COLUMNS_A_STEP, gram};
use super::reduction::{Real, lane_dot};
use super::{tasks, vectorised};
use crate::kernels::Precision;

/// Columns a block. The matching piece of the vector stays in L1 while the rows stream by.
pub(crate) const BLOCK: usize = 4096;

/// A matrix stored as `[block of columns][row][column]`, so that one product is one forward read.
pub(crate) struct BlockedRows<T> {
    pub blocks: Vec<Vec<T>>,
    pub rows: usize,
}

impl<T: Copy + Send + Sync> BlockedRows<T> {
    /// `fill(first column, width)` gives one block, row after row.
    pub(crate) fn build(rows: usize, columns: usize, fill: impl Fn(usize, usize) -> Vec<T> + Sync) -> Self {
        let block = |index: usize| fill(index * BLOCK, BLOCK.min(columns - index * BLOCK));
        Self { blocks: tasks::map(0..columns.div_ceil(BLOCK), block), rows }
    }

    pub(crate) fn row(&self, index: usize) -> impl Iterator<Item = T> {
        self.blocks.iter().flat_map(move |block| {
            let width = block.len() / self.rows;
            block[index * width..][..width].iter().copied()
        })
    }

    /// `A·x`, summed in the precision of `x` within a block and in f64 across blocks.
    pub(crate) fn apply<X: Real>(&self, x: &[X]) -> Vec<f64>
    where
        T: Into<X>,
    {
        let partial = |(block, x): (&Vec<T>, &[X])| {
            let mut products = vec![0.0; self.rows];
            vectorised!(|| {
                for (product, row) in products.iter_mut().zip(block.chunks_exact(x.len())) {
                    *product = lane_dot::<T, X, X>(row, x);
                }
            });
            products
        };
        let partials = tasks::map(self.blocks.iter().zip(x.chunks(BLOCK)), partial);
        let mut totals = vec![0.0; self.rows];
        for products in partials {
            totals.iter_mut().zip(products).for_each(|(total, product)| *total += product);
        }
        totals
    }

    /// `x += Aᵀ·weights`, reading only the rows with a weight and rounding into `x` once.
    pub(crate) fn add_transposed<X: Real>(&self, x: &mut [X], weights: &[(usize, f64)])
    where
        T: Into<X>,
    {
        tasks::each(self.blocks.iter().zip(x.chunks_mut(BLOCK)), |(block, x)| {
            let mut sums = vec![X::default(); x.len()];
            vectorised!(|| {
                // Four rows at a time keep several reads in flight.
                for group in weights.chunks(4) {
                    let term = |index: usize| {
                        let (row, weight) = group.get(index).copied().unwrap_or((group[0].0, 0.0));
                        (&block[row * x.len()..][..x.len()], X::rounded(weight))
                    };
                    let [(a, wa), (b, wb), (c, wc), (d, wd)] = [term(0), term(1), term(2), term(3)];
                    for ((((sum, &a), &b), &c), &d) in sums.iter_mut().zip(a).zip(b).zip(c).zip(d) {
                        *sum = *sum + ((wa * a.into() + wb * b.into()) + (wc * c.into() + wd * d.into()));
                    }
                }
                x.iter_mut().zip(&sums).for_each(|(x, &sum)| *x = *x + sum);
            });
        });
    }

    /// `A·Aᵀ` of the chosen rows, with each column times its scale.
    pub(crate) fn scaled_gram(&self, chosen: &[usize], scales: &[f32]) -> Vec<f64>
    where
        T: Into<f32>,
    {
        gram(
            [chosen.len(), scales.len()],
            Precision::F32,
            #[inline(always)]
            |index, first, out| {
                for ((out, &entry), scale) in
                    out.iter_mut().zip(self.rest_of_block(chosen[index], first)).zip(&scales[first..])
                {
                    *out = entry.into() * scale;
                }
            },
        )
    }

    /// A row's entries from a column on. They go on to the end of any step of [`gram`].
    fn rest_of_block(&self, row: usize, first: usize) -> &[T] {
        const { assert!(BLOCK.is_multiple_of(COLUMNS_A_STEP)) };
        let block = &self.blocks[first / BLOCK];
        &block[row * (block.len() / self.rows) + first % BLOCK..]
    }

    /// `A·Aᵀ`, in f64.
    pub(crate) fn gram(&self) -> DMatrix<f64>
    where
        T: Into<f64>,
    {
        let zero = || DMatrix::zeros(self.rows, self.rows);
        let partial = |blocks: &[Vec<T>]| {
            blocks.iter().fold(zero(), |sum, block| {
                let values = block.iter().map(|&value| value.into()).collect();
                let transposed = DMatrix::<f64>::from_vec(block.len() / self.rows, self.rows, values);
                sum + transposed.transpose() * transposed
            })
        };
        let partials = tasks::map(self.blocks.chunks(self.blocks.len().div_ceil(8)), partial);
        partials.into_iter().fold(zero(), |sum, partial| sum + partial)
    }
}

impl BlockedRows<i8> {
    /// `A·Aᵀ`. A byte is a bf16 too, so this is exact in either precision.
    pub(crate) fn exact_gram(&self) -> DMatrix<f64> {
        let precision = if super::multiplier::has_instruction() { Precision::Bf16 } else { Precision::F32 };
        let columns = self.blocks.iter().map(Vec::len).sum::<usize>() / self.rows;
        let products = gram(
            [self.rows, columns],
            precision,
            #[inline(always)]
            |row, first, out| {
                out.iter_mut().zip(self.rest_of_block(row, first)).for_each(|(out, byte)| *out = f32::from(*byte));
            },
        );
        DMatrix::from_vec(self.rows, self.rows, products)
    }
}
