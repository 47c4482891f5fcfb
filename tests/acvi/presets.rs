//! Every preset on a GPU, against the CPU.

use std::process::Output;

use crate::support::{Scratch, json_of, project_file};

/// What keeps a software device from taking minutes for an update.
fn shrinking(preset: &str) -> &'static str {
    match preset {
        "residual" => "--set batch=2",
        "tutorial" | "mlp" => "--set batch=4",
        _ => "--set batch=8 --set model.width=4",
    }
}

/// The losses of five updates are the CPU's, and a resumed run ends on the same bits. `on_gpu` runs a command there.
pub fn check_all(scratch: &Scratch, is_shrunk: bool, on_gpu: impl Fn(&str) -> Output) {
    let files = glob::glob(project_file("configs/*.toml").to_str().unwrap()).unwrap();
    let presets: Vec<String> = files.map(|file| file.unwrap().file_stem().unwrap().display().to_string()).collect();
    assert!(presets.len() >= 17);
    let mut apart = Vec::new();
    for preset in presets {
        let sizes = if is_shrunk { shrinking(&preset) } else { "" };
        let settings = "--set data.source=mnist-sample --set eval.every=0 --set log.every=1 --set checkpoint.every=3";
        let train = format!("train {preset} {sizes} {settings} --set updates=5");
        let [cpu, gpu] = ["cpu", "gpu"].map(|device| format!("{preset}-{device}"));
        scratch.json(&format!("{train} --out {cpu}"));
        json_of(&on_gpu(&format!("{train} --out {gpu} --json")));
        let losses = |run: &str| {
            let lines = scratch.metrics(run).into_iter();
            lines
                .flat_map(|line| ["discriminator_loss", "generator_loss"].map(|key| line[key].as_f64().unwrap()))
                .collect::<Vec<_>>()
        };
        assert_eq!([losses(&cpu).len(), losses(&gpu).len()], [10; 2]);
        let errors =
            losses(&cpu).into_iter().zip(losses(&gpu)).map(|(cpu, gpu)| (cpu - gpu).abs() / cpu.abs().max(1.0));
        let errors: Vec<f64> = errors.collect();
        println!("{preset}: {:?}", errors.iter().map(|e| format!("{e:.0e}")).collect::<Vec<_>>());
        apart.extend(errors.iter().any(|error| *error > 1e-4).then_some(preset));

        let straight = scratch.state(&gpu);
        let newest = scratch.names_in(&format!("{gpu}/checkpoints")).pop().unwrap();
        std::fs::remove_file(scratch.path(&format!("{gpu}/checkpoints/{newest}"))).unwrap();
        assert!(scratch.state(&gpu) != straight);
        json_of(&on_gpu(&format!("resume {gpu} --json")));
        assert!(scratch.state(&gpu) == straight, "{gpu} differs when it is resumed");
    }
    assert!(apart.is_empty(), "{apart:?}");
}

mod external_gpu {
    use super::*;
    use crate::support::gpu;

    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn every_preset_follows_the_cpu_and_resumes_exactly() {
        let (scratch, info) = (Scratch::new(), gpu().open().unwrap().1);
        let is_software = !info.hardware_gpu || info.description.contains("Mock");
        check_all(&scratch, is_software, |line| scratch.run(&format!("{line} --device $GPU")));
    }
}
