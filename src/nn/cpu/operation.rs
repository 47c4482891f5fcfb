//! Puts a CPU kernel and its hand-written gradient into Burn's autodiff graph.

use burn::backend::autodiff::checkpoint::base::Checkpointer;
use burn::backend::autodiff::checkpoint::strategy::NoCheckpointing;
use burn::backend::autodiff::grads::Gradients;
use burn::backend::autodiff::ops::{Backward, Ops};
use burn::backend::flex::FlexTensor;
use burn::backend::{Autodiff, Flex};
use burn::tensor::{DType, GradientCheckpointingStrategy, Tensor};

use crate::device::transfer::is_cpu;

/// Maps the output's gradient to those of the inputs, skipping any that is not wanted.
pub type Pullback<const N: usize> = Box<dyn FnOnce(FlexTensor, [bool; N]) -> [Option<FlexTensor>; N] + Send>;

/// Whether the kernels can take this tensor.
pub fn serves(x: &Tensor<4>) -> bool {
    x.dtype() == DType::F32
        && is_cpu(&x.device())
        && x.shape().num_elements() > 0
        && x.gradient_checkpointing_strategy() != Some(GradientCheckpointingStrategy::Balanced)
}

pub fn storage<const D: usize>(tensor: Tensor<D>) -> FlexTensor {
    tensor.without_autodiff().try_into_primitive::<Flex>().expect("all inputs of a layer are on one device")
}

pub fn apply<const N: usize>(
    inputs: [Tensor<4>; N],
    forward: impl FnOnce([FlexTensor; N]) -> (FlexTensor, Pullback<N>),
) -> Tensor<4> {
    if !inputs.iter().any(Tensor::is_autodiff) {
        return Tensor::from_primitive::<Flex>(forward(inputs.map(storage)).0);
    }
    let inputs = inputs.map(|input| {
        input.autodiff().try_into_primitive::<Autodiff<Flex>>().expect("all inputs of a layer are on one device")
    });
    let nodes = inputs.each_ref().map(|input| input.node());
    let (output, pullback) = forward(inputs.map(|input| input.into_primitive()));
    let step = Step(pullback).prepare::<NoCheckpointing>(nodes);
    Tensor::from_primitive::<Autodiff<Flex>>(step.compute_bound().stateless(output))
}

struct Step<const N: usize>(Pullback<N>);

impl<const N: usize> std::fmt::Debug for Step<N> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("CpuKernel")
    }
}

impl<const N: usize> Backward<Flex, N> for Step<N> {
    type State = ();

    fn backward(self, ops: Ops<(), N>, grads: &mut Gradients, _: &mut Checkpointer) {
        let gradients = self.0(grads.consume::<Flex>(&ops.node), ops.parents.each_ref().map(Option::is_some));
        for (parent, gradient) in ops.parents.into_iter().zip(gradients) {
            if let (Some(parent), Some(gradient)) = (parent, gradient) {
                grads.register::<Flex>(parent.id, gradient);
            }
        }
    }
}
