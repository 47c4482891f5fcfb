//! Checking a network's kernels: each product with the neighbours that it is fused with.

use burn::tensor::Tensor;

use super::trial::Trial;
use crate::backend::{read, upload};
use crate::kernels::{
    Activation, Chain, Convolution, Direction, Dropout, FixedNorm, Geometry, Judging, Penalty, Precision, Step, layers,
};
use crate::{Result, Stream};

/// The variance of fewer values can be so small that it magnifies rounding.
const FEWEST_NORMALISED: usize = 8;

/// Larger products and buffers are checked at a smaller size.
#[derive(Clone, Copy)]
pub(super) struct Budget {
    multiply_adds: usize,
    pub numbers: usize,
}

impl Budget {
    /// The layers of the papers' networks just fit in training.
    pub(super) const ON_A_CARD: Self = Self { multiply_adds: 1 << 30, numbers: 1 << 21 };
    pub(super) const IN_SOFTWARE: Self = Self { multiply_adds: 1 << 26, numbers: 1 << 19 };
    const UNLIMITED: Self = Self { multiply_adds: usize::MAX, numbers: usize::MAX };
}

/// A network with the shape of a batch, and how many such batches it takes side by side.
#[derive(Debug)]
pub(crate) struct Pass {
    pub chain: Chain,
    pub input: [usize; 4],
    pub batches: usize,
}

/// A product at a size that the budget allows, between the steps before and after it.
struct Site {
    geometry: Geometry,
    layer: Convolution,
    neighbours: [Option<Step>; 2],
}

impl Pass {
    fn sites(&self, budget: Budget) -> Vec<Site> {
        let steps = &self.chain.steps;
        let mut input = self.input;
        input[0] *= self.batches;
        let mut sites = Vec::new();
        for (place, (step, shape)) in steps.iter().zip(self.chain.shapes(input)).enumerate() {
            if let Step::Convolution(layer) = *step {
                let geometry = affordable(layer.geometry(shape), budget);
                let neighbours = [steps[..place].last().copied(), steps.get(place + 1).copied()];
                let layer = Convolution { weight: geometry.weight_shape(), ..layer };
                sites.push(Site { geometry, layer, neighbours });
            }
        }
        sites
    }

    fn fits(&self, budget: Budget) -> bool {
        let sizes = |budget| self.sites(budget).into_iter().map(|site| site.geometry.multiply_adds());
        sizes(budget).eq(sizes(Budget::UNLIMITED))
    }
}

/// Halves the largest of batch and channels until the convolution is cheap. Even sizes stay so.
fn affordable(mut geometry: Geometry, budget: Budget) -> Geometry {
    loop {
        let weights: usize = geometry.weight_shape().iter().product();
        let image = |direction| geometry.output_shape(direction).iter().product::<usize>();
        let largest = weights.max(image(Direction::Down)).max(image(Direction::Up));
        let cheap = largest <= budget.numbers && geometry.multiply_adds() <= budget.multiply_adds;
        let sizes = [&mut geometry.batch, &mut geometry.fine.channels, &mut geometry.coarse.channels];
        match sizes.into_iter().max() {
            Some(size) if !cheap && *size > 1 => *size = (*size / 2).next_multiple_of(if *size > 3 { 2 } else { 1 }),
            _ => return geometry,
        }
    }
}

impl Site {
    fn name(&self) -> &'static str {
        if self.layer.direction == Direction::Down { "convolution" } else { "transposed convolution" }
    }

    fn input(&self) -> [usize; 4] {
        self.geometry.output_shape(self.layer.direction.reversed())
    }

    fn output(&self) -> [usize; 4] {
        self.geometry.output_shape(self.layer.direction)
    }

    fn steps(&self) -> Vec<Step> {
        let fitted = |step: Option<Step>, [batch, channels, height, width]: [usize; 4]| match step? {
            Step::BatchNorm { slope, .. } => {
                (batch * height * width >= FEWEST_NORMALISED).then_some(Step::BatchNorm { channels, slope })
            }
            activation @ Step::Activation(_) => Some(activation),
            _ => None,
        };
        let [before, after] = self.neighbours;
        // The input is exact, so a kink that meets it at once falls on the same side everywhere.
        let before = fitted(before, self.input())
            .map(|step| if let Step::BatchNorm { .. } = step { without_kink(step) } else { step });
        before.into_iter().chain([Step::Convolution(self.layer)]).chain(fitted(after, self.output())).collect()
    }
}

/// At a kink, rounding alone would decide between two gradients. The kernel is the same at slope 1.
fn without_kink(step: Step) -> Step {
    match step {
        Step::BatchNorm { channels, .. } => Step::BatchNorm { channels, slope: 1.0 },
        Step::Activation(Activation::Leaky(_)) => Step::Activation(Activation::Leaky(1.0)),
        other => other,
    }
}

/// Random parameters that keep the activations near one in size.
fn parameters(steps: &[Step], stream: &mut Stream) -> Vec<Vec<f32>> {
    let mut all = Vec::new();
    for step in steps {
        let mut own: Vec<Vec<f32>> = step.parameters().into_iter().map(|count| stream.normals(count)).collect();
        if let Step::Convolution(layer) = step {
            let scale = (layer.outputs() as f32 / own[0].len() as f32).sqrt();
            own[0].iter_mut().for_each(|weight| *weight *= scale);
        }
        all.append(&mut own);
    }
    all
}

/// As training runs it, with its gradients.
pub(super) fn trained(trial: &mut Trial, pass: &Pass, budget: Budget) -> Result<()> {
    for site in pass.sites(budget) {
        // Behind another step, a value could round to either of two bf16s.
        let chain = Chain { steps: site.steps(), precision: Precision::F32 };
        let weights = parameters(&chain.steps, &mut trial.stream);
        trial.network(site.name(), site.input(), &weights, |x, weights| layers(&x).run(&chain, weights, x))?;
        if pass.chain.precision == Precision::Bf16 {
            trial.layer(site.name(), ["input", "weight"], [site.input(), site.layer.weight], |[x, weight]| {
                layers(&x).convolve(x, weight, site.layer, Precision::Bf16)
            })?;
        }
    }
    without_weights(trial, pass)
}

/// The kernels that are fused with nothing, on a few samples and channels.
fn without_weights(trial: &mut Trial, pass: &Pass) -> Result<()> {
    let chain = pass.chain.dropping(&mut trial.stream);
    for (step, [_, channels, height, width]) in chain.steps.iter().zip(chain.shapes(pass.input)) {
        let shape = [3, channels.min(5), height, width];
        match *step {
            Step::Resampling(layer) => {
                trial.layer("resampling", ["input"], [shape], |[x]| layers(&x).resample(x, layer))?
            }
            Step::Dropout(layer @ Dropout { key: Some(key), .. }) => {
                trial.layer("dropout", ["input"], [shape], |[x]| layers(&x).drop_out(x, layer, key))?
            }
            Step::Join => trial.layer("sum", ["block", "shortcut"], [shape; 2], |[a, b]| layers(&a).add(a, b))?,
            _ => {}
        }
    }
    Ok(())
}

/// As sampling and scoring run it: layer by layer, and with fixed statistics.
pub(super) fn applied(trial: &mut Trial, pass: &Pass, budget: Budget) -> Result<()> {
    for site in pass.sites(budget) {
        let chain = Chain { steps: site.steps(), precision: Precision::F32 };
        let weights = parameters(&chain.steps, &mut trial.stream);
        trial.job(site.name(), [site.input()], |[x]| {
            let there = |values: &Vec<f32>| upload(values.clone(), [values.len()], &x.device());
            let weights: Vec<Tensor<1>> = weights.iter().map(there).collect();
            read(&chain.normalising_by(&weights, x, |x, gamma, beta, slope| {
                let [mean, variance] = layers(&x).channel_moments(x.clone());
                layers(&x).fixed_norm(x, FixedNorm { mean, variance, gamma, beta }, slope)
            }))
        })?;
    }
    without_weights(trial, pass)
}

/// The whole critic on real and generated images, with its loss.
pub(super) fn judged(trial: &mut Trial, pass: &Pass, penalty: Penalty, budget: Budget) -> Result<()> {
    let chain =
        Chain { steps: pass.chain.steps.iter().copied().map(without_kink).collect(), precision: Precision::F32 };
    let mut pass = Pass { chain, ..*pass };
    while !pass.fits(budget) && pass.input[0] > FEWEST_NORMALISED {
        pass.input[0] /= 2;
    }
    let size = pass.input[0].max(FEWEST_NORMALISED);
    pass.input[0] = size;
    let [_, classes, ..] = pass.chain.shapes(pass.input)[pass.chain.steps.len()];
    let one_hot = (0..size).flat_map(|sample| (0..classes).map(move |class| f32::from(class == sample % classes)));
    let real = trial.draw([pass.input]);
    let weights = parameters(&pass.chain.steps, &mut trial.stream);
    trial.network("critic and loss", pass.input, &weights, |fake, weights| {
        let device = fake.device().without_autodiff();
        let judging = Judging {
            real: real(&device).into_iter().next(),
            shares_statistics: false,
            own_classes: (classes > 1).then(|| upload(one_hot.clone().collect(), [size, classes, 1, 1], &device)),
            penalty,
            real_sign: -1.0,
            fake_sign: 1.0,
        };
        layers(&fake).judge(&pass.chain, weights, fake, judging).reshape([1; 4]) * size as f64
    })
}
