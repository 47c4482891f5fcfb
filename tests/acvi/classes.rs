//! Conditional generators.

use serde_json::json;

use crate::support::formats::{digits, idx, npy, npz, photos};
use crate::support::{Scratch, assert_close, numbers};

const CONDITIONAL: &str = "model.conditional = true";

/// The channel of a colour image that has the most ink.
fn main_colour(image: &[f32]) -> usize {
    let ink = |channel: &usize| image[*channel..].iter().step_by(3).sum::<f32>();
    (0..3).max_by(|a, b| ink(a).total_cmp(&ink(b))).unwrap()
}

#[test]
fn the_class_that_is_asked_for_is_drawn() {
    let scratch = Scratch::with_photos(CONDITIONAL);
    scratch.json("train tiny.toml --set updates=500 --set method.horizon=500 --set batch=20 --set model.width=8 --set model.latent=4 --set method.lr=5e-3 --set data.range=matched --set method.average=exponential --out run");
    let colours = || scratch.samples("drawn.npy").1.chunks(9 * 14 * 3).map(main_colour).collect::<Vec<_>>();
    for (class, colour) in [("0", 0), ("sea_weed", 1), ("Sea␣Weed", 1), ("BLUE", 2)] {
        scratch.json(&format!("sample run --class {class} --count 30 --out drawn.npy"));
        assert_eq!(colours(), [colour; 30], "{class}");
    }
    assert_eq!(scratch.json("sample run --count 300 --out drawn.npy")["labels"], json!(colours()));

    let grid = image::open(scratch.path("run/samples/update-00000500.png")).unwrap().into_rgb32f();
    assert_eq!(grid.dimensions(), (10 * 16 + 2, 3 * 11 + 2));
    for (row, column) in (0..3).flat_map(|row| (0..10).map(move |column| (row, column))) {
        let cell = image::imageops::crop_imm(&grid, 2 + 16 * column, 2 + 11 * row, 14, 9).to_image();
        assert_eq!(main_colour(&cell), row as usize);
    }
    scratch.json("classifier train --data photos.npz --shape native --epochs 30 --out mine.safetensors");
    let scores = scratch.json("eval run --classifier mine.safetensors --samples 100");
    assert_eq!([&scores["as_asked"], &scores["real_as_labelled"]], [1.0, 1.0]);
    scratch.refused("sample run --class green --out a.png", &["`green`", "0 (red), 1 (Sea Weed), 2 (blue)"]);
}

#[test]
fn classes_keep_their_labels_and_their_shares() {
    let scratch = Scratch::with_config(CONDITIONAL);
    scratch.write("digits-labels.idx", idx(&[40], &[[3, 7, 7, 7]; 10].concat()));
    let scores = scratch.json("train tiny.toml --set updates=1 --set eval.every=1 --set eval.samples=300 --out run");
    let labels = numbers(&scratch.json("sample run --count 4000 --out all.npy")["labels"]);
    assert_close(
        &[3.0, 7.0].map(|label| labels.iter().filter(|each| **each == label).count() as f64),
        &[1000.0, 3000.0],
        100.0,
    );
    // An untrained generator draws as asked only by chance.
    assert!(
        scores["as_asked"].as_f64().unwrap()
            <= numbers(&scores["class_shares"])[3] + numbers(&scores["class_shares"])[7]
    );
    let own = digits(40).1.iter().zip([3, 7, 7, 7].iter().cycle()).filter(|(own, given)| own == given).count();
    assert_eq!(scores["real_as_labelled"], own as f64 / 40.0);
    scratch.json("sample run --count 260 --out some.npy");
    assert!(scratch.samples("some.npy").1 == scratch.samples("all.npy").1[..260 * 784]);
    assert_eq!(scratch.json("sample run --class 7 --out a.png")["count"], 100);
    scratch.refused("sample run --class 0 --out a.png", &["`0`", "3, 7"]);
}

#[test]
fn the_built_in_classes_have_names() {
    let scratch = Scratch::new();
    for (source, name, label) in [("mnist-sample", "seven", 7), ("fashion-mnist-sample", "Ankle␣boot", 9)] {
        scratch.json(&format!("train digits --set data.source={source} --set updates=1 --set model.width=1 --set eval.every=0 --out {source}"));
        assert_eq!(
            scratch.json(&format!("sample {source} --class {name} --count 1 --out a.npy"))["labels"],
            json!([label])
        );
    }
}

#[test]
fn missing_or_changed_labels_are_refused() {
    let plain = Scratch::with_config("");
    plain.refused(
        "train tiny.toml --set model.conditional=true --out run",
        &["`model.conditional`", "digits.idx", "labels"],
    );
    plain.json("train tiny.toml --out run");
    plain.refused("sample run --class 7 --out a.png", &["model.conditional"]);

    let (scratch, (pixels, mut labels)) = (Scratch::with_photos(CONDITIONAL), photos(40, 9, 14));
    scratch.json("train tiny.toml --out run");
    let rewrite = |shape: &[usize], labels: &[u8]| {
        scratch.write(
            "photos.npz",
            npz(&[("x", npy("|u1", false, shape, &pixels)), ("y", npy("|u1", false, &[40], labels))]),
        );
    };
    rewrite(&[40, 14, 9, 3], &labels);
    scratch.refused("resume run --updates 31", &["`data.source`", "has changed"]);
    rewrite(&[40, 9, 14, 3], &labels);
    scratch.json("resume run --updates 31");
    labels.swap(0, 1);
    rewrite(&[40, 9, 14, 3], &labels);
    scratch.refused("resume run --updates 32", &["the labels of `data.source`"]);
    std::fs::remove_file(scratch.path("photos.npz")).unwrap();
    assert_eq!(scratch.json("sample run --class blue --out a.png")["update"], 31);
}

/// The stored run has its checkpoint of update 4, and what it went on to give at update 7.
#[test]
fn a_stored_conditional_run_and_its_classifier_open() {
    let scratch = Scratch::new();
    crate::durability::unpack(&scratch, "colour-run-format-1.zip");
    let stored: serde_json::Value = serde_json::from_str(&scratch.text("expected.json")).unwrap();
    let resumed = scratch.json("resume run --data photos");
    for key in ["/fid", "/is", "/as_asked", "/losses/generator_loss", "/losses/discriminator_loss"] {
        let [now, then] = [&resumed, &stored].map(|line| line.pointer(key).unwrap().as_f64().unwrap());
        assert_close(&[now], &[then], 1e-3 * then.abs());
    }
    scratch.json("sample run --class blue --count 4 --out now.npy");
    let values = |name: &str| scratch.samples(name).1.into_iter().map(f64::from).collect::<Vec<_>>();
    assert_close(&values("now.npy"), &values("expected.npy"), 1e-4);
}
