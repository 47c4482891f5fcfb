//! A 3×3 convolution with the doubling before it, or the halving after it, as one 4×4 convolution at stride 2.
//!
//! That takes 4/9 of the multiplications, and the large image between the two is never made.

use burn::tensor::Tensor;

use super::chain::{Convolution, Step};
use super::geometry::{Direction, Stepping};
use super::{Resampling, layers};
use crate::backend::upload;

pub(super) struct Folded {
    /// The 3×3 one.
    inner: Convolution,
    direction: Direction,
}

impl Folded {
    /// Of the first two steps, if they are such a pair.
    pub(super) fn of(steps: &[Step]) -> Option<Self> {
        let (inner, direction) = match *steps {
            [Step::Resampling(before), Step::Convolution(inner), ..]
                if before == Resampling::enlargement([2; 2], false) =>
            {
                (inner, Direction::Up)
            }
            [Step::Convolution(inner), Step::Resampling(after), ..]
                if after == Resampling::average([2; 2], [2; 2], [0; 2]) =>
            {
                (inner, Direction::Down)
            }
            _ => return None,
        };
        let keeps_size = inner.weight[2..] == [3; 2] && inner.stepping == Stepping::square(1, 1);
        (keeps_size && inner.direction == Direction::Down).then_some(Self { inner, direction })
    }

    pub(super) fn parameters(&self) -> usize {
        1 + usize::from(self.inner.has_bias)
    }

    /// The one step, and its parameters from those of the 3×3 convolution.
    pub(super) fn step(&self, parameters: &[Tensor<1>]) -> (Step, Vec<Tensor<1>>) {
        let [outputs, inputs, ..] = self.inner.weight;
        let narrow = parameters[0].clone().reshape([outputs, inputs, 9]);
        let (narrow, [coarse, fine]) = match self.direction {
            Direction::Down => (narrow, [outputs, inputs]),
            Direction::Up => (narrow.swap_dims(0, 1), [inputs, outputs]),
        };
        let narrow = narrow.reshape([coarse * fine, 9]);
        let spreading = upload(self.spreading(), [9, 16], &narrow.device().without_autodiff());
        let mut parameters = parameters.to_vec();
        parameters[0] = layers(&narrow).matmul(narrow, spreading).flatten(0, 1);
        let stepping = Stepping::square(2, 1);
        (
            Step::Convolution(Convolution {
                weight: [coarse, fine, 4, 4],
                stepping,
                direction: self.direction,
                ..self.inner
            }),
            parameters,
        )
    }

    /// What each of the nine taps adds to each of the sixteen.
    fn spreading(&self) -> Vec<f32> {
        let along = |narrow: usize, wide: usize| match self.direction {
            Direction::Down => 0.5 * f32::from((narrow..narrow + 2).contains(&wide)),
            Direction::Up => f32::from((2..4).contains(&(narrow + wide))),
        };
        let of_tap = |narrow: usize| (0..16).map(move |wide| along(narrow / 3, wide / 4) * along(narrow % 3, wide % 4));
        (0..9).flat_map(of_tap).collect()
    }
}
