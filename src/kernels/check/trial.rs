//! Running the same work on the CPU and on a GPU, and comparing the results.

use burn::tensor::{Device, Tensor};

use crate::backend::{read, upload};
use crate::{Result, Stream, failed};

/// The error allowed, as a share of the largest value.
const TOLERANCE: f64 = 1e-3;

pub(super) struct Trial {
    /// The CPU, then the device on trial.
    devices: [Device; 2],
    adapter: String,
    pub stream: Stream,
    pub compared: usize,
}

impl Trial {
    pub(super) fn new(device: &Device, adapter: String) -> Self {
        let devices = [Device::flex(), device.clone().without_autodiff()];
        Self { devices, adapter, stream: Stream::new(0, "check", 0), compared: 0 }
    }

    /// Compares a layer's output, and each input's gradient under a random weighting of the output.
    pub(super) fn layer<const D: usize, const N: usize>(
        &mut self,
        kernel: &str,
        input_names: [&str; N],
        shapes: [[usize; D]; N],
        layer: impl Fn([Tensor<D>; N]) -> Tensor<D>,
    ) -> Result<()> {
        let inputs = self.draw(shapes);
        let sizes = format!("{shapes:?}");
        let tracked = self.devices.each_ref().map(|device| inputs(device).map(|x| x.autodiff().require_grad()));
        let outputs = tracked.clone().map(&layer);
        let [wanted, got] = outputs.each_ref().map(read::<f64, D>);
        self.judge(kernel, &sizes, &wanted, &got)?;
        let weights = self.weighting(&wanted);
        let gradients = outputs.map(|output| weighted(output, &weights).backward());
        input_names.iter().enumerate().try_for_each(|(input, name)| {
            let of_input =
                |side: usize| tracked[side][input].grad(&gradients[side]).map_or_else(Vec::new, |of| read(&of));
            self.judge(&format!("{kernel}, {name} gradient"), &sizes, &of_input(0), &of_input(1))
        })
    }

    /// As [`Trial::layer`], for a network that takes an input and some parameters. Each device is given
    /// these as training gives them.
    pub(super) fn network(
        &mut self,
        kernel: &str,
        shape: [usize; 4],
        parameters: &[Vec<f32>],
        network: impl Fn(Tensor<4>, &[Tensor<1>]) -> Tensor<4>,
    ) -> Result<()> {
        let input = self.draw([shape]);
        let sizes = format!("{shape:?}");
        let pieces = [parameters.to_vec(), vec![parameters.concat()]];
        let tracked = [0, 1].map(|side| {
            let device = &self.devices[side];
            let leaf = |values: &Vec<f32>| upload(values.clone(), [values.len()], device).autodiff().require_grad();
            let [x] = input(device);
            (x.autodiff().require_grad(), pieces[side].iter().map(leaf).collect::<Vec<_>>())
        });
        let outputs = tracked.each_ref().map(|(x, leaves)| network(x.clone(), leaves));
        let [wanted, got] = outputs.each_ref().map(read::<f64, 4>);
        self.judge(kernel, &sizes, &wanted, &got)?;
        let weights = self.weighting(&wanted);
        let gradients = outputs.map(|output| weighted(output, &weights).backward());
        let of_input = |side: usize| tracked[side].0.grad(&gradients[side]).map_or_else(Vec::new, |of| read(&of));
        self.judge(&format!("{kernel}, input gradient"), &sizes, &of_input(0), &of_input(1))?;
        let of_weights = |side: usize| -> Vec<f64> {
            let leaves = tracked[side].1.iter();
            leaves.filter_map(|leaf| leaf.grad(&gradients[side])).flat_map(|of| read(&of)).collect()
        };
        self.judge(&format!("{kernel}, weight gradient"), &sizes, &of_weights(0), &of_weights(1))
    }

    pub(super) fn job<const D: usize, const N: usize>(
        &mut self,
        kernel: &str,
        shapes: [[usize; D]; N],
        job: impl Fn([Tensor<D>; N]) -> Vec<f64>,
    ) -> Result<()> {
        let inputs = self.draw(shapes);
        self.compare(kernel, &format!("{shapes:?}"), |device| job(inputs(device)))
    }

    pub(super) fn compare(&mut self, kernel: &str, sizes: &str, work: impl Fn(&Device) -> Vec<f64>) -> Result<()> {
        let [wanted, got] = self.devices.each_ref().map(work);
        self.judge(kernel, sizes, &wanted, &got)
    }

    /// Random values, to be put on any device.
    pub(super) fn draw<const D: usize, const N: usize>(
        &mut self,
        shapes: [[usize; D]; N],
    ) -> impl Fn(&Device) -> [Tensor<D>; N] + use<D, N> {
        let values = shapes.map(|shape| self.stream.normals(shape.iter().product()));
        move |device| std::array::from_fn(|input| upload(values[input].clone(), shapes[input], device))
    }

    /// At the kink of a ReLU, rounding alone decides between two gradients, so no weight lies there.
    fn weighting(&mut self, outputs: &[f64]) -> Vec<f32> {
        let weights = self.stream.normals(outputs.len()).into_iter().zip(outputs);
        weights.map(|(weight, output)| if output.abs() < 1e-3 { 0.0 } else { weight }).collect()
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
        let adapter = &self.adapter;
        Err(failed!(
            "the kernel `{kernel}` is wrong on {adapter}: at sizes {sizes} it gives {difference}; \
             use <device> cpu, or try a newer driver"
        ))
    }
}

fn weighted<const D: usize>(output: Tensor<D>, weights: &[f32]) -> Tensor<D> {
    let weighting = upload(weights.to_vec(), output.dims(), &output.device().without_autodiff());
    output * weighting
}
