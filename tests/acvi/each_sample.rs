//! Runs under constraints on each sample: what they deliver, store and refuse.

use serde_json::Value;

use crate::each_sample_layer::cases;
use crate::runs::{GAN_METHODS, check_resumes};
use crate::support::formats::{digits, grey, idx, npy_f64, picture};
use crate::support::{Scratch, assert_close, assert_has, dot, project_file};

pub const INK: &str = "{ name = 'ink', kind = 'mean-ink', on = 'each-sample', max = 0.098 }";

fn drawn(scratch: &Scratch, arguments: &str) -> Vec<Vec<f64>> {
    scratch.json(&format!("sample {arguments} --out drawn.npy"));
    let (shape, pixels) = scratch.samples("drawn.npy");
    pixels.chunks(pixels.len() / shape[0] as usize).map(|image| image.iter().map(|&x| x.into()).collect()).collect()
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// How many of the first digits have more ink than [`INK`] allows.
fn heavy_digits(count: usize) -> usize {
    let ink = |image: &[u8]| image.iter().map(|&pixel| f64::from(pixel)).sum::<f64>() / (255.0 * 784.0);
    digits(count).0.chunks(784).filter(|image| ink(image) > 0.098).count()
}

#[test]
fn every_method_keeps_them_beside_constraints_on_weights() {
    let (scratch, all) = (Scratch::with_photos(""), cases(378, 42).pop().unwrap());
    let constraints =
        format!("constraints = [{} {{ kind = 'box', min = -0.1, max = 0.3 }}]", all.constraints(&scratch));
    scratch.write("tiny.toml", scratch.text("tiny.toml") + &constraints);
    for method in GAN_METHODS {
        scratch.json(&format!("train tiny.toml --set method.name={method} --set updates=10 --out {method}"));
        drawn(&scratch, &format!("{method} --count 20")).iter().for_each(|image| all.assert_holds(image));
        assert!(scratch.weights(method)["g.0.weight"].iter().all(|weight| (-0.1..=0.3).contains(weight)));
    }
    check_resumes(&scratch, "");
}

#[test]
fn the_presets_keep_their_constraints_without_any_file() {
    let scratch = Scratch::with_config("");
    let small = "--set data.source=digits.idx --set model.width=2 --set updates=3 --set eval.every=0";
    scratch.json(&format!("train ink-budget {small} --out ink"));
    let small = format!("{small} --set method.horizon=5");
    assert!(drawn(&scratch, "ink --count 300").iter().all(|image| (0.0979..=0.098).contains(&mean(image))));

    scratch.json(&format!("train framed {small} --out framed"));
    scratch.json("resume framed --updates 5");
    let laws: [fn(f64, f64) -> f64; 4] =
        [|y, x| (y - 13.5) * (x - 13.5), |_, x| 0.5 - x % 2.0, |y, _| 0.5 - y % 2.0, |y, x| 0.5 - (x + y) % 2.0];
    let laws = laws.map(|law| (0..784).map(|at| law(f64::from(at / 28), f64::from(at % 28))).collect::<Vec<_>>());
    for image in drawn(&scratch, "framed --count 300") {
        assert!(laws.iter().all(|law| dot(law, &image).abs() <= 1e-5 * dot(law, law).sqrt()));
        let is_border = |at: usize| [at / 28, at % 28].iter().any(|place| matches!(place, 0 | 27));
        assert!((0..784).all(|at| (image[at] == 0.0) == is_border(at)));
    }
    // As a file, a preset finds the same files beside it.
    let file = project_file("configs/framed.toml");
    scratch.json(&format!("train {} {small} --out copied", file.to_str().unwrap().replace(' ', "␣")));
    scratch.json("resume copied --updates 5");
    assert!(scratch.state("copied") == scratch.state("framed"));
}

#[test]
fn a_conserved_total_and_a_masks_ink_hold_in_colour() {
    let scratch = Scratch::with_photos(
        "constraints = [{ kind = 'mean-ink', on = 'each-sample', min = 0.3, max = 0.3 },
                        { kind = 'mask-ink', on = 'each-sample', file = 'top.png', min = 0.9 }]",
    );
    let top = image::GrayImage::from_fn(14, 9, |_, y| [if y < 2 { 255 } else { 0 }].into());
    scratch.write("top.png", picture(top, image::ImageFormat::Png));
    scratch.json("train tiny.toml --set updates=3 --out run");
    for image in drawn(&scratch, "run") {
        assert!((mean(&image) - 0.3).abs() < 1e-7 && (0.9..0.9001).contains(&mean(&image[..2 * 14 * 3])));
    }
}

#[test]
fn sets_without_an_inside_are_served() {
    let opposite = format!("kind = 'halfspaces', a = [{:?}, {:?}], b = [100, -100]", [1; 784], [-1; 784]);
    for (entry, total) in
        [(&*opposite, 100.0), ("kind = 'mean-ink', max = 0", 0.0), ("kind = 'mean-ink', min = 1", 784.0)]
    {
        let scratch = Scratch::with_config(&format!("constraints = [{{ on = 'each-sample', {entry} }}]"));
        scratch.json("train tiny.toml --set updates=3 --out run");
        drawn(&scratch, "run").iter().for_each(|image| assert_close(&[image.iter().sum()], &[total], 28e-5));
    }
}

#[test]
fn bad_or_contradictory_ones_are_refused_by_name() {
    let floor = "{ name = 'floor', kind = 'box', on = 'each-sample', min = 0.1 }";
    let idle = "{ name = 'idle', kind = 'l2-ball', on = 'each-sample', radius = 20 }";
    let small = "{ name = 'small', kind = 'l2-ball', on = 'each-sample', radius = 2 }";
    let bright = "{ name = 'bright', kind = 'mean-ink', on = 'each-sample', min = 0.08 }";
    let each = |entry: &str| format!("{{ on = 'each-sample', {entry} }}");
    let cases: [(String, &[&str]); 15] = [
        (format!("{INK}, {idle}, {floor}"), &["constraint `ink` and constraint `floor` cannot hold together"]),
        (format!("{small}, {INK}, {bright}"), &["constraint `small` and constraint `bright` cannot"]),
        (format!("{INK}, {{ name = 'mean', kind = 'mean-ink', min = 0.1 }}"), &["`ink` and constraint `mean` cannot"]),
        (each("kind = 'equalities', file = 'twice.npy'"), &["constraints.0 (equalities) cannot hold"]),
        (each("kind = 'halfspaces', file = 'dark.npy'"), &["(halfspaces) cannot hold", "[0, 1]"]),
        (each("kind = 'box', min = 0.6, max = 0.5"), &["(box) cannot hold"]),
        (each("kind = 'box', max = 200"), &["`max` has 200", "0 to 1"]),
        (each("kind = 'box', max = [1, 1]"), &["2 numbers", "784"]),
        (each("kind = 'equalities', a = [[1, 1]], b = 1"), &["row of 2", "784"]),
        (each("kind = 'l1-ball', radius = 1"), &["does not go with this kind", "l2-ball, box, mean-ink"]),
        (each("kind = 'class-share', class = 1, min = 0.5"), &["does not go with this kind"]),
        (each("kind = 'l2-ball', radius = 1, parameters = 'g.*'"), &["`parameters`"]),
        (each("kind = 'l2-ball', radius = 1, player = 'discriminator'"), &["only the generator"]),
        (format!("{INK}, {INK}"), &["`ink`", "has this name"]),
        ("{ kind = 'box', on = 'sample', max = 1 }".into(), &["`sample`", "each-sample"]),
    ];
    for (constraints, words) in cases {
        let scratch = Scratch::with_config(&format!("constraints = [{constraints}]"));
        let row = |entry: f64, bound: f64| [vec![entry; 784], vec![bound]].concat();
        scratch.write("twice.npy", npy_f64(&[2, 785], &[row(1.0, 100.0), row(2.0, 201.0)].concat()));
        scratch.write("dark.npy", npy_f64(&[1, 785], &row(1.0, -1.0)));
        scratch.refused("train tiny.toml --dry-run", words);
        scratch.refused("train tiny.toml --out run", words);
        assert!(!scratch.path("run").exists());
    }
}

#[test]
fn the_real_images_are_projected_or_dropped_and_scored_both_ways() {
    let scratch = Scratch::with_config(&format!("constraints = [{INK}]"));
    let (pixels, heavy) = (digits(600).0, heavy_digits(600));
    scratch.write("digits.idx", idx(&[600, 28, 28], &pixels));
    let ink =
        |image: &[u8], cut: f64| image.iter().map(|&x| (f64::from(x) - cut).max(0.0)).sum::<f64>() / (255.0 * 784.0);
    let light: Vec<u8> = pixels.chunks(784).filter(|image| ink(image, 0.0) <= 0.098).flatten().copied().collect();
    scratch.write("light.idx", idx(&[(600 - heavy) as u32, 28, 28], &light));
    let dimmed = |image: &[u8]| {
        let cut = (0..2550).map(|tenths| f64::from(tenths) / 10.0).find(|cut| ink(image, *cut) <= 0.098).unwrap();
        image.iter().map(|&x| (f64::from(x) - cut).round() as u8).collect::<Vec<_>>()
    };
    scratch.write("dimmed.idx", idx(&[600, 28, 28], &pixels.chunks(784).flat_map(dimmed).collect::<Vec<_>>()));

    let fid = |scores: &Value| scores["fid"].as_f64().unwrap();
    for (way, words, by_hand) in [("project", "they are projected", "dimmed.idx"), ("drop", "are kept", "light.idx")] {
        let train = "train tiny.toml --set updates=3 --set eval.every=3 --set eval.samples=300";
        let said = scratch.notices(&format!("{train} --set data.infeasible={way} --out {way}"));
        assert_has(&said, &[&format!("{heavy} of 600 real images break"), words]);
        let scores = scratch.json(&format!("eval {way}"));
        assert_eq!(scores["treated"], scratch.metrics(way).last().unwrap()["treated"]);
        assert_eq!(scores["each_sample"]["ink"], 0.0);
        let against_hand = scratch.json(&format!("eval {way} --data {by_hand}"));
        assert_close(&[fid(&scores["treated"])], &[fid(&against_hand)], 0.005 * fid(&against_hand));
        let of_data = scratch.json(&format!("eval --images {by_hand} --data digits.idx"));
        assert_close(&[scores["treated"]["data_fid"].as_f64().unwrap()], &[fid(&of_data)], 0.02 * fid(&of_data));

        // The discriminator's first step is that of a run on the images that were treated by hand.
        let step = |more: &str, out: &str| {
            scratch.json(&format!("train tiny.toml --set updates=1 --set method.name=gda {more} --out {out}"));
            scratch.metrics(out)[0]["losses"]["discriminator_loss"].as_f64().unwrap()
        };
        let ours = step(&format!("--set data.infeasible={way}"), &format!("{way}-ours"));
        assert_close(&[ours], &[step(&format!("--set data.source={by_hand}"), &format!("{way}-by-hand"))], 1e-3);
    }
    let none_left = "train tiny.toml --set data.infeasible=drop --set constraints.0.max=0.001 --out none";
    scratch.refused(none_left, &["600 of 600", "too few", "\"project\""]);
    assert_has(&scratch.notices("train --set data.infeasible=drop --dry-run"), &["`data.infeasible` has no effect"]);
}

#[test]
fn the_discriminator_sees_projected_images_on_both_sides() {
    // If both are all black, it can tell nothing apart, and no gradient reaches the generator.
    let scratch = Scratch::with_config("constraints = [{ kind = 'box', on = 'each-sample', max = 0 }]");
    for updates in [1, 20] {
        scratch.json(&format!("train tiny.toml --set method.name=gda --set updates={updates} --out {updates}"));
    }
    assert!(scratch.state("1")["x/1"] == scratch.state("20")["x/1"]);
    let loss = scratch.metrics("20").last().unwrap()["losses"]["discriminator_loss"].as_f64().unwrap();
    assert_close(&[loss], &[2.0 * std::f64::consts::LN_2], 1e-3);
}

#[test]
fn a_png_keeps_an_inequality_and_an_export_says_that_it_does_not() {
    let scratch = Scratch::with_config(&format!("constraints = [{INK}]"));
    scratch.json("train tiny.toml --out run");
    let rounded = |image: &Vec<f64>| mean(&image.iter().map(|x| (x * 255.0).round() / 255.0).collect::<Vec<_>>());
    let broken = drawn(&scratch, "run").iter().filter(|image| rounded(image) > 0.098).count();
    scratch.json("sample run --out grid.png");
    let grid = image::load_from_memory(&scratch.read("grid.png")).unwrap();
    let ink = |at: u32| {
        let cell = grid.crop_imm(2 + at % 10 * 30, 2 + at / 10 * 30, 28, 28).into_bytes();
        mean(&Vec::from_iter(cell.into_iter().map(|level| f64::from(level) / 255.0)))
    };
    assert!(broken > 20 && (0..100).all(|at| ink(at) <= 0.098));
    assert!(!scratch.notices("sample run --out exact.npy").contains("warning"));

    let warning = "the bare generator does not keep `ink`";
    assert_has(&scratch.notices("export run --out gan.safetensors"), &[warning]);
    let bytes = scratch.read("gan.safetensors");
    let (_, header) = safetensors::SafeTensors::read_metadata(&bytes).unwrap();
    assert_has(&header.metadata().as_ref().unwrap()["acvi"], &[warning]);
    assert_eq!(header.info("each_sample.A").unwrap().shape, [1, 784]);
    assert_has(
        &scratch.notices("train tiny.toml --set model.init=gan.safetensors --dry-run"),
        &["the generator (`g.*`)"],
    );
}

#[test]
fn sampling_uses_the_files_that_the_run_began_with() {
    let scratch =
        Scratch::with_config("constraints = [{ kind = 'mask-ink', on = 'each-sample', file = 'mask.png', max = 0 }]");
    let mask = |lines: usize| {
        picture(grey(&[vec![255; lines * 28], vec![0; (28 - lines) * 28]].concat()), image::ImageFormat::Png)
    };
    scratch.write("mask.png", mask(3));
    scratch.json("train tiny.toml --set updates=2 --out run");
    let before = drawn(&scratch, "run");
    scratch.write("mask.png", mask(9));
    assert_eq!(drawn(&scratch, "run"), before);
    std::fs::remove_dir_all(scratch.path("run/inputs")).unwrap();
    scratch.refused("sample run --out s.npy", &["constraints.0.file", "put back", "mask.png"]);
    scratch.write("mask.png", mask(3));
    assert_eq!(drawn(&scratch, "run"), before);
}

#[test]
fn any_runs_samples_can_be_projected_afterwards() {
    let scratch = Scratch::with_config("");
    scratch.json("train tiny.toml --set data.range=matched --out run");
    let (free, projected) = (drawn(&scratch, "run"), drawn(&scratch, "run --project-onto ink-budget"));
    for (free, projected) in free.iter().zip(&projected) {
        assert!(mean(free) > 0.2 && mean(projected) <= 0.098);
        let cuts: Vec<f64> = free.iter().zip(projected).filter(|(_, x)| **x > 0.0).map(|(free, x)| free - x).collect();
        assert_close(&cuts, &vec![cuts[0]; cuts.len()], 1e-6);
    }
    assert_eq!(scratch.json("eval run --samples 50 --project-onto ink-budget")["treated"]["treatment"], "projected");
    scratch.refused("sample run --project-onto fast --out s.npy", &["`fast` has no constraint", "each-sample"]);
}

#[test]
fn a_stored_run_with_constraints_on_samples_opens() {
    let scratch = Scratch::new();
    crate::durability::unpack(&scratch, "constrained-samples-format-1.zip");
    let values = |name: &str| scratch.samples(name).1.into_iter().map(f64::from).collect::<Vec<_>>();
    let labels: Value = serde_json::from_str(&scratch.text("labels.json")).unwrap();
    assert_eq!(scratch.json("sample run --count 20 --out early.npy")["labels"], labels["labels"]);
    scratch.json("resume run --data photos");
    scratch.json("sample run --count 20 --out now.npy");
    assert_close(&values("now.npy"), &values("expected.npy"), 1e-4);
    let (then, now) = (scratch.read("expected.safetensors"), {
        scratch.json("export run --out now.safetensors");
        scratch.read("now.safetensors")
    });
    let [then, now] = [&then, &now].map(|bytes| safetensors::SafeTensors::deserialize(bytes).unwrap());
    for (name, stored) in then.iter().filter(|(name, _)| name.starts_with("each_sample.")) {
        let numbers = |bytes: &[u8]| bytemuck::pod_collect_to_vec::<u8, f64>(bytes);
        assert_close(&numbers(now.tensor(name).unwrap().data()), &numbers(stored.data()), 1e-12);
    }
}

mod external_gpu {
    use super::*;

    #[test]
    #[cfg(feature = "wgpu")]
    #[ignore = "needs a GPU or software Vulkan"]
    fn a_gpu_follows_the_cpu_resumes_exactly_and_reads_nothing_back() {
        let (scratch, all) = (Scratch::with_photos(""), cases(378, 42).pop().unwrap());
        scratch
            .write("tiny.toml", format!("{}constraints = [{}]", scratch.text("tiny.toml"), all.constraints(&scratch)));
        let train = "train tiny.toml --set method.name=gda --set method.stepper=plain --set method.lr=1e-3";
        for (run, more) in [("cpu", "6"), ("gpu", "6 --device $GPU"), ("half", "3 --device $GPU")] {
            scratch.json(&format!("{train} --out {run} --set updates={more}"));
        }
        let [cpu, gpu, half] = ["cpu", "gpu", "half"].map(|run| scratch.flat_weights(run, "g."));
        assert!(crate::support::distance(&cpu, &gpu) < 0.02 * crate::support::distance(&cpu, &half));
        scratch.json("resume half --updates 6 --device $GPU");
        assert!(scratch.state("half") == scratch.state("gpu"));
        drawn(&scratch, "gpu --device $GPU").iter().for_each(|image| all.assert_holds(image));
        assert_eq!(scratch.json("bench tiny.toml --updates 2 --warm-up 1 --device $GPU")["traffic"]["read_backs"], 0);
    }
}
