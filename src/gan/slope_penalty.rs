//! Penalties on the discriminator's slope, without second derivatives.
//!
//! Let `s` be the mean logit, and `v` the penalty's derivative by the images' slopes. The penalty's gradient by the
//! weights is then that of the derivative of `s` along `v`, which a central difference gives.
//!
//! Each ReLU keeps the side that it took at the images themselves. Those that changed sides would add a term that does
//! not shrink with the step, and that a double backward pass lacks.

use burn::tensor::Tensor;

use super::loss::mean;
use crate::game::Layout;
use crate::kernels::{Chain, Direction, Judging, Penalty, Stepping, layers};
use crate::named_enum;
use crate::nn::{convolve, leaky_relu};

/// How far an image is moved, as the root of the batch's mean squared distance.
const STEP: f64 = 0.03;
/// Keeps a slope of zero from being divided by.
const TINY: f64 = 1e-24;

named_enum! {
    /// A penalty on the gradient of the discriminator's logit by its image.
    pub enum SlopePenalty as "penalty" {
        /// No penalty.
        None = "none",
        /// Half the squared norm, at real images (Mescheder et al., 2018).
        R1 = "r1",
        /// The squared distance of the norm from 1, between real and generated images (Gulrajani et al., 2017).
        WganGp = "wgan-gp",
    }
}

/// A critic at some weights.
pub(super) struct Critic<'a> {
    pub chain: &'a Chain,
    pub layout: &'a Layout,
    pub weights: &'a Tensor<1>,
    /// As in [`Judging`].
    pub own_classes: Option<Tensor<4>>,
}

impl Critic<'_> {
    /// The penalty at these images, and its gradient by the weights.
    pub(super) fn penalty(&self, kind: SlopePenalty, images: Tensor<4>) -> (Tensor<1>, Tensor<1>) {
        let (slopes, kinks) = self.slopes(&images);
        let squares = squared_norms(&slopes);
        let (each, factor) = if kind == SlopePenalty::R1 {
            (squares.clone() * 0.5, squares.ones_like())
        } else {
            let norms = (squares.clone() + TINY).sqrt();
            let excess = norms.clone() - 1.0;
            (excess.clone() * excess.clone(), excess * 2.0 / norms)
        };
        let step = (mean(squares * factor.clone() * factor.clone()) + TINY).sqrt().recip() * STEP;
        let offset = slopes * (factor * step.clone().reshape([1; 4]));
        let (_, difference) = self.layout.differentiate(self.weights, |weights| {
            let logit_at = |moved: Tensor<4>| {
                let mut kinks = kinks.iter().cloned();
                let gate = |x: Tensor<4>, slope| layers(&x).gate(x, kinks.next().expect("the same ReLUs"), slope);
                self.mean_logit(self.chain.rectifying_by(weights, moved, gate))
            };
            logit_at(images.clone() + offset.clone()) - logit_at(images.clone() - offset)
        });
        (mean(each), difference / (step * 2.0))
    }

    /// The gradient of the logits' sum by the images, and the input of each ReLU.
    fn slopes(&self, images: &Tensor<4>) -> (Tensor<4>, Vec<Tensor<4>>) {
        let tracked = images.clone().autodiff().require_grad();
        let mut kinks = Vec::new();
        let logits = self.chain.rectifying_by(&self.layout.split(self.weights), tracked.clone(), |x, slope| {
            kinks.push(x.clone().without_autodiff());
            leaky_relu(x, slope)
        });
        let sum = self.mean_logit(logits) * images.dims()[0] as f64;
        (tracked.grad(&sum.backward()).expect("a critic that depends on its images"), kinks)
    }

    fn mean_logit(&self, logits: Tensor<4>) -> Tensor<1> {
        Judging::mean_of(logits, self.own_classes.as_ref(), Penalty::Linear, 1.0)
    }
}

/// As `[images, 1, 1, 1]`. A convolution sums in the same order every time.
fn squared_norms(images: &Tensor<4>) -> Tensor<4> {
    let [_, channels, height, width] = images.dims();
    let ones = Tensor::ones([1, channels, height, width], (&images.device(), images.dtype()));
    convolve(images.clone() * images.clone(), ones, Stepping::square(1, 0), Direction::Down)
}
