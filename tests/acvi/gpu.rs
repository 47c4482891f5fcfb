//! The wgpu path, which runs on any adapter, a software one included.

use crate::runs::HALF_SPACES;
use crate::support::formats::idx;
use crate::support::{Scratch, distance, stderr};

/// Trains from one seed on the CPU and on `device`, and also moves a run between them.
pub fn check_follows_cpu(device: &str) {
    let scratch = Scratch::with_config(HALF_SPACES);
    for method in ["gda", "pi-acvi"] {
        let train = format!(
            "train tiny.toml --set model.width=1 --set method.name={method} --set method.first_inner_steps=2 --set method.inner_steps=2"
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
    let without_driver = |device: &str| {
        let mut command = scratch.command(&format!("bench tiny.toml --updates 1 --device {device}"));
        command
            .env("VK_ICD_FILENAMES", "absent.json")
            .env("VK_DRIVER_FILES", "absent.json")
            .env("CUDA_VISIBLE_DEVICES", "")
            .output()
            .unwrap()
    };
    if cfg!(target_os = "linux") {
        let auto = without_driver("auto");
        assert!(
            auto.status.success()
                && stderr(&auto)
                    .lines()
                    .any(|line| line.starts_with("device: cpu") && line.contains("no usable hardware GPU"))
        );
    }
    crate::support::assert_error(&without_driver("gpu:9"), 2, &["no device gpu:9", "cpu"]);
}

mod external {
    use acvi::constraint::{HalfSpaces, Projection, Set};
    use acvi::device::{DeviceChoice, read, upload};

    use super::*;
    use crate::support::assert_close;

    #[test]
    #[ignore = "needs a Vulkan driver"]
    fn wgpu_matches_pytorch() {
        crate::parity::check(&DeviceChoice::Gpu(0).open().unwrap().0);
    }

    #[test]
    #[ignore = "needs a Vulkan driver"]
    fn wgpu_follows_the_cpu_and_resumes_its_runs() {
        check_follows_cpu("gpu");
    }

    #[test]
    #[ignore = "needs a Vulkan driver"]
    fn every_set_steps_on_wgpu_as_on_the_cpu() {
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
            assert_close(&iterate("gpu"), &iterate("cpu"), 2e-4);
        }
        let fid = |device: &str| {
            scratch.json(&format!("eval gda-cpu --samples 300 --device {device}"))["fid"].as_f64().unwrap()
        };
        assert_close(&[fid("gpu") / fid("cpu")], &[1.0], 1e-3);
    }

    #[test]
    #[ignore = "needs a Vulkan driver"]
    fn rows_larger_than_a_buffer_project_as_on_the_cpu() {
        let size = 700_001;
        let set = HalfSpaces::random(0, "large", 100, size, Projection::Exact).unwrap();
        let x = acvi::Stream::new(0, "point", 0).normals(size);
        let [cpu, gpu] = [DeviceChoice::Cpu, DeviceChoice::Gpu(0)]
            .map(|choice| read::<f64, 1>(&set.project(upload(x.clone(), [size], &choice.open().unwrap().0)).unwrap()));
        assert!(distance(&cpu, &x.iter().map(|&value| value.into()).collect::<Vec<_>>()) > 1.0);
        assert!(distance(&cpu, &gpu) < 1e-3);
    }

    #[test]
    #[ignore = "needs a Vulkan driver"]
    fn updates_read_back_no_weights() {
        let scratch = Scratch::with_config(HALF_SPACES);
        let traffic = |more: &str| {
            scratch.json(&format!("bench tiny.toml --device gpu --updates 4 --warm-up 2 {more}"))["traffic"].clone()
        };
        let inner = traffic("--set method.inner_steps=100");
        assert_eq!(inner["read_backs"], 0);
        // Two batches of latents and one of indices.
        assert_eq!(inner["bytes_uploaded"], 4 * (2 * 6 * 128 * 4 + 6 * 4));
        let projected = traffic("--set method.name=gda");
        assert_eq!((&projected["read_backs"], &projected["numbers_read"]), (&(4 * 2).into(), &(4 * 2 * 10).into()));
    }
}
