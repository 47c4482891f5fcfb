//! Holding a GPU's kernels to the CPU's.
//!
//! A driver that miscompiles a kernel gives no error, only wrong numbers. So each kernel runs once
//! on seeded inputs, at a run's own sizes as far as that is cheap.

mod networks;
mod trial;

use std::sync::Arc;

use burn::tensor::{DType, Device, Tensor};

use super::adam::{Coefficients, Moments, Pull, Step};
use super::chain::Activation;
use super::region::{PixelTables, Region, ToPixels};
use super::rows::{BlockedRows, Entries, Matrix};
use super::{Blend, Change, Penalty, layers, vectors, vectors_on};
use crate::backend::fault::reject;
use crate::backend::{Adapter, PackedBytes, guarded, read, upload_integers};
use crate::cache::Cache;
use crate::{Result, Stream};
use networks::Budget;
pub(crate) use networks::Pass;
use trial::Trial;

/// A projection that stands in for one of a run's sets.
#[derive(derive_more::Debug)]
pub(crate) struct StandIn {
    /// It tells the set from any that takes other kernels.
    pub name: String,
    pub dimension: usize,
    #[debug(skip)]
    pub project: Box<dyn Fn(Tensor<1>) -> Result<Tensor<1>>>,
}

/// What a command gives its kernels.
#[derive(Debug, Default)]
pub(crate) struct Sizes {
    /// The networks that it takes gradients through, and those that it only applies.
    pub trained: Vec<Pass>,
    pub applied: Vec<Pass>,
    pub critic: Option<(Pass, Penalty)>,
    /// The channels, height and width of samples that are projected, and the multipliers of that.
    pub projected: Option<([usize; 3], usize)>,
    /// The channels, height and width of images that are augmented, and some changes of them.
    pub augmented: Option<([usize; 3], Vec<Change>)>,
    pub sets: Vec<StandIn>,
    /// The length of the longest player, if anything is trained.
    pub vector: Option<usize>,
}

/// How a GPU has passed.
pub(crate) enum Passed {
    Now,
    /// The cache has the verdict for this binary, card and driver at these sizes.
    Earlier,
}

/// As [`compare_with_cpu`], unless the device has passed before.
pub(crate) fn check_once(device: &Device, sizes: &Sizes) -> Result<Option<Passed>> {
    let verdict = Adapter::of(device).and_then(|adapter| verdicts(&adapter)?.get(&format!("{sizes:?}")));
    if verdict.is_some() {
        return Ok(Some(Passed::Earlier));
    }
    Ok(compare_with_cpu(device, sizes)?.map(|_| Passed::Now))
}

/// The number of results that were compared, if all agree. A device that is no GPU gives `None`.
pub(crate) fn compare_with_cpu(device: &Device, sizes: &Sizes) -> Result<Option<usize>> {
    let Some(adapter) = Adapter::of(device) else { return Ok(None) };
    let budget = if adapter.is_card { Budget::ON_A_CARD } else { Budget::IN_SOFTWARE };
    let verdicts = verdicts(&adapter);
    let mut trial = Trial::new(device, adapter.name);
    let outcome = guarded(device, || all_kernels(&mut trial, sizes, budget)).inspect_err(|_| reject(device));
    match verdicts {
        Some(verdicts) if outcome.is_ok() => verdicts.put(&format!("{sizes:?}"), &[]),
        // A card that fails once is no longer trusted at any size.
        Some(verdicts) => verdicts.clear(),
        None => {}
    }
    outcome.map(|()| Some(trial.compared))
}

fn verdicts(adapter: &Adapter) -> Option<Cache> {
    Cache::open("checks", adapter.identity.as_ref()?)
}

fn all_kernels(trial: &mut Trial, sizes: &Sizes, budget: Budget) -> Result<()> {
    sizes.trained.iter().try_for_each(|pass| networks::trained(trial, pass, budget))?;
    sizes.applied.iter().try_for_each(|pass| networks::applied(trial, pass, budget))?;
    if let Some((pass, penalty)) = &sizes.critic {
        networks::judged(trial, pass, *penalty, budget)?;
    }
    if let Some(([channels, height, width], multipliers)) = sizes.projected {
        projection(trial, [3, channels, height, width], multipliers)?;
    }
    if let Some(([channels, height, width], changes)) = &sizes.augmented {
        trial.layer("augmentation", ["input"], [[changes.len(), *channels, *height, *width]], |[x]| {
            let table = Change::table(changes, &x.device().without_autodiff());
            layers(&x).augment(x, table)
        })?;
    }
    sizes.sets.iter().try_for_each(|set| stand_in(trial, set))?;
    let Some(len) = sizes.vector.map(|len| len.min(budget.numbers)) else {
        return trial.job("matrix product", MATRICES, |[x, weight]| read(&layers(&x).matmul(x, weight.transpose())));
    };
    single_layers(trial)?;
    matmul_and_losses(trial)?;
    adam(trial, len)?;
    reductions_and_copies(trial, len)?;
    rows(trial, len)
}

/// The first layer of the built-in classifiers.
const MATRICES: [[usize; 2]; 2] = [[100, 784], [256, 784]];

/// The kernel's shape follows from the number of multipliers, so that is the run's. An equality, two
/// half-spaces and a ball bind, as far as it allows. No pixel is near its limits: there, rounding alone
/// decides between two gradients.
fn projection(trial: &mut Trial, images: [usize; 4], multipliers: usize) -> Result<()> {
    const FAR: f64 = 99.0;
    let size: usize = images[1..].iter().product();
    let root = (size as f64).sqrt();
    let radius = (multipliers > 1).then_some(0.5 * root);
    let count = multipliers - usize::from(radius.is_some());
    let rows = trial.stream.normals(count * size).into_iter().map(|entry| f64::from(entry) / root).collect();
    let bounds = [1.0, -1.0, 0.0].into_iter().chain(std::iter::repeat(FAR)).take(count).collect();
    let limits = |limit: f64| (0..size).map(|pixel| if pixel % 5 == 0 { 0.25 } else { limit }).collect();
    let tables = PixelTables { min: limits(-FAR), max: limits(FAR), rows };
    let region = Arc::new(Region::new(tables, bounds, count.min(1), radius));
    trial.layer("projection", ["input"], [images], |[x]| layers(&x).project(x, &region, ToPixels::SAME))
}

/// A plane moves each coordinate of a long vector very little, so the move is what is compared.
fn stand_in(trial: &mut Trial, set: &StandIn) -> Result<()> {
    let root = (set.dimension as f64).sqrt();
    trial.job(&set.name, [[set.dimension]], |[x]| {
        (set.project)(x.clone()).map_or_else(|_| Vec::new(), |projected| read(&((projected - x) * root)))
    })
}

/// As networks of other programs, and classifiers, take them.
fn single_layers(trial: &mut Trial) -> Result<()> {
    const IMAGES: [usize; 4] = [9, 5, 7, 7];
    const PER_CHANNEL: [usize; 4] = [5, 1, 1, 1];
    let flat = |x: Tensor<4>| x.flatten::<1>(0, 3);
    trial.layer("leaky ReLU", ["input"], [IMAGES], |[x]| layers(&x).activate(x, Activation::Leaky(0.2)))?;
    trial.layer("tanh", ["input"], [IMAGES], |[x]| layers(&x).activate(x, Activation::Tanh))?;
    trial.layer("bias", ["input", "bias"], [IMAGES, PER_CHANNEL], |[x, bias]| layers(&x).add_bias(x, flat(bias)))?;
    trial.layer("batch norm", ["input", "γ", "β"], [IMAGES, PER_CHANNEL, PER_CHANNEL], |[x, gamma, beta]| {
        layers(&x).batch_norm(x, flat(gamma), flat(beta), 0.2)
    })
}

fn matmul_and_losses(trial: &mut Trial) -> Result<()> {
    trial
        .layer("matrix product", ["left", "right"], MATRICES, |[x, weight]| layers(&x).matmul(x, weight.transpose()))?;
    [Penalty::Linear, Penalty::Hinge, Penalty::Softplus].into_iter().try_for_each(|penalty| {
        trial.layer("loss", ["input"], [[100]], |[x]| layers(&x).mean_penalty(x, penalty, -1.0) * 100.0)
    })
}

fn adam(trial: &mut Trial, len: usize) -> Result<()> {
    let coefficients = Coefficients { beta1: 0.5, beta2: 0.9, epsilon: 0.1, rate: 1.0, root_correction: 1.5 };
    [false, true].into_iter().try_for_each(|pulled| {
        trial.job("Adam", [[len]; 3], |[from, gradient, anchor]| {
            let pull = pulled.then_some(Pull { strength: 0.5, at: &from, anchor: &anchor });
            let moments = Moments { mean: anchor.clone(), square: anchor.clone().abs() };
            let (reached, moments) = vectors(&from).adam(Step { from: &from, coefficients, pull }, gradient, moments);
            [reached, moments.mean, moments.square].iter().flat_map(read::<f64, 1>).collect()
        })
    })
}

fn reductions_and_copies(trial: &mut Trial, len: usize) -> Result<()> {
    trial.job("dot product", [[len]; 2], |[a, b]| vec![vectors(&a).dot(a.clone(), a + b)])?;
    trial.job("sum", [[len]], |[x]| read(&vectors(&x).sum(x.abs())))?;
    trial.job("maximum", [[len]], |[x]| read(&vectors(&x).max(x)))?;
    for blend in [Blend::AddScaled(0.3), Blend::Towards(0.3)] {
        trial.job("blend", [[len]; 2], |[a, b]| read(&blend.of(a, b)))?;
    }
    trial.job("concatenation", [[len], [1], [300], [7], [2], [64], [4097]], |parts| {
        read(&vectors(&parts[0]).concatenate(parts.into()))
    })?;
    let bytes = trial.stream.bytes(20 * 784);
    trial.compare("image batch", "20 images", |device| {
        let images = PackedBytes::upload(&bytes, 784, device);
        let rows = upload_integers(vec![0, 7, 19], [3], device);
        read(&vectors_on(device, DType::F32).unpack_rows(&images, rows, ToPixels { scale: 0.5, offset: 0.5 }))
    })
}

fn rows(trial: &mut Trial, len: usize) -> Result<()> {
    const ROWS: usize = 5;
    let bytes = |first: usize, width: usize| {
        Stream::new(0, "check rows", first as u64).bytes(ROWS * width).into_iter().map(u8::cast_signed)
    };
    let both = [
        Entries::Bytes(BlockedRows::build(ROWS, len, |first, width| bytes(first, width).collect())),
        Entries::Singles(BlockedRows::build(ROWS, len, |first, width| bytes(first, width).map(f32::from).collect())),
    ];
    both.map(Matrix::new).iter().try_for_each(|matrix| {
        trial.job("row products", [[len]], |[x]| vectors(&x).apply_rows(matrix, x))?;
        trial.job("row correction", [[len]], |[x]| read(&vectors(&x).add_rows(matrix, x, &[(1, 0.01), (4, -0.02)])))
    })
}
