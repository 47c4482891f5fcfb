//! Holding a GPU's kernels to the CPU's.
//!
//! A driver that miscompiles a kernel gives no error, only wrong numbers. So each kernel runs once
//! on seeded inputs, at a run's own sizes as far as that is cheap.

use std::sync::Arc;

use burn::tensor::{DType, Device, Tensor};

use super::adam::{Coefficients, Moments, Pull, Step};
use super::geometry::{Direction, Geometry};
use super::precision::Precision;
use super::region::{PixelTables, Region, ToPixels};
use super::rows::{BlockedRows, Entries, Matrix};
use super::{Curve, FixedNorm, Penalty, layers, vectors, vectors_on};
use crate::device::packed::PackedBytes;
use crate::device::transfer::{read, upload, upload_integers};
use crate::device::{Adapter, guarded};
use crate::{Error, Result, Stream};

/// Larger products and buffers are checked at a smaller size.
#[derive(Clone, Copy)]
struct Budget {
    multiply_adds: usize,
    numbers: usize,
}

/// The layers of the papers' networks just fit.
const ON_A_CARD: Budget = Budget { multiply_adds: 1 << 30, numbers: 1 << 21 };
const IN_SOFTWARE: Budget = Budget { multiply_adds: 1 << 26, numbers: 1 << 19 };
/// The error allowed, as a share of the largest value.
const TOLERANCE: f64 = 1e-3;
const SLOPE: f64 = 0.2;

/// What a run gives its kernels.
#[derive(Default)]
pub struct Sizes {
    pub convolutions: Vec<(Geometry, Direction, Precision)>,
    pub curves: Vec<Curve>,
    pub has_biases: bool,
    /// The channels, height and width of samples that are projected.
    pub projected: Option<[usize; 3]>,
    /// The length of the longest player.
    pub vector: usize,
}

/// The number of results that were compared, if all agree. A device that is no GPU gives `None`.
pub fn compare_with_cpu(device: &Device, sizes: &Sizes) -> Result<Option<usize>> {
    let Some(adapter) = Adapter::of(device) else { return Ok(None) };
    let devices = [Device::flex(), device.clone().without_autodiff()];
    let mut trial = Trial { devices, adapter, stream: Stream::new(0, "check", 0), compared: 0 };
    guarded(device, || trial.all_kernels(sizes))?;
    Ok(Some(trial.compared))
}

/// Halves the largest of batch and channels until the convolution is cheap.
fn affordable(mut geometry: Geometry, budget: Budget) -> Geometry {
    loop {
        let weights: usize = geometry.weight_shape().iter().product();
        let image = |direction| geometry.output_shape(direction).iter().product::<usize>();
        let largest = weights.max(image(Direction::Down)).max(image(Direction::Up));
        let cheap = largest <= budget.numbers && geometry.multiply_adds() <= budget.multiply_adds;
        let sizes = [&mut geometry.batch, &mut geometry.fine.channels, &mut geometry.coarse.channels];
        match sizes.into_iter().max() {
            Some(size) if !cheap && *size > 1 => *size = size.div_ceil(2),
            _ => return geometry,
        }
    }
}

struct Trial {
    /// The CPU, then the device on trial.
    devices: [Device; 2],
    adapter: Adapter,
    stream: Stream,
    compared: usize,
}

impl Trial {
    fn all_kernels(&mut self, sizes: &Sizes) -> Result<()> {
        let budget = if self.adapter.is_card { ON_A_CARD } else { IN_SOFTWARE };
        for &(geometry, direction, precision) in &sizes.convolutions {
            let geometry = affordable(geometry, budget);
            self.convolution(geometry, direction, precision)?;
            let image = geometry.output_shape(direction);
            self.element_wise_layers(image)?;
            if sizes.has_biases {
                self.layer("bias", ["input", "bias"], [image, [image[1], 1, 1, 1]], |[x, bias]| {
                    layers(&x).add_bias(x, bias.flatten(0, 3))
                })?;
            }
        }
        for &curve in &sizes.curves {
            self.layer(&format!("{curve:?}"), ["input"], [[9, 5, 7, 7]], |[x]| layers(&x).curve(x * 3.0, curve))?;
        }
        if let Some([channels, height, width]) = sizes.projected {
            self.projection([3, channels, height, width])?;
        }
        self.matmul_and_losses()?;
        let len = sizes.vector.min(budget.numbers);
        self.adam(len)?;
        self.reductions_and_copies(len)?;
        self.rows(len)
    }

    fn convolution(&mut self, geometry: Geometry, direction: Direction, precision: Precision) -> Result<()> {
        let kernel = if direction == Direction::Down { "convolution" } else { "transposed convolution" };
        let shapes = [geometry.output_shape(direction.reversed()), geometry.weight_shape()];
        self.layer(kernel, ["input", "weight"], shapes, |[x, weight]| {
            layers(&x).convolve(x, weight, geometry, direction, precision)
        })
    }

    fn element_wise_layers(&mut self, image: [usize; 4]) -> Result<()> {
        let (per_channel, flat) = ([image[1], 1, 1, 1], |x: Tensor<4>| x.flatten::<1>(0, 3));
        self.layer("leaky ReLU", ["input"], [image], |[x]| layers(&x).leaky_relu(x, SLOPE))?;
        self.layer("tanh", ["input"], [image], |[x]| layers(&x).tanh(x))?;
        // The variance of a few values can be so small that it magnifies rounding.
        if image[0] * image[2] * image[3] < 8 {
            return Ok(());
        }
        self.layer("batch norm", ["input", "γ", "β"], [image, per_channel, per_channel], |[x, gamma, beta]| {
            layers(&x).batch_norm(x, flat(gamma), flat(beta), SLOPE)
        })?;
        self.job("fixed batch norm", [image, per_channel, per_channel], |[x, gamma, beta]| {
            let [mean, variance] = layers(&x).channel_moments(x.clone());
            read(&layers(&x).fixed_norm(x, FixedNorm { mean, variance, gamma: flat(gamma), beta: flat(beta) }, SLOPE))
        })
    }

    /// Onto an equality, two half-spaces and a ball, among limits that no pixel is near: at a limit,
    /// rounding alone decides between two gradients.
    fn projection(&mut self, images: [usize; 4]) -> Result<()> {
        let size: usize = images[1..].iter().product();
        let root = (size as f64).sqrt();
        let rows = self.stream.normals(3 * size).into_iter().map(|entry| f64::from(entry) / root).collect();
        let limits = |limit: f64| (0..size).map(|pixel| if pixel % 5 == 0 { 0.25 } else { limit }).collect();
        let tables = PixelTables { min: limits(-99.0), max: limits(99.0), rows };
        let region = Arc::new(Region::new(tables, vec![1.0, -1.0, 0.0], 1, Some(0.5 * root)));
        self.layer("projection", ["input"], [images], |[x]| layers(&x).project(x, &region, ToPixels::SAME))
    }

    fn matmul_and_losses(&mut self) -> Result<()> {
        self.layer("matrix product", ["left", "right"], [[100, 784], [256, 784]], |[x, weight]| {
            layers(&x).matmul(x, weight.transpose())
        })?;
        [Penalty::Linear, Penalty::Hinge, Penalty::Softplus].into_iter().try_for_each(|penalty| {
            self.layer("loss", ["input"], [[100]], |[x]| layers(&x).mean_penalty(x, penalty, -1.0) * 100.0)
        })
    }

    fn adam(&mut self, len: usize) -> Result<()> {
        let coefficients = Coefficients { beta1: 0.5, beta2: 0.9, epsilon: 0.1, rate: 1.0, root_correction: 1.5 };
        [false, true].into_iter().try_for_each(|pulled| {
            self.job("Adam", [[len]; 3], |[from, gradient, anchor]| {
                let pull = pulled.then_some(Pull { strength: 0.5, at: &from, anchor: &anchor });
                let moments = Moments { mean: anchor.clone(), square: anchor.clone().abs() };
                let (reached, moments) =
                    vectors(&from).adam(Step { from: &from, coefficients, pull }, gradient, moments);
                [reached, moments.mean, moments.square].iter().flat_map(read::<f64, 1>).collect()
            })
        })
    }

    fn reductions_and_copies(&mut self, len: usize) -> Result<()> {
        self.job("dot product", [[len]; 2], |[a, b]| vec![vectors(&a).dot(a.clone(), a + b)])?;
        self.job("sum", [[len]], |[x]| read(&vectors(&x).sum(x.abs())))?;
        self.job("maximum", [[len]], |[x]| read(&vectors(&x).max(x)))?;
        self.job("concatenation", [[len], [1], [300], [7], [4097]], |parts| {
            read(&vectors(&parts[0]).concatenate(parts.into()))
        })?;
        let bytes = self.stream.bytes(20 * 784);
        self.compare("image batch", "20 images", |device| {
            let (images, rows) =
                (PackedBytes::upload(&bytes, 784, device), upload_integers(vec![0, 7, 19], [3], device));
            read(&vectors_on(device, DType::F32).unpack_rows(&images, rows))
        })
    }

    fn rows(&mut self, len: usize) -> Result<()> {
        const ROWS: usize = 5;
        let bytes = |first: usize, width: usize| {
            Stream::new(0, "check rows", first as u64).bytes(ROWS * width).into_iter().map(u8::cast_signed)
        };
        let both = [
            Entries::Bytes(BlockedRows::build(ROWS, len, |first, width| bytes(first, width).collect())),
            Entries::Singles(BlockedRows::build(ROWS, len, |first, width| {
                bytes(first, width).map(f32::from).collect()
            })),
        ];
        both.map(Matrix::new).iter().try_for_each(|matrix| {
            self.job("row products", [[len]], |[x]| vectors(&x).apply_rows(matrix, x))?;
            self.job("row correction", [[len]], |[x]| read(&vectors(&x).add_rows(matrix, x, &[(1, 0.01), (4, -0.02)])))
        })
    }

    /// Compares a layer's output, and each input's gradient under a random weighting of the output.
    fn layer<const D: usize, const N: usize>(
        &mut self,
        kernel: &str,
        input_names: [&str; N],
        shapes: [[usize; D]; N],
        layer: impl Fn([Tensor<D>; N]) -> Tensor<D>,
    ) -> Result<()> {
        let (inputs, sizes) = (self.draw(shapes), format!("{shapes:?}"));
        let tracked = self.devices.each_ref().map(|device| inputs(device).map(|x| x.autodiff().require_grad()));
        let outputs = tracked.clone().map(&layer);
        let [wanted, got] = outputs.each_ref().map(read::<f64, D>);
        self.judge(kernel, &sizes, &wanted, &got)?;
        // At the kink of a ReLU, rounding alone decides between two gradients.
        let weights = self.stream.normals(wanted.len()).into_iter().zip(&wanted);
        let weights: Vec<f32> =
            weights.map(|(weight, output)| if output.abs() < 1e-3 { 0.0 } else { weight }).collect();
        let gradients = outputs.map(|output| {
            let weighting = upload(weights.clone(), output.dims(), &output.device().without_autodiff());
            (output * weighting).backward()
        });
        input_names.iter().enumerate().try_for_each(|(input, name)| {
            let of_input =
                |side: usize| tracked[side][input].grad(&gradients[side]).map_or_else(Vec::new, |of| read(&of));
            self.judge(&format!("{kernel}, {name} gradient"), &sizes, &of_input(0), &of_input(1))
        })
    }

    fn job<const D: usize, const N: usize>(
        &mut self,
        kernel: &str,
        shapes: [[usize; D]; N],
        job: impl Fn([Tensor<D>; N]) -> Vec<f64>,
    ) -> Result<()> {
        let inputs = self.draw(shapes);
        self.compare(kernel, &format!("{shapes:?}"), |device| job(inputs(device)))
    }

    /// Random values, to be put on any device.
    fn draw<const D: usize, const N: usize>(
        &mut self,
        shapes: [[usize; D]; N],
    ) -> impl Fn(&Device) -> [Tensor<D>; N] + use<D, N> {
        let values = shapes.map(|shape| self.stream.normals(shape.iter().product()));
        move |device| std::array::from_fn(|input| upload(values[input].clone(), shapes[input], device))
    }

    fn compare(&mut self, kernel: &str, sizes: &str, work: impl Fn(&Device) -> Vec<f64>) -> Result<()> {
        let [wanted, got] = self.devices.each_ref().map(work);
        self.judge(kernel, sizes, &wanted, &got)
    }

    fn judge(&mut self, kernel: &str, sizes: &str, wanted: &[f64], got: &[f64]) -> Result<()> {
        self.compared += 1;
        let allowed = TOLERANCE * wanted.iter().fold(1.0_f64, |largest, value| largest.max(value.abs()));
        let wrong = wanted.iter().zip(got).find(|(wanted, got)| got.is_nan() || (*wanted - *got).abs() > allowed);
        let difference = match wrong {
            Some((wanted, got)) => format!("{got:.4e} where the CPU gives {wanted:.4e}"),
            None if got.len() != wanted.len() => format!("{} numbers, not {}", got.len(), wanted.len()),
            None => return Ok(()),
        };
        let adapter = &self.adapter.name;
        Err(Error::Failed(format!(
            "the kernel `{kernel}` is wrong on {adapter}: at sizes {sizes} it gives {difference}; \
             use --device cpu, or try a newer driver"
        )))
    }
}
