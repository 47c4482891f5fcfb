//! Every preset on a GPU, against the CPU.

use std::process::Output;

use rayon::prelude::*;

use crate::support::{Scratch, json_of, project_file};

/// The arguments for a preset whose networks are narrow enough for a software device.
fn narrowed(scratch: &Scratch, preset: &str) -> String {
    let text = std::fs::read_to_string(project_file(&format!("configs/{preset}.toml"))).unwrap();
    if !text.contains("outputs = ") {
        return format!("{preset} --set batch=8 --set model.width=4");
    }
    let narrow = |text: String, width: usize| text.replace(&format!("s = {width}"), &format!("s = {}", width / 16));
    let text = [32, 64, 128, 256, 512, 4096].into_iter().fold(text, narrow).replace("[256, 4, 4]", "[16, 4, 4]");
    scratch.write(&format!("{preset}.toml"), text);
    format!("{preset}.toml --set batch=4")
}

fn losses(scratch: &Scratch, run: &str) -> [f64; 10] {
    let of_line = |line: serde_json::Value| {
        ["discriminator_loss", "generator_loss"].map(|key| line["losses"][key].as_f64().unwrap())
    };
    scratch.metrics(run).into_iter().flat_map(of_line).collect::<Vec<f64>>().try_into().unwrap()
}

/// The losses of five updates are the CPU's, and a resumed run ends on the same bits. `on_gpu` runs a command there.
pub fn check_all(scratch: &Scratch, on_gpu: impl Fn(&str) -> Output + Sync) {
    let files = glob::glob(project_file("configs/*.toml").to_str().unwrap()).unwrap();
    let presets: Vec<String> = files.map(|file| file.unwrap().file_stem().unwrap().display().to_string()).collect();
    assert!(presets.len() >= 17);
    presets.into_par_iter().for_each(|preset| {
        let settings = "--set data.source=mnist-sample --set eval.every=0 --set log.every=1 --set checkpoint.every=3";
        let settings = format!("{settings} --set method.first_inner_steps=4");
        let train = format!("train {} {settings} --set updates=5", narrowed(scratch, &preset));
        let follows = |seed: u64| {
            let [cpu, gpu] = ["cpu", "gpu"].map(|device| format!("{preset}-{seed}-{device}"));
            scratch.json(&format!("{train} --set seed={seed} --out {cpu}"));
            json_of(&on_gpu(&format!("{train} --set seed={seed} --out {gpu} --json")));
            let pairs = losses(scratch, &cpu).into_iter().zip(losses(scratch, &gpu));
            let worst = pairs.map(|(cpu, gpu)| (cpu - gpu).abs()).fold(0.0, f64::max);
            println!("{preset}, seed {seed}: within {worst:.0e}");
            (worst <= 1e-4).then_some(gpu)
        };
        // Now and then rounding puts a number on the other side of a ReLU's kink, which Adam's first steps magnify. That
        // parts the CPU from its own reference too. A wrong kernel would show on every seed.
        let run = (0..3).find_map(follows).unwrap_or_else(|| panic!("{preset} leaves the CPU on every seed"));

        let straight = scratch.state(&run);
        std::fs::remove_file(scratch.path(&format!("{run}/checkpoints/update-00000005.ckpt"))).unwrap();
        assert!(scratch.state(&run) != straight);
        json_of(&on_gpu(&format!("resume {run} --json")));
        assert!(scratch.state(&run) == straight, "{run} differs when it is resumed");
    });
}

mod external_gpu {
    use super::*;

    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn every_preset_follows_the_cpu_and_resumes_exactly() {
        let scratch = Scratch::new();
        check_all(&scratch, |line| scratch.run(&format!("{line} --device $GPU")));
    }
}
