//! Training on a GPU, which may be a software adapter.

use crate::runs::HALF_SPACES;
use crate::support::formats::idx;
use crate::support::{Scratch, assert_error, distance, stderr};

/// Trains from one seed on the CPU and on `device`, and also moves a run between them.
pub fn check_follows_cpu(device: &str) {
    let scratch = Scratch::with_config(HALF_SPACES);
    for (method, more) in
        [("gda", ""), ("pi-acvi", ""), ("eg", "--set method.metric=adam --set method.extrapolate=opponents")]
    {
        let train = format!(
            "train tiny.toml {more} --set model.width=1 --set method.name={method} --set method.first_inner_steps=2 --set method.inner_steps=2"
        );
        scratch.json(&format!("{train} --set updates=6 --out {method}-cpu"));
        scratch.json(&format!("{train} --set updates=6 --out {method}-there --device {device}"));
        scratch.json(&format!("{train} --set updates=3 --out {method}-moved"));
        let weights =
            |run: &str| scratch.weights(&format!("{method}-{run}")).into_values().flatten().collect::<Vec<f64>>();
        let (cpu, half_way) = (weights("cpu"), weights("moved"));
        scratch.json(&format!("resume {method}-moved --updates 6 --device {device}"));
        for run in ["there", "moved"] {
            let (apart, travelled) = (distance(&weights(run), &cpu), distance(&half_way, &cpu));
            assert!(apart < 0.02 * travelled, "{method} {run}: {apart} apart after travelling {travelled}");
        }
    }
}

#[test]
fn images_beyond_the_first_buffer_are_drawn() {
    // A buffer holds 85,598 images. Every image of class 1 lies behind them, also without the held-out tenth.
    let (scratch, labels): (_, Vec<u8>) =
        (Scratch::new(), (0..100_000).map(|index| u8::from(index >= 96_000)).collect());
    let pixels: Vec<u8> = labels.iter().flat_map(|label| [255 * label; 784]).collect();
    scratch.write("data/images", idx(&[100_000, 28, 28], &pixels));
    scratch.write("data/labels", idx(&[100_000], &labels));
    assert_eq!(scratch.json("classifier train --data data --epochs 1 --out c.safetensors")["test_accuracy"], 1.0);
}

#[test]
fn without_a_driver_auto_takes_the_cpu_and_gpu_is_refused() {
    let scratch = Scratch::with_config("");
    let without_driver = |line: &str| {
        let drivers = ["VK_ICD_FILENAMES", "VK_DRIVER_FILES", "__EGL_VENDOR_LIBRARY_FILENAMES"];
        let mut command = scratch.command(line);
        command.envs(drivers.map(|key| (key, "absent.json"))).env("CUDA_VISIBLE_DEVICES", "").output().unwrap()
    };
    if cfg!(target_os = "linux") {
        let auto = without_driver("bench tiny.toml --updates 1 --device auto");
        let says_why = |line: &str| line.starts_with("device: cpu") && line.contains("no usable hardware GPU");
        assert!(auto.status.success() && stderr(&auto).lines().any(says_why));
        assert_error(&without_driver("devices --check"), 1, &["no GPU to check"]);
    }
    assert_error(&without_driver("bench tiny.toml --updates 1 --device gpu:9"), 2, &["no device gpu:9", "cpu"]);
}

#[cfg(feature = "wgpu")]
mod external_gpu {
    use crate::support::gpu;
    use std::sync::Arc;
    use std::sync::atomic::{AtomicU64, Ordering};

    use acvi::burn::tensor::{DType, Device, DeviceType, Tensor};
    use acvi::constraint::{Equalities, HalfSpaces, Intersection, L2Ball, Projection, Set};
    use acvi::device::{DeviceChoice, Traffic, read, upload};
    use acvi::game::Game;
    use acvi::train::{Config, train};
    use acvi::{Error, Progress};

    use super::*;
    use crate::support::{assert_close, json_of};

    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn a_gpu_matches_pytorch() {
        crate::parity::check(&gpu().open().unwrap().0);
    }

    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn a_gpu_follows_the_cpu_and_resumes_its_runs() {
        check_follows_cpu("$GPU");
    }

    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn twenty_kills_change_nothing_on_a_gpu() {
        crate::durability::check_twenty_kills("$GPU", 120);
    }

    /// A GPU runs a network as one chain, with both batches side by side. The CPU goes layer by layer.
    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn fused_networks_give_the_cpus_gradients() {
        let odd_layers = "model.discriminator = [
            { kind = 'tanh' }, { kind = 'conv', outputs = 6, kernel = 3, stride = 2 },
            { kind = 'leaky-relu', slope = -0.3 }, { kind = 'flatten' }, { kind = 'linear', outputs = 20 },
            { kind = 'batch-norm' }, { kind = 'gelu' }, { kind = 'linear' },
        ]";
        let cases = [
            &["batch=7", "model.conditional=true", "model.loss=hinge"][..],
            &["batch=12", "model.conditional=true", "model.joint_batches=true", "model.loss=wasserstein"],
            &["batch=150", odd_layers],
            &["batch=5", "model.contrast_weight=20"],
        ];
        for case in cases {
            let settings: Vec<String> = ["model.width=3"].iter().chain(case).map(|&setting| setting.into()).collect();
            let config = Config::load("quickstart", &settings).unwrap();
            let [cpu, gpu] = [DeviceChoice::Cpu, gpu()].map(|choice| {
                let game = acvi::train::game(&config, &choice.open().unwrap().0, &()).unwrap();
                let gradients = [0, 1].map(|player| read::<f64, 1>(&game.gradient(player, &game.start(), 0)));
                (gradients, game.diagnostics().into_values().collect::<Vec<f64>>())
            });
            assert_close(&gpu.1, &cpu.1, 1e-5);
            for (got, wanted) in gpu.0.iter().zip(&cpu.0) {
                assert_close(
                    got,
                    wanted,
                    1e-3 * wanted.iter().fold(0.0_f64, |largest, value| largest.max(value.abs())),
                );
            }
        }
    }

    /// Each is one entry of `constraints`, or several, that the first updates break.
    const BALL: &str = "{ kind = 'l2-ball', radius = 3 }";
    const SIMPLEX: &str = "{ kind = 'simplex', player = 'generator', min = -0.02, total = 50 }";
    const ROWS: &str = "{ kind = 'random-halfspaces', count = 100 }";
    const INTERSECTION: &str = "{ kind = 'l2-ball', radius = 6 }, { kind = 'box', min = -0.5, max = 0.5 }";
    const INK: &str = "{ kind = 'mean-ink', max = 0.001 }";

    /// Interrupts a run after its second update, which spares it the closing grid of samples.
    #[derive(Default)]
    struct TwoUpdates(AtomicU64);

    impl Progress for TwoUpdates {
        fn advance(&self, task: &str, done: u64, _: u64) {
            self.0.store(if task == "training" { done } else { 0 }, Ordering::Relaxed);
        }

        fn interrupted(&self) -> bool {
            self.0.load(Ordering::Relaxed) == 2
        }
    }

    /// The weights after two plain steps at width 16, without the delivery that would repair them.
    fn raw_iterate(scratch: &Scratch, sets: &str, device: DeviceChoice) -> Vec<f64> {
        let settings = "seed = 1\nbatch = 6\ndata.source = 'mnist-sample'\nmodel.width = 16\neval.every = 0";
        let method = "method = { name = 'gda', stepper = 'plain', lr = 1e-3 }";
        let file = scratch.write("wide.toml", format!("{settings}\n{method}\nconstraints = [{sets}]"));
        let config = Config::load(file.to_str().unwrap(), &[]).unwrap();
        let outcome = train(&config, &scratch.path("run"), &device.open().unwrap().0, &TwoUpdates::default());
        assert!(matches!(outcome, Err(Error::Interrupted)), "{outcome:?}");
        let state = scratch.state("run");
        std::fs::remove_dir_all(scratch.path("run")).unwrap();
        let weights = ["x/0", "x/1"].map(|name| bytemuck::pod_collect_to_vec::<u8, f32>(&state[name]));
        weights.concat().into_iter().map(f64::from).collect()
    }

    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn the_raw_iterate_follows_the_cpu_under_every_set() {
        let scratch = Scratch::new();
        let row = |phase: f64| {
            (0..147_456).map(|at| format!("{:.2},", (0.37 * f64::from(at) + phase).sin())).collect::<String>()
        };
        scratch.write(
            "rows.csv",
            format!("{}-40\n{}-50\n{}-60\n", row(0.0), row(1.0).replace("0.9", "0.1"), row(2.0).replace("0.8", "0.2")),
        );
        let free = raw_iterate(&scratch, "", DeviceChoice::Cpu);
        let matrix: Vec<Vec<u8>> = (0..32).map(|i| (0..32).map(|j| u8::from(i == j) * (1 + i % 3)).collect()).collect();
        let ellipsoid = format!("{{ kind = 'ellipsoid', parameters = 'g.7.weight', matrix = {matrix:?} }}");
        let sets = [
            "{ kind = 'random-halfspaces', count = 100, rows = 'template' }",
            "{ kind = 'random-halfspaces', count = 1 }",
            "{ kind = 'random-halfspaces', count = 3 }",
            ROWS,
            "{ kind = 'halfspaces', parameters = 'g.0.weight', file = 'rows.csv' }",
            "{ kind = 'equalities', parameters = 'g.0.weight', file = 'rows.csv' }",
            "{ kind = 'box', min = -0.02, max = 0.5 }",
            BALL,
            "{ kind = 'l1-ball', radius = 900 }",
            "{ kind = 'p-ball', parameters = 'g.7.weight', p = 3, radius = 1 }",
            &ellipsoid,
            "{ kind = 'spectral-norm', max = 0.5 }",
            SIMPLEX,
            INTERSECTION,
        ];
        for sets in sets {
            let [cpu, gpu] = [DeviceChoice::Cpu, gpu()].map(|device| raw_iterate(&scratch, sets, device));
            let (apart, moved_by_the_set) = (distance(&cpu, &gpu), distance(&cpu, &free));
            assert!(apart < 1e-3 && apart < 0.01 * moved_by_the_set, "{sets}: {apart} apart, of {moved_by_the_set}");
        }
    }

    /// Without a floor under Adam's divisors, they part by several percent.
    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn a_gpu_follows_the_cpu_in_adams_metric_under_half_spaces() {
        let scratch = Scratch::with_config(&format!("constraints = [{ROWS}]"));
        let [cpu, gpu] = [("here", "cpu"), ("there", "$GPU")].map(|(run, device)| {
            let sizes = "--set model.width=4 --set updates=6 --set method.name=gda";
            scratch.json(&format!("train tiny.toml {sizes} --device {device} --out {run}"));
            scratch.weights(run).into_values().flatten().collect::<Vec<f64>>()
        });
        assert_close(&gpu, &cpu, 1e-4);
    }

    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn repeated_and_resumed_runs_end_on_the_same_bits() {
        let cases = [("gda", BALL), ("gda", SIMPLEX), ("pi-acvi", ROWS), ("eg", INTERSECTION), ("cgm", INK)];
        for (method, sets) in cases {
            let scratch = Scratch::with_config(&format!("constraints = [{sets}]"));
            let train = format!(
                "train tiny.toml --device $GPU --set data.reweight=false --set model.width=4 --set method.name={method} --set method.first_inner_steps=2 --set method.inner_steps=2"
            );
            // More threads than cores, so that workgroups end in another order each time.
            for (run, updates, threads) in [("straight", 6, "2"), ("again", 6, "5"), ("resumed", 3, "3")] {
                let mut command = scratch.command(&format!("{train} --set updates={updates} --out {run} --json"));
                json_of(&command.env("LP_NUM_THREADS", threads).output().unwrap());
            }
            assert!(scratch.state("resumed") != scratch.state("straight"));
            scratch.json("resume resumed --updates 6 --device $GPU");
            for run in ["again", "resumed"] {
                assert!(scratch.state(run) == scratch.state("straight"), "{run} differs under {sets}");
                assert_eq!(scratch.metrics(run).last(), scratch.metrics("straight").last());
            }
        }
    }

    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn a_sample_is_the_same_whatever_the_count() {
        let scratch = Scratch::with_config("");
        scratch.json("train tiny.toml --set model.width=16 --set updates=1 --out run");
        let [few, many] = [3, 260].map(|count| {
            scratch.json(&format!("sample run --count {count} --out samples.npy --device $GPU"));
            let file = scratch.read("samples.npy");
            file[file.len() - count * 784 * 4..][..3 * 784 * 4].to_vec()
        });
        assert!(few == many);
    }

    /// A set that stands for a GPU without f64.
    struct SinglePrecision(L2Ball);

    impl Set for SinglePrecision {
        fn violation(&self, x: &Tensor<1>) -> f64 {
            assert!(x.dtype() == DType::F32 || x.device() == Device::flex());
            self.0.violation(x)
        }

        fn project(&self, x: Tensor<1>) -> acvi::Result<Tensor<1>> {
            self.0.project(x)
        }
    }

    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn exact_work_moves_to_the_cpu() {
        let (device, size) = (gpu().open().unwrap().0, 5001);
        let x = upload(vec![1.0_f32; size], [size], &device);
        let plane = (vec![1.0; size], [1.0]);
        let sets: [Arc<dyn Set>; 2] = [
            Arc::new(HalfSpaces::new(&plane.0, &plane.1, Projection::Exact).unwrap()),
            Arc::new(Equalities::new(&plane.0, &plane.1).unwrap()),
        ];
        for set in &sets {
            Traffic::take();
            let inside = set.project_inside(x.clone()).unwrap();
            // Only the result goes to the GPU, in f32: no row does, in either precision.
            assert_eq!(Traffic::take().bytes_uploaded, 4 * size as u64);
            assert!(inside.device() == device && inside.dtype() == DType::F32);
            assert_close(&read(&inside), &vec![1.0 / size as f64; size], 1e-8);
        }
        let ball = Arc::new(SinglePrecision(L2Ball::new(1.0).unwrap()));
        let both = Intersection::new(vec![ball, sets[0].clone()], &x).unwrap();
        assert!(both.violation(&both.project_inside(x).unwrap()) <= 1e-6);
    }

    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn the_adapters_of_wgpu_are_those_that_burn_finds() {
        let listed = acvi::device::available().into_iter().filter(|device| device.name.starts_with("gpu"));
        let opened: Vec<_> =
            listed.map(|info| (info.name.parse::<DeviceChoice>().unwrap().open().unwrap().0, info)).collect();
        let burns = Device::enumerate(DeviceType::Wgpu).into_vec();
        assert!(!opened.is_empty() && opened.len() == burns.len());
        for (device, info) in opened {
            assert!(burns.contains(&device) && info.description.starts_with(&device.identity().unwrap().name));
        }
    }

    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn every_set_steps_on_a_gpu_as_on_the_cpu() {
        let scratch = Scratch::with_config(
            "constraints = [
                { kind = 'box', parameters = 'g.0.weight', min = -0.05, max = 0.05 },
                { kind = 'l2-ball', parameters = 'g.3.weight', radius = 0.5 },
                { kind = 'random-halfspaces', parameters = 'g.[47].weight', rows = 'template' },
                { kind = 'spectral-norm', parameters = 'd.2.weight', max = 0.4 },
                { kind = 'random-halfspaces', parameters = 'd.[358].*', count = 7 },
            ]",
        );
        for method in ["gda", "i-acvi", "cgm"] {
            let train = format!(
                "train tiny.toml --set model.width=1 --set updates=3 --set method.first_inner_steps=1 --set method.stepper=plain --set method.name={method}"
            );
            let iterate = |device: &str| {
                scratch.json(&format!("{train} --out {method}-{device} --device {device}"));
                let state = scratch.state(&format!("{method}-{device}")).into_values().flatten().collect::<Vec<u8>>();
                bytemuck::pod_collect_to_vec::<u8, f32>(&state).into_iter().map(f64::from).collect::<Vec<_>>()
            };
            assert_close(&iterate("$GPU"), &iterate("cpu"), 2e-4);
        }
        let fid = |device: &str| {
            scratch.json(&format!("eval gda-cpu --samples 300 --device {device}"))["fid"].as_f64().unwrap()
        };
        assert_close(&[fid("$GPU") / fid("cpu")], &[1.0], 1e-3);
    }

    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn rows_larger_than_a_buffer_project_as_on_the_cpu() {
        let size = 700_001;
        let set = HalfSpaces::random(0, "large", 100, size, Projection::Exact).unwrap();
        let x = acvi::Stream::new(0, "point", 0).normals(size);
        let [cpu, gpu] = [DeviceChoice::Cpu, gpu()]
            .map(|choice| read::<f64, 1>(&set.project(upload(x.clone(), [size], &choice.open().unwrap().0)).unwrap()));
        assert!(distance(&cpu, &x.iter().map(|&value| value.into()).collect::<Vec<_>>()) > 1.0);
        assert!(distance(&cpu, &gpu) < 1e-3);
    }
}
