//! Our CPU kernels against Burn's reference back end, on odd shapes.
#![cfg(feature = "ndarray")]

use acvi::burn::tensor::{Device, Tensor};
use acvi::device::{DeviceChoice, read, upload};
use acvi::{Stream, nn};
use proptest::prelude::*;

use crate::support::{assert_close, seeded};

/// Compares the output, and each input's gradient under a random weighting of the output.
fn compare_with<const N: usize>(
    other: DeviceChoice,
    shapes: [[usize; 4]; N],
    layer: impl Fn([Tensor<4>; N]) -> Tensor<4>,
) {
    let results = |device: Device| {
        let mut stream = Stream::new(0, "kernels", 0);
        let mut random = |shape: [usize; 4]| upload(stream.normals(shape.iter().product()), shape, &device);
        let inputs = shapes.map(|shape| random(shape).autodiff().require_grad());
        let output = layer(inputs.clone());
        let gradients = (output.clone() * random(output.dims())).sum().backward();
        let all = inputs.iter().map(|input| input.grad(&gradients).unwrap()).chain([output]);
        all.map(|tensor| (tensor.dims(), read::<f64, 4>(&tensor))).collect::<Vec<_>>()
    };
    for ((shape, ours), (wanted_shape, wanted)) in
        results(Device::flex()).into_iter().zip(results(other.open().unwrap().0))
    {
        assert_eq!(shape, wanted_shape);
        assert_close(&ours, &wanted, 1e-4 * wanted.iter().fold(1.0_f64, |largest, value| largest.max(value.abs())));
    }
}

fn compare<const N: usize>(shapes: [[usize; 4]; N], layer: impl Fn([Tensor<4>; N]) -> Tensor<4>) {
    compare_with(DeviceChoice::Ndarray, shapes, layer);
}

fn channels() -> impl Strategy<Value = usize> {
    prop_oneof![Just(1), Just(16), 2..38_usize]
}

fn windows() -> impl Strategy<Value = (usize, usize, usize)> {
    prop::sample::select(vec![(4, 2, 1), (4, 2, 0), (3, 1, 0), (3, 2, 1), (1, 1, 0), (2, 3, 0)])
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn convolution(batch in 1..14_usize, inputs in channels(), outputs in channels(), height in 4..8_usize, width in 4..8_usize, (k, stride, padding) in windows()) {
        compare([[batch, inputs, height, width], [outputs, inputs, k, k]], |[x, w]| nn::conv2d(x, w, stride, padding));
    }

    #[test]
    fn transposed_convolution(batch in 1..14_usize, inputs in channels(), outputs in channels(), height in 1..4_usize, width in 1..4_usize, (k, stride, padding) in windows()) {
        compare([[batch, inputs, height, width], [inputs, outputs, k, k]], |[x, w]| nn::conv_transpose2d(x, w, stride, padding));
    }

    #[test]
    fn batch_norm(batch in 2..30_usize, channels in channels(), side in 2..9_usize, slope in prop::sample::select(vec![0.0, 0.2])) {
        compare([[batch, channels, side, side], [channels, 1, 1, 1], [channels, 1, 1, 1]], |[x, gamma, beta]| {
            nn::batch_norm_leaky_relu(x + 3.0, gamma.flatten(0, 3), beta.flatten(0, 3), slope)
        });
    }

    #[test]
    fn activations(batch in 1..30_usize, channels in channels(), scale in 0.01..30.0_f64) {
        compare([[batch, channels, 5, 7]], |[x]| nn::tanh(nn::leaky_relu(x * scale, 0.2)));
    }
}

mod external {
    use super::*;

    #[test]
    #[ignore = "needs a Vulkan driver"]
    fn narrow_convolutions_agree_on_wgpu() {
        for (a, b) in [(1, 1), (1, 3), (3, 1), (3, 3)] {
            compare_with(DeviceChoice::Gpu(0), [[5, a, 7, 7], [b, a, 4, 4]], |[x, w]| nn::conv2d(x, w, 2, 1));
            compare_with(DeviceChoice::Gpu(0), [[5, a, 3, 3], [a, b, 4, 4]], |[x, w]| nn::conv_transpose2d(x, w, 2, 1));
        }
    }
}
