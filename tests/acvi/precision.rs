//! Training in bf16. The `half` crate, as Burn exports it, does the independent rounding.

use acvi::burn::tensor::{Tensor, bf16};
use acvi::device::{DeviceChoice, read, upload};
use acvi::nn::Network;
use acvi::train::{Config, plan};

use crate::durability::unpack;
use crate::layers::EVERY_LAYER;
use crate::runs::{HALF_SPACES, check_resumes};
use crate::support::{Scratch, assert_close, assert_has, distance, stderr};

const BF16: &str = "--set model.precision=bf16";
const NO_INSTRUCTION: &str = "no bf16 instruction";
/// The outputs of a generator of the smallest images.
const PIXELS: usize = 64;

fn generator(latent: usize, layers: &str) -> Network {
    let model = format!("model={{ precision = 'bf16', latent = {latent}, generator = [{layers}, 'reshape'] }}");
    plan(&Config::load("unconstrained", &[model, "data.shape=[1,8,8]".into()]).unwrap()).unwrap().generator_layers
}

fn rounded(value: f32) -> f32 {
    bf16::from_f32(value).to_f32()
}

fn check_rounding(choice: DeviceChoice) {
    let ties = [0x3f80_8000, 0x3f81_8000, 0xbf80_8000, 0x3f80_8001, 0x3f80_7fff, 0x3fff_ffff, 0x7f00_1234];
    let mut values = acvi::Stream::new(0, "values", 0).normals(100);
    values.extend(ties.map(f32::from_bits).into_iter().chain([2.0_f32.powi(-56)]));
    let wanted: Vec<f32> = values.iter().copied().map(rounded).chain([0.0, 0.0]).collect();
    // Plain rounding would carry the last into a zero.
    values.extend([1e-17, -1e-40, f32::from_bits(0x7fff_ffff)]);

    let (device, count) = (choice.open().unwrap().0, values.len());
    let ones = upload(vec![1.0_f32; PIXELS], [PIXELS], &device);
    let copies =
        generator(1, "{ kind = 'linear', bias = false }").forward(&[ones], upload(values, [count, 1, 1, 1], &device));
    let ours: Vec<f32> = read(&copies).into_iter().step_by(PIXELS).collect();
    assert_eq!(ours[..count - 1], wanted);
    assert!(ours[count - 1].is_nan());
}

#[test]
fn factors_are_rounded_to_nearest_with_ties_to_even() {
    check_rounding(DeviceChoice::Cpu);
}

#[test]
fn a_network_in_bf16_takes_doubles_too() {
    let device = DeviceChoice::Cpu.open().unwrap().0;
    let input: Tensor<4> = upload(vec![1.001_f64], [1; 4], &device).autodiff().require_grad();
    let ones = upload(vec![1.0_f64; PIXELS], [PIXELS], &device);
    let output = generator(1, "{ kind = 'linear', bias = false }").forward(&[ones], input.clone());
    assert_eq!(read::<f64, 4>(&output), [1.0; PIXELS]);
    assert_eq!(read::<f64, 4>(&input.grad(&output.sum().backward()).unwrap()), [PIXELS as f64]);
}

#[test]
fn runs_resume_exactly_and_keep_their_precision() {
    check_resumes(&Scratch::with_photos(EVERY_LAYER), &format!("{BF16} --set method.name=eg"));
    let scratch = Scratch::with_config(HALF_SPACES);
    check_resumes(&scratch, BF16);
    scratch.json("train tiny.toml --out single");
    assert_ne!(scratch.state("single")["x/1"], scratch.state("straight")["x/1"]);
    scratch.write("broken/config.toml", scratch.text("broken/config.toml").replace("\"bf16\"", "\"f32\""));
    scratch.refused("resume broken --updates 40", &["`model.precision`"]);
    scratch.refused("train tiny.toml --set model.precision=f16", &["precision", "bf16"]);
}

/// What a command says when it may not use the instruction.
fn in_plain_code(scratch: &Scratch, line: &str) -> String {
    let output = scratch.command(line).env("ACVI_PLAIN_BF16", "1").output().unwrap();
    assert!(output.status.success(), "{}", stderr(&output));
    stderr(&output)
}

#[test]
fn plain_code_is_announced() {
    let scratch = Scratch::with_config("");
    for line in [&format!("train tiny.toml {BF16} --out run"), "resume run --updates 31"] {
        assert_has(&in_plain_code(&scratch, line), &[NO_INSTRUCTION]);
    }
    assert!(!in_plain_code(&scratch, "train tiny.toml --out single").contains(NO_INSTRUCTION));
}

#[test]
#[ignore = "needs a processor with AVX512-BF16"]
fn plain_code_agrees_with_the_instruction() {
    let (scratch, train) = (Scratch::with_config(HALF_SPACES), format!("train tiny.toml {BF16} --set model.width=9"));
    assert!(!scratch.notices(&format!("{train} --out native")).contains(NO_INSTRUCTION));
    in_plain_code(&scratch, &format!("{train} --out plain"));
    assert!(scratch.state("native") == scratch.state("plain"));
}

#[test]
fn a_stored_run_in_bf16_opens() {
    let scratch = Scratch::new();
    unpack(&scratch, "bf16-run-format-1.zip");
    scratch.json("resume run --data photos");
    scratch.json("sample run --count 5 --out now.npy");
    let values = |name: &str| scratch.samples(name).1.into_iter().map(f64::from).collect::<Vec<_>>();
    assert_close(&values("now.npy"), &values("expected.npy"), 1e-5);
}

#[cfg(feature = "ndarray")]
mod products {
    use acvi::burn::tensor::Device;
    use acvi::{Stream, nn};
    use proptest::prelude::*;

    use super::*;
    use crate::kernels::{channels, open, windows};
    use crate::support::seeded;

    /// Numbers that round to small whole ones. Their sums are exact in any order, so results can be compared exactly.
    fn near_whole(stream: &mut Stream, shape: [usize; 4]) -> (Vec<f32>, [usize; 4]) {
        let mut draw = |_| (stream.uniform(-9.0, 9.0).round() * stream.uniform(0.999, 1.001)) as f32;
        ((0..shape.iter().product()).map(&mut draw).collect(), shape)
    }

    fn round(x: &Tensor<4>) -> Tensor<4> {
        upload(read(x).into_iter().map(rounded).collect(), x.dims(), &x.device().without_autodiff())
    }

    fn tracked(x: Tensor<4>) -> Tensor<4> {
        x.autodiff().require_grad()
    }

    /// A convolution and a linear layer on `tested`, against f32 layers on `trusted` whose every factor is rounded here.
    pub fn check(
        [tested, trusted]: [DeviceChoice; 2],
        shape @ [batch, inputs, height, width]: [usize; 4],
        outputs: usize,
        (tall, wide, stride, padding): (usize, usize, usize, usize),
        is_transposed: bool,
    ) {
        let (kind, convolve, weight_shape) = match is_transposed {
            true => ("conv-transpose", nn::conv_transpose2d as fn(_, _, _, _) -> _, [inputs, outputs, tall, wide]),
            false => ("conv", nn::conv2d as _, [outputs, inputs, tall, wide]),
        };
        let layers = format!(
            "{{ kind = 'reshape', shape = [{inputs}, {height}, {width}] }}, {{ kind = '{kind}', outputs = {outputs}, \
             kernel = [{tall}, {wide}], stride = {stride}, padding = {padding}, bias = false }}, 'flatten', \
             {{ kind = 'linear', bias = false }}"
        );
        let network = generator(inputs * height * width, &layers);
        let (hidden, mut stream) = (network.summary()[2].output[0], Stream::new(0, "products", 0));
        let drawn = [shape, weight_shape, [PIXELS, hidden, 1, 1], [batch, PIXELS, 1, 1]]
            .map(|shape| near_whole(&mut stream, shape));
        let on = |device: Device| drawn.clone().map(|(values, shape)| upload(values, shape, &device));

        let [x, first, second, weighting] = on(open(tested));
        let leaves = [x, first, second].map(tracked);
        let parameters = [1, 2].map(|index| leaves[index].clone().flatten(0, 3));
        let output = network.forward(&parameters, leaves[0].clone().reshape([batch, inputs * height * width, 1, 1]));
        let gradients = (output.clone().reshape(weighting.dims()) * weighting).sum().backward();
        let ours = leaves.iter().map(|leaf| leaf.grad(&gradients).unwrap()).chain([output]);

        let [x, first, second, weighting] = on(open(trusted)).map(|factor| round(&factor));
        let [x, first, second] = [x, first, second].map(tracked);
        let between: Tensor<4> = convolve(x.clone(), first.clone(), stride, padding);
        let flat = tracked(round(&between).reshape([batch, hidden, 1, 1]));
        let output = nn::conv2d(flat.clone(), second.clone(), 1, 0);
        let late = (output.clone() * weighting).sum().backward();
        let early = (between.clone() * round(&flat.grad(&late).unwrap()).reshape(between.dims())).sum().backward();
        let wanted = [x.grad(&early), first.grad(&early), second.grad(&late), Some(output)];
        for (ours, wanted) in ours.zip(wanted) {
            assert_close(&read(&ours), &read(&wanted.unwrap()), 0.0);
        }
    }

    proptest! {
        #![proptest_config(seeded(40))]

        #[test]
        fn on_odd_shapes(batch in 1..24_usize, inputs in channels(), outputs in channels(), side in 4..7_usize, window in windows(), is_transposed: bool) {
            let shape = if is_transposed { [batch, inputs, side - 3, 2] } else { [batch, inputs, side, 5] };
            check([DeviceChoice::Cpu, DeviceChoice::Ndarray], shape, outputs, window, is_transposed);
        }
    }

    #[test]
    fn at_the_papers_sizes() {
        check([DeviceChoice::Cpu; 2], [50, 128, 5, 5], 256, (4, 4, 2, 1), false);
        check([DeviceChoice::Cpu; 2], [50, 256, 3, 3], 128, (4, 4, 2, 0), true);
        check([DeviceChoice::Cpu; 2], [50, 1, 28, 28], 64, (4, 4, 2, 1), false);
    }

    #[test]
    fn on_the_reference_back_end() {
        check_rounding(DeviceChoice::Ndarray);
        check([DeviceChoice::Ndarray, DeviceChoice::Cpu], [5, 19, 5, 6], 7, (4, 4, 2, 1), false);
    }
}

mod external_gpu {
    use super::*;
    use crate::support::gpu;

    #[test]
    #[cfg(feature = "ndarray")]
    #[ignore = "needs a GPU or software Vulkan"]
    fn a_gpu_rounds_as_the_cpu_does() {
        check_rounding(gpu());
        for (inputs, outputs, is_transposed) in [(19, 7, false), (1, 33, false), (35, 18, true), (9, 3, true)] {
            let devices = [gpu(), DeviceChoice::Cpu];
            products::check(devices, [11, inputs, 5, 6], outputs, (4, 4, 2, 1), is_transposed);
        }
    }

    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn a_run_moves_to_a_gpu_and_resumes_exactly_there() {
        let scratch = Scratch::with_config("model.precision = 'bf16'");
        for (run, updates, device) in
            [("cpu", 6, "cpu"), ("moved", 3, "cpu"), ("gpu", 6, "$GPU"), ("resumed", 3, "$GPU")]
        {
            scratch.json(&format!("train tiny.toml --set updates={updates} --device {device} --out {run}"));
        }
        let weights = |run: &str| scratch.weights(run).into_values().flatten().collect::<Vec<f64>>();
        let travelled = distance(&weights("moved"), &weights("cpu"));
        for run in ["moved", "resumed"] {
            assert_has(&scratch.notices(&format!("resume {run} --updates 6 --device $GPU")), &[NO_INSTRUCTION]);
        }
        assert!(distance(&weights("moved"), &weights("cpu")) < 0.05 * travelled);
        assert!(scratch.state("resumed") == scratch.state("gpu"));
    }
}
