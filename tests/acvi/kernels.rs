//! Our kernels against Burn's reference back end and against sums in f64, on odd shapes.
#![cfg(feature = "ndarray")]

use acvi::burn::tensor::{Device, Tensor};
use acvi::constraint::{Bounds, HalfSpaces, Projection, Set};
use acvi::device::{DeviceChoice, read, upload};
use acvi::game::Point;
use acvi::gan::Loss;
use acvi::{Stream, nn};
use proptest::prelude::*;

use crate::support::{assert_close, dot, seeded};

pub fn open(choice: DeviceChoice) -> Device {
    choice.open().unwrap().0
}

/// Compares the output, and each input's gradient under a random weighting of the output.
fn compare_with<const N: usize>(
    [tested, trusted]: [DeviceChoice; 2],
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
    for ((shape, ours), (wanted_shape, wanted)) in results(open(tested)).into_iter().zip(results(open(trusted))) {
        assert_eq!(shape, wanted_shape);
        assert_close(&ours, &wanted, 1e-4 * wanted.iter().fold(1.0_f64, |largest, value| largest.max(value.abs())));
    }
}

pub fn channels() -> impl Strategy<Value = usize> {
    prop_oneof![Just(1), Just(16), 2..38_usize]
}

/// A kernel's height and width, the stride and the padding.
pub fn windows() -> impl Strategy<Value = (usize, usize, usize, usize)> {
    let square = [(4, 2, 1), (4, 2, 0), (3, 1, 0), (3, 2, 1), (1, 1, 0), (2, 3, 0), (5, 3, 2)];
    let oblong = [(1, 3, 1, 0), (4, 3, 2, 1)];
    prop::sample::select([&square.map(|(side, stride, padding)| (side, side, stride, padding))[..], &oblong].concat())
}

/// Around the sizes at which a sum is cut, and past the 65,535 turns at which one driver ends a loop.
fn lengths() -> impl Strategy<Value = usize> {
    prop_oneof![1..300_usize, 4090..4100_usize, 8190..8200_usize, 70_000..300_000_usize]
}

fn normals(purpose: &str, len: usize, device: &Device) -> (Tensor<1>, Vec<f64>) {
    let values = Stream::new(0, purpose, 0).normals(len);
    (upload(values.clone(), [len], device), values.into_iter().map(f64::from).collect())
}

macro_rules! kernel_tests {
    ($device:expr $(, #[$attribute:meta])?) => {
        fn compare<const N: usize>(shapes: [[usize; 4]; N], layer: impl Fn([Tensor<4>; N]) -> Tensor<4>) {
            compare_with([$device, DeviceChoice::Ndarray], shapes, layer);
        }

        proptest! {
            #![proptest_config(seeded(40))]

            #[test]
            $(#[$attribute])?
            fn convolution(batch in 1..14_usize, inputs in channels(), outputs in channels(), height in 4..8_usize, width in 4..8_usize, (tall, wide, stride, padding) in windows()) {
                compare([[batch, inputs, height, width], [outputs, inputs, tall, wide]], |[x, w]| nn::conv2d(x, w, stride, padding));
            }

            #[test]
            $(#[$attribute])?
            fn transposed_convolution(batch in 1..14_usize, inputs in channels(), outputs in channels(), height in 1..4_usize, width in 1..4_usize, (tall, wide, stride, padding) in windows()) {
                compare([[batch, inputs, height, width], [inputs, outputs, tall, wide]], |[x, w]| nn::conv_transpose2d(x, w, stride, padding));
            }

            #[test]
            $(#[$attribute])?
            fn batch_norm(batch in 2..30_usize, channels in channels(), side in 2..9_usize, slope in prop::sample::select(vec![0.0, 0.2])) {
                compare([[batch, channels, side, side], [channels, 1, 1, 1], [channels, 1, 1, 1]], |[x, gamma, beta]| {
                    nn::batch_norm_leaky_relu(x + 3.0, gamma.flatten(0, 3), beta.flatten(0, 3), slope)
                });
            }

            #[test]
            $(#[$attribute])?
            fn activations(batch in 1..30_usize, channels in channels(), scale in 0.01..30.0_f64) {
                compare([[batch, channels, 5, 7]], |[x]| nn::tanh(nn::leaky_relu(x * scale, 0.2)));
            }

            #[test]
            $(#[$attribute])?
            fn losses(batch in 1..9000_usize, scale in 0.01..60.0_f64, loss in prop::sample::select(vec![Loss::NonSaturating, Loss::Hinge, Loss::Wasserstein])) {
                compare([[batch, 1, 1, 1]; 2], |[real, fake]| {
                    let both = loss.discriminator(real * scale, fake.clone() * scale) + loss.generator(fake * scale) * 3.0;
                    both.reshape([1; 4]) * batch as f64
                });
            }

            #[test]
            $(#[$attribute])?
            fn dot_products_and_maxima(len in lengths()) {
                let ((a, host_a), (b, host_b)) = (normals("a", len, &open($device)), normals("b", len, &open($device)));
                let product = Point::from_iter([a.clone()]).dot(&Point::from_iter([b]));
                assert_close(&[product], &[dot(&host_a, &host_b)], 1e-5 * (len as f64).sqrt());
                // Every entry is negative here, so a maximum that starts from zero would show.
                let beyond = Bounds::new(f64::NEG_INFINITY, -20.0).unwrap().violation(&(a - 10.0));
                assert_close(&[beyond], &[host_a.into_iter().fold(f64::MIN, f64::max) + 10.0], 1e-5);
            }

            #[test]
            $(#[$attribute])?
            fn blends(len in lengths(), share in -2.0..2.0_f64) {
                let ((a, host_a), (b, host_b)) = (normals("a", len, &open($device)), normals("b", len, &open($device)));
                let (a, b) = (Point::from_iter([a]), Point::from_iter([b]));
                let wanted = |of_a: f64| host_a.iter().zip(&host_b).map(|(a, b)| of_a * a + share * b).collect::<Vec<_>>();
                assert_close(&read(&a.add_scaled(share, &b)[0]), &wanted(1.0), 1e-5);
                assert_close(&read(&a.towards(&b, share)[0]), &wanted(1.0 - share), 1e-5);
            }

            #[test]
            $(#[$attribute])?
            fn rows(len in lengths(), count in 1..10_usize, as_bytes: bool) {
                let mut set = HalfSpaces::random(1, "rows", count, len + 20, Projection::Exact).unwrap();
                let (rows, bounds): (Vec<_>, Vec<_>) = set.rows().unzip();
                if !as_bytes {
                    set = HalfSpaces::new(&rows.concat(), &bounds, Projection::Exact).unwrap();
                }
                // A point beyond every plane. It moves along the rows until it lies on them all.
                let start: Vec<f32> = (0..len + 20).map(|at| rows.iter().map(|row| row[at] as f32).sum()).collect();
                let project = |device| set.project(upload(start.clone(), [len + 20], &open(device))).unwrap();
                let exact = upload(start.iter().map(|&value| f64::from(value)).collect(), [len + 20], &Device::flex());
                assert_close(&read(&project($device)), &read(&set.project(exact).unwrap()), 1e-4);
                let x: Vec<f64> = start.iter().map(|&value| value.into()).collect();
                let distances = rows.iter().zip(&bounds).map(|(row, bound)| (dot(row, &x) - bound) / dot(row, row).sqrt());
                let (farthest, got) = (distances.fold(0.0, f64::max), set.violation(&upload(start.clone(), [len + 20], &open($device))));
                assert_close(&[got], &[farthest], 1e-5 * (1.0 + farthest));
            }
        }
    };
}

kernel_tests!(DeviceChoice::Cpu);

/// Random rows have a kernel of their own for their Gram matrix, which works in tiles.
#[test]
fn many_random_rows_project_as_the_same_rows_in_floats_do() {
    for (count, len) in [(17, 1023), (70, 9001)] {
        let random = HalfSpaces::random(1, "rows", count, len, Projection::Exact).unwrap();
        let (rows, bounds): (Vec<_>, Vec<_>) = random.rows().unzip();
        let listed = HalfSpaces::new(&rows.concat(), &bounds, Projection::Exact).unwrap();
        let start: Vec<f64> = (0..len).map(|at| rows.iter().map(|row| row[at]).sum()).collect();
        let [ours, wanted] =
            [random, listed].map(|set| set.project(upload(start.clone(), [len], &Device::flex())).unwrap());
        assert_close(&read(&ours), &read(&wanted), 1e-9);
    }
}

/// A convolution at padding 1 in f64, and the gradients of its inputs under a weighting of its output.
fn convolve_by_definition(
    x: &[f64],
    w: &[f64],
    weighting: &[f64],
    [fine, coarse, height, width, stride]: [usize; 5],
) -> [Vec<f64>; 3] {
    let [mut y, mut of_x, mut of_w] = [weighting, x, w].map(|like| vec![0.0; like.len()]);
    let side = stride + 2;
    let taps = side * side;
    for (at, y) in y.iter_mut().enumerate() {
        let (image, row, column) = (at / (height * width), at / width % height, at % width);
        for tap in 0..taps * fine {
            let down = (stride * row + tap / side % side).wrapping_sub(1);
            let across = (stride * column + tap % side).wrapping_sub(1);
            if down < stride * height && across < stride * width {
                let input = ((image / coarse * fine + tap / taps) * stride * height + down) * stride * width + across;
                let weight = image % coarse * taps * fine + tap;
                *y += x[input] * w[weight];
                of_x[input] += weighting[at] * w[weight];
                of_w[weight] += weighting[at] * x[input];
            }
        }
    }
    [y, of_x, of_w]
}

proptest! {
    #![proptest_config(seeded(40))]

    /// These sizes take Winograd's method, or unfold an image in several bands.
    #[test]
    fn large_images(stride in 1..=2_usize, batch in prop_oneof![1..12_usize, Just(45), Just(130)], fine in prop::sample::select(vec![1, 3, 32, 48]), coarse in prop::sample::select(vec![32, 48, 80]), height in 2..4_usize, width in 2..4_usize) {
        let scale = if fine > 3 { 2 } else { 7 };
        let (device, height, width) = (open(DeviceChoice::Cpu), scale * height, scale * width);
        let shapes = [[batch, fine, stride * height, stride * width], [coarse, fine, stride + 2, stride + 2], [batch, coarse, height, width]];
        let drawn = [0, 1, 2].map(|index| normals(&index.to_string(), shapes[index].iter().product(), &device));
        let [x, w, weighting] = [0, 1, 2].map(|index| drawn[index].0.clone().reshape(shapes[index]).autodiff().require_grad());
        let y = nn::conv2d(x.clone(), w.clone(), stride, 1);
        let gradients = (y.clone() * weighting).sum().backward();
        let wanted = convolve_by_definition(&drawn[0].1, &drawn[1].1, &drawn[2].1, [fine, coarse, height, width, stride]);
        for (ours, wanted) in [y, x.grad(&gradients).unwrap(), w.grad(&gradients).unwrap()].iter().zip(wanted) {
            assert_close(&read(ours), &wanted, 1e-5 * wanted.iter().fold(1.0_f64, |largest, value| largest.max(value.abs())));
        }
    }
}

mod external_gpu {
    use super::*;
    use crate::support::gpu;

    kernel_tests!(gpu(), #[ignore = "needs a GPU or software Vulkan"]);

    /// The reference is too slow for these sizes, so the CPU's kernels stand in.
    fn against_cpu() -> [DeviceChoice; 2] {
        [gpu(), DeviceChoice::Cpu]
    }

    proptest! {
        #![proptest_config(seeded(16))]

        #[test]
        #[ignore = "needs a GPU or software Vulkan"]
        fn convolutions_of_many_tiles(batch in 30..140_usize, a in 30..140_usize, b in 30..140_usize, (tall, wide, stride, padding) in windows()) {
            compare_with(against_cpu(), [[batch, a, 5, 6], [b, a, tall, wide]], |[x, w]| nn::conv2d(x, w, stride, padding));
            compare_with(against_cpu(), [[batch, a, 2, 3], [a, b, tall, wide]], |[x, w]| nn::conv_transpose2d(x, w, stride, padding));
        }
    }

    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn narrow_convolutions_agree_on_a_gpu() {
        for (a, b) in [(1, 1), (1, 3), (3, 1), (3, 3)] {
            compare_with(against_cpu(), [[5, a, 7, 7], [b, a, 4, 4]], |[x, w]| nn::conv2d(x, w, 2, 1));
            compare_with(against_cpu(), [[5, a, 3, 3], [a, b, 4, 4]], |[x, w]| nn::conv_transpose2d(x, w, 2, 1));
        }
    }

    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn long_sums_and_grids_of_two_rows() {
        // The weight gradient sums 70,000 terms. The products have more than 65,535 windows.
        compare_with(against_cpu(), [[1, 2, 260, 271], [3, 2, 3, 3]], |[x, w]| nn::conv2d(x, w, 1, 1));
        // A channel has several parts. At slope 1 no value can fall on the other side of a kink.
        compare_with(against_cpu(), [[37, 3, 45, 47], [3, 1, 1, 1], [3, 1, 1, 1]], |[x, gamma, beta]| {
            nn::batch_norm_leaky_relu(x + 100.0, gamma.flatten(0, 3), beta.flatten(0, 3), 1.0)
        });
        // Three stages, and more than 65,535 workgroups of one thread a number.
        let (x, host) = normals("long", 17_000_001, &open(gpu()));
        let halved = nn::leaky_relu(x.abs().neg().reshape([1, 1, 1, host.len()]), 0.5).flatten(0, 3);
        assert_close(&[2.0 * Point::from_iter([halved]).norm() / dot(&host, &host).sqrt()], &[1.0], 1e-6);
    }

    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn padding_beyond_the_kernel_gives_zeros() {
        compare([[3, 2, 4, 5], [5, 2, 2, 2]], |[x, w]| nn::conv2d(x, w, 2, 3));
    }
}
