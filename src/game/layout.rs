//! How a network's named tensors lie in one flat vector.

use std::ops::Range;

use burn::tensor::Tensor;
use serde::Serialize;

use super::vector;

/// One named tensor within a player's flat vector, stored row-major in PyTorch's layout.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Parameter {
    /// The name under which it is exported, such as `g.0.weight`.
    pub name: String,
    /// Its shape.
    pub shape: Vec<usize>,
    /// Where it lies in the flat vector.
    pub range: Range<usize>,
}

/// A player's parameters, in order.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Layout(Vec<Parameter>);

impl Layout {
    pub(crate) fn push(&mut self, name: String, shape: &[usize]) {
        let start = self.size();
        self.0.push(Parameter { name, shape: shape.to_vec(), range: start..start + shape.iter().product::<usize>() });
    }

    /// The parameters.
    pub fn parameters(&self) -> &[Parameter] {
        &self.0
    }

    /// The length of the flat vector.
    pub fn size(&self) -> usize {
        self.0.last().map_or(0, |last| last.range.end)
    }

    /// One flat view for each parameter.
    pub fn split(&self, flat: &Tensor<1>) -> Vec<Tensor<1>> {
        self.0.iter().map(|parameter| flat.clone().slice(parameter.range.clone())).collect()
    }

    /// The loss and its gradient. Each parameter is a leaf of its own: differentiating through
    /// slices of one leaf would build a full-length gradient for every slice.
    pub fn differentiate(
        &self,
        flat: &Tensor<1>,
        loss: impl FnOnce(&[Tensor<1>]) -> Tensor<1>,
    ) -> (Tensor<1>, Tensor<1>) {
        let leaves: Vec<_> = self.split(flat).into_iter().map(|view| view.autodiff().require_grad()).collect();
        let loss = loss(&leaves);
        let mut gradients = loss.backward();
        let of_leaf = |leaf: &Tensor<1>| {
            leaf.grad_remove(&mut gradients).unwrap_or_else(|| leaf.clone().without_autodiff().zeros_like())
        };
        (loss.without_autodiff(), vector::concatenate(leaves.iter().map(of_leaf).collect()))
    }
}
