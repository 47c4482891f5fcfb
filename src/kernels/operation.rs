//! Puts a kernel and its hand-written gradient into Burn's autodiff graph.

use burn::backend::autodiff::checkpoint::base::Checkpointer;
use burn::backend::autodiff::checkpoint::strategy::NoCheckpointing;
use burn::backend::autodiff::grads::Gradients;
use burn::backend::autodiff::ops::{Backward, Ops};
use burn::backend::tensor::FloatTensor;
use burn::backend::{Autodiff, Backend, DispatchKindConversion, DispatchTensor};
use burn::tensor::Tensor;

const ONE_DEVICE: &str = "all inputs of a kernel are on one device";

/// Maps the output's gradient to those of the inputs, skipping any that is not wanted.
pub(super) type Pullback<T, const N: usize> = Box<dyn FnOnce(T, [bool; N]) -> [Option<T>; N] + Send>;

/// A back end whose tensors our kernels can reach into.
pub(super) trait Storage: Backend {
    /// What the kernels work on.
    type Raw: 'static;

    fn open(tensor: FloatTensor<Self>) -> Self::Raw;

    fn close(raw: Self::Raw) -> FloatTensor<Self>;
}

pub(super) fn raw<B: Storage, const D: usize>(tensor: Tensor<D>) -> B::Raw
where
    DispatchTensor: DispatchKindConversion<B>,
{
    B::open(tensor.without_autodiff().try_into_primitive::<B>().expect(ONE_DEVICE))
}

pub(super) fn tensor<B: Storage, const D: usize>(raw: B::Raw) -> Tensor<D>
where
    DispatchTensor: DispatchKindConversion<B>,
{
    Tensor::from_primitive::<B>(B::close(raw))
}

pub(super) fn apply<B: Storage, const D: usize, const N: usize>(
    inputs: [Tensor<D>; N],
    forward: impl FnOnce([B::Raw; N]) -> (B::Raw, Pullback<B::Raw, N>),
) -> Tensor<D>
where
    DispatchTensor: DispatchKindConversion<B> + DispatchKindConversion<Autodiff<B>>,
{
    if !inputs.iter().any(Tensor::is_autodiff) {
        return tensor::<B, D>(forward(inputs.map(raw::<B, D>)).0);
    }
    let inputs = inputs.map(|input| input.autodiff().try_into_primitive::<Autodiff<B>>().expect(ONE_DEVICE));
    let nodes = inputs.each_ref().map(|input| input.node());
    let (output, pullback) = forward(inputs.map(|input| B::open(input.into_primitive())));
    let step = Step::<B, N>(pullback).prepare::<NoCheckpointing>(nodes);
    Tensor::from_primitive::<Autodiff<B>>(step.compute_bound().stateless(B::close(output)))
}

#[derive(derive_more::Debug)]
#[debug("Kernel")]
struct Step<B: Storage, const N: usize>(Pullback<B::Raw, N>);

impl<B: Storage, const N: usize> Backward<B, N> for Step<B, N> {
    type State = ();

    fn backward(self, ops: Ops<(), N>, grads: &mut Gradients, _: &mut Checkpointer) {
        let wanted = ops.parents.each_ref().map(Option::is_some);
        let gradients = self.0(B::open(grads.consume::<B>(&ops.node)), wanted);
        for (parent, gradient) in ops.parents.into_iter().zip(gradients) {
            if let (Some(parent), Some(gradient)) = (parent, gradient) {
                grads.register::<B>(parent.id, B::close(gradient));
            }
        }
    }
}
