//! The shortest move onto some rows, where each coordinate has its own weight.
//!
//! The Gram matrix changes with the weights, and is the whole cost. So it is made only of the rows that matter.

use burn::tensor::Tensor;
use nalgebra::{DMatrix, DVector};

use super::dual;
use super::rows::Rows;
use crate::Result;
use crate::constraint::{finite, rounding_noise};

impl Rows {
    /// The point `y` nearest to `x` with `A·y ≤ limits`, for the rows at unit length. A limit may be infinite.
    pub(crate) fn nearest_below(&self, x: Tensor<1>, limits: &DVector<f64>, weights: &Tensor<1>) -> Result<Tensor<1>> {
        let noise = rounding_noise(&x);
        let products = self.apply(&x);
        finite(products.sum())?;
        let excess = products - limits;
        let mut left = excess.clone();
        let mut chosen = Vec::new();
        let mut nearest = x.clone();
        loop {
            let broken: Vec<usize> =
                (0..left.len()).filter(|row| left[*row] > noise && !chosen.contains(row)).collect();
            if broken.is_empty() {
                return Ok(nearest);
            }
            chosen.extend(broken);
            nearest = self.moved(x.clone(), &chosen, &excess, weights, dual::nearest)?;
            if chosen.len() < left.len() {
                left = self.apply(&nearest) - limits;
            }
        }
    }

    /// The point nearest to `x` at which each row's product is lower by its `excess`.
    pub(crate) fn nearest_on(&self, x: Tensor<1>, excess: &DVector<f64>, weights: &Tensor<1>) -> Result<Tensor<1>> {
        finite(excess.sum())?;
        let all: Vec<usize> = (0..excess.len()).collect();
        self.moved(x, &all, excess, weights, |gram, excess| Ok(dual::pseudo_inverse(gram.clone()) * excess))
    }

    /// `solve` is one of the problems of [`dual`], which want rows of unit length in this metric too.
    fn moved(
        &self,
        x: Tensor<1>,
        chosen: &[usize],
        excess: &DVector<f64>,
        weights: &Tensor<1>,
        solve: impl Fn(&DMatrix<f64>, &DVector<f64>) -> Result<DVector<f64>>,
    ) -> Result<Tensor<1>> {
        let gram = self.weighted_gram(chosen, weights);
        finite(gram.sum())?;
        let lengths = gram.diagonal().map(f64::sqrt);
        let gram = gram.map_with_location(|i, j, value| value / (lengths[i] * lengths[j]));
        let solved = solve(&gram, &excess.select_rows(chosen).component_div(&lengths))?.component_div(&lengths);
        let mut multipliers = DVector::zeros(excess.len());
        chosen.iter().zip(&solved).for_each(|(&row, &multiplier)| multipliers[row] = multiplier);
        Ok(self.retreat(x.zeros_like(), &multipliers) / weights.clone() + x)
    }
}
