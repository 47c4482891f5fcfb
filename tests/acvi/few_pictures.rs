//! A small folder without labels: augmentation, the random network's scores, and copies.

use std::collections::BTreeMap;

use acvi::burn::tensor::Device;
use acvi::data::{Dataset, Images, Shape};
use acvi::eval::{Classifier, Features, Scorer};
use serde_json::{Value, json};

use crate::support::formats::{colour_png, digits, idx, photos, pth};
use crate::support::{Scratch, assert_close, assert_has, stderr};

const PHOTOS: &str = "train photos --set data.source=folder --set model.width=2 --set batch=4 --set updates=4 \
    --set eval.every=2 --set eval.samples=50";

fn with_folder(height: usize, width: usize) -> Scratch {
    let scratch = Scratch::new();
    for (index, image) in photos(20, height, width).0.chunks(3 * height * width).enumerate() {
        scratch.write(&format!("folder/{index}.png"), colour_png(image, height, width));
    }
    scratch
}

#[test]
fn the_preset_shrinks_large_pictures_scores_them_and_keeps_the_best() {
    let scratch = with_folder(150, 200);
    let last = scratch.json(&format!("{PHOTOS} --set log.tensorboard=true --out run"));
    assert_eq!(last["features"], "random");
    for key in ["fid", "kid", "precision", "recall"] {
        assert!(last[format!("random_{key}")].is_f64() && last.get(key).is_none(), "{last}");
    }
    assert!(last.get("is").is_none() && last["copies"]["samples"] == 50);
    scratch.json("sample run --checkpoint best --count 2 --out best.npy");
    assert_eq!(scratch.samples("best.npy").0, [2, 24, 32, 3]);
    assert_eq!(scratch.json("eval run")["random_fid"], last["random_fid"]);
    let printed = String::from_utf8(scratch.run("eval run").stdout).unwrap();
    assert_has(&printed, &["random-FID", "random-KID", "like no published", "near-copies"]);
    assert!(!printed.contains(" FID") && !printed.contains("IS"), "{printed}");

    scratch.json("sample run --count 50 --out drawn.npy");
    let again = scratch.json("eval --images drawn.npy --data folder")["random_fid"].as_f64().unwrap();
    assert_close(&[again / last["random_fid"].as_f64().unwrap()], &[1.0], 0.02);
}

#[test]
fn a_resumed_run_keeps_the_network_that_scores_it() {
    let scratch = with_folder(28, 28);
    scratch.json(&format!("{PHOTOS} --set eval.classifier=random --out run"));
    scratch.json("resume run --updates 6");
    let config = scratch.text("run/config.toml");
    scratch.write("run/config.toml", config.replace("\"random\"", "\"facebook/dinov2-small\""));
    scratch.refused("resume run --updates 8", &["eval.classifier", "facebook/dinov2-small", "put it back"]);
    scratch.write("run/config.toml", config.replace("classifier = \"random\"", ""));
    scratch.refused("resume run --updates 8", &["eval.classifier", "`random` and is now unset", "put it back"]);
}

#[test]
fn a_study_needs_no_labels_and_its_csv_reads_back() {
    let scratch = with_folder(12, 10);
    let study = "base = 'photos'\nbudget = { operator_calls = 4 }\nseeds = [0, 1]\n\
        set = { data.source = 'folder', model.width = 2, batch = 4, eval.samples = 50 }\n\
        methods = [{ name = 'gda' }, { name = 'eg' }]";
    scratch.write("study.toml", study);
    let ranking = scratch.json("compare study.toml --out study")["rankings"][0].clone();
    assert_eq!(ranking["features"], "random");
    assert!(ranking["standings"][1]["fid"].is_f64() && ranking["standings"][1]["is"].is_null());
    let printed = String::from_utf8(scratch.run("report study --out first.html").stdout).unwrap();
    for text in [printed, scratch.text("first.html")] {
        assert_has(&text, &["random-FID (95%)", "random-recall", "the random network"]);
    }
    scratch.json("report first.csv --out second.html");
    assert_eq!(scratch.text("second.csv"), scratch.text("first.csv"));
}

#[test]
fn the_random_network_tells_real_from_spoilt_at_any_shape() {
    let digits = Dataset::FashionMnist.sample();
    let images = |range: std::ops::Range<usize>, spoil: &dyn Fn(usize, u8) -> u8| {
        let pixels = digits.pixels()[range.start * 784..range.end * 784].iter().enumerate();
        Images::from_pixels(digits.shape(), pixels.map(|(at, pixel)| spoil(at, *pixel)).collect()).unwrap()
    };
    let network = Classifier::random(digits.shape()).unwrap();
    let scorer = Scorer::new(&network, &images(0..1000, &|_, pixel| pixel), &Device::flex()).unwrap();
    let score = |spoil: &dyn Fn(usize, u8) -> u8| scorer.score_images(&images(1000..2000, spoil), None, &()).unwrap();
    let unseen = score(&|_, pixel| pixel);
    assert_eq!(unseen.features, Features::Random);
    assert_eq!(serde_json::from_value::<acvi::eval::Scores>(json!(unseen)).unwrap(), unseen);
    let spoilt: [&dyn Fn(usize, u8) -> u8; 3] =
        [&|_, pixel| pixel / 2, &|at, pixel| pixel.saturating_add((at * 7919 % 101) as u8), &|at, _| {
            digits.pixels()[at % (3 * 784)]
        }];
    spoilt.into_iter().for_each(|spoil| assert!(score(spoil).fid > 3.0 * unseen.fid));
    for [channels, height, width] in [[1, 8, 8], [3, 8, 128], [3, 127, 45]] {
        let shape = Shape::new(channels, height, width).unwrap();
        let white = Images::from_pixels(shape, vec![255; shape.size()]).unwrap();
        assert_eq!(Classifier::random(shape).unwrap().features(&white, &Device::flex()).unwrap().len(), 128);
    }
}

#[test]
fn augmentation_changes_training_and_reaches_no_sample() {
    let scratch = with_folder(12, 10);
    let trained = |run: &str, settings: &str| {
        scratch.json(&format!("{PHOTOS} --set data.augment={settings} --out {run}"));
        scratch.json(&format!("sample {run} --out {run}.npy"));
        scratch.samples(&format!("{run}.npy")).1
    };
    let kinds = ["false", "shift", "cut-out", "colour", "mirror", "true"].map(|kind| trained(kind, kind));
    assert!((0..6).all(|one| (0..one).all(|other| kinds[one] != kinds[other])));
    assert_eq!(trained("theirs", "color,translation,cutout"), kinds[5]);
    assert_eq!(trained("listed", "[cut_out,Shift,colour]"), kinds[5]);
    let at_chance = |chance: &str| trained(chance, &format!("true --set data.augment_chance={chance}"));
    assert!(at_chance("0") == kinds[0] && !kinds.contains(&at_chance("0.5")));
    let still = |run, augment: &str| trained(run, &format!("{augment} --set method.lr=1e-30"));
    assert_eq!(still("plain", "false"), still("all", "[true,'mirror']"));
}

#[test]
fn a_generator_that_repeats_its_images_is_reported_as_copying() {
    let scratch = Scratch::new();
    let pixels = digits(200).0;
    scratch.write("few-images-idx3-ubyte", idx(&[200, 28, 28], &pixels));
    scratch.write("few-labels-idx1-ubyte", idx(&[200], &Vec::from_iter(0..200)));
    // A class's entry is 4, and its column of the weights is its image. The latent adds noise.
    let weight = |at: usize| {
        if at.is_multiple_of(201) { 0.05 } else { f32::from(pixels[(at % 201 - 1) * 784 + at / 201]) / 1020.0 }
    };
    let tensors = BTreeMap::from([("g.0.weight".to_owned(), (vec![784, 201], (0..784 * 201).map(weight).collect()))]);
    scratch.write("copier.pth", pth(&tensors, None));
    let config = "updates = 1\ndata = { source = 'few-images-idx3-ubyte', range = 'unit' }\neval.samples = 400\n\
        method = { name = 'gda', lr = 1e-9 }\n\
        model = { conditional = true, latent = 1, generator = [{ kind = 'linear', bias = false }, 'reshape'] }";
    scratch.write("run.toml", config);
    let copies = |scores: Value| scores["copies"].clone();
    let fresh = copies(scratch.json("train run.toml --out fresh"));
    assert_eq!([&fresh["share"], &fresh["copying"]], [&json!(0.0), &json!(false)]);
    let copier = copies(scratch.json("train run.toml --set model.init=copier.pth --out copier"));
    assert!(copier["share"].as_f64().unwrap() > 0.9 && copier["copying"] == true, "{copier}");
    assert_has(&String::from_utf8(scratch.run("eval copier").stdout).unwrap(), &["warning: this is copying"]);
    let warnings = scratch.json("report copier fresh")["rankings"][0]["warnings"].to_string();
    assert!(warnings.contains("`copier` is copying") && !warnings.contains("`fresh` is"), "{warnings}");

    // Large steps spoil the copies, and with them the FID.
    let spoiling =
        "--set model.init=copier.pth --set updates=8 --set eval.every=1 --set eval.samples=200 --set method.lr=0.05";
    scratch.json(&format!(
        "train run.toml {spoiling} --set method.schedule=constant --set method.average=none --out spoilt"
    ));
    let mut lines = scratch.metrics("spoilt");
    lines.sort_by(|a, b| a["fid"].as_f64().partial_cmp(&b["fid"].as_f64()).unwrap());
    let lowest_of_own = lines.iter().position(|line| line["copies"]["copying"] == false).unwrap();
    let best = scratch.json("sample spoilt --checkpoint best --out best.npy");
    assert!(lowest_of_own > 0 && best["update"] == lines[lowest_of_own]["update"]);

    // It is of the training images, whatever the scores are against.
    scratch.write("others.idx", idx(&[300, 28, 28], &digits(500).0[200 * 784..]));
    assert_eq!(copies(scratch.json("eval copier --data others.idx")), copier);
    std::fs::remove_file(scratch.path("few-images-idx3-ubyte")).unwrap();
    assert_has(&stderr(&scratch.run("eval copier --data others.idx")), &["copies are not counted"]);
}

#[test]
fn unseen_images_are_copies_as_seldom_as_is_said_and_mirrored_or_repeated_ones_hide_nothing() {
    let all = digits(1300).0;
    let images = |pixels: Vec<u8>| Images::from_pixels(Dataset::Mnist.sample().shape(), pixels).unwrap();
    let (seen, unseen) = all.split_at(300 * 784);
    let classifier = Classifier::builtin(Dataset::Mnist).unwrap();
    let scorer = Scorer::new(&classifier, &images(seen.repeat(4)), &Device::flex()).unwrap();
    let copies = |pixels: Vec<u8>| scorer.score_images(&images(pixels), None, &()).unwrap().copies.unwrap();
    let honest = copies(unseen.to_vec());
    assert!(!honest.copying && honest.share < 0.03 && honest.samples == 1000);
    assert_close(&[honest.of_unseen], &[honest.share], 0.015);
    assert_eq!(copies(seen.chunks(28).flat_map(|row| row.iter().rev()).copied().collect()).share, 1.0);
    assert_close(&[copies([&seen[..250 * 784], &unseen[..750 * 784]].concat()).share], &[0.25], 0.02);
}
