//! The files that `sample` and `export` write, and what is said before a long wait.

use std::io::{BufRead, BufReader, Cursor};
use std::process::Stdio;

use image::AnimationDecoder;

use crate::support::formats::*;
use crate::support::{Scratch, assert_close, assert_has};

fn bytes(pixels: &[f32]) -> Vec<u8> {
    pixels.iter().map(|pixel| (pixel * 255.0).round() as u8).collect()
}

#[test]
fn a_folder_of_samples_reads_back_as_the_array_with_its_labels() {
    let scratch = Scratch::with_photos("model.conditional = true");
    scratch.json("train tiny.toml --out run");
    let labels = scratch.json("sample run --count 600 --seed 3 --out s.npy")["labels"].clone();
    scratch.json("sample run --count 600 --seed 3 --out new/samples/");
    let images = scratch.images_as("new/samples", acvi::data::Sizing::Native).0;
    assert!(images.pixels() == bytes(&scratch.samples("s.npy").1));
    assert_eq!(serde_json::json!(images.labels()), labels);
    scratch.refused("sample run --out new/samples", &["new/samples", "empty folder"]);
    scratch.refused("sample run --out other", &["in / for a folder"]);
}

#[test]
fn a_walk_leads_from_one_sample_to_another_within_the_constraints() {
    let scratch = Scratch::with_config("constraints = [{ kind = 'mean-ink', on = 'each-sample', max = 0.1 }]");
    scratch.json("train tiny.toml --out run");
    scratch.json("sample run --count 701 --out s.npy");
    let walk = "sample run --walk 700,2 --count 9 --out";
    for name in ["w.npy", "w.png", "w.gif"] {
        scratch.json(&format!("{walk} {name}"));
    }
    let [samples, frames] =
        ["s.npy", "w.npy"].map(|name| Vec::from_iter(scratch.samples(name).1.into_iter().map(f64::from)));
    assert_close(&frames[..784], &samples[700 * 784..], 1e-5);
    assert_close(&frames[8 * 784..], &samples[2 * 784..3 * 784], 1e-5);
    let apart =
        |one: usize, other: usize| crate::support::distance(&frames[one * 784..][..784], &frames[other * 784..][..784]);
    assert!((0..8).all(|frame| (1e-3..apart(0, 8) / 2.0).contains(&apart(frame, frame + 1))));
    assert!(frames.chunks(784).all(|frame| frame.iter().sum::<f64>() <= 78.401));

    scratch.json(&format!("{walk} w/"));
    let frames = scratch.images("w").0.pixels().to_vec();
    let strip = image::load_from_memory(&scratch.read("w.png")).unwrap();
    assert_eq!((strip.width(), strip.height()), (9 * 30 + 2, 32));
    assert!(strip.crop_imm(32, 2, 28, 28).into_bytes() == frames[784..1568]);
    let film = image::codecs::gif::GifDecoder::new(Cursor::new(scratch.read("w.gif"))).unwrap().into_frames();
    let reds = film.map(|frame| frame.unwrap().into_buffer().pixels().map(|pixel| pixel[0]).collect::<Vec<_>>());
    assert!(reds.eq((0..9).chain((1..8).rev()).map(|frame| frames[frame * 784..][..784].to_vec())));
    scratch.refused("sample run --out w.gif", &["add --walk"]);
    scratch.json("sample run --out w.gif --walk");
}

#[test]
fn safetensors_under_another_name_get_a_warning() {
    let scratch = Scratch::with_config("");
    scratch.json("train tiny.toml --out run");
    for command in ["export run", "classifier train --data mnist-sample --epochs 1"] {
        assert_has(
            &scratch.notices(&format!("{command} --out g.pth")),
            &["warning", "torch.load", "load_file(\"g.pth\")"],
        );
    }
    assert!(!scratch.notices("export run --out g.safetensors").contains("warning"));
}

#[test]
fn an_empty_config_is_told() {
    let scratch = Scratch::new();
    for text in ["", "\u{feff}# Nothing yet\r\n"] {
        scratch.write("my.toml", text);
        assert_has(&scratch.notices("train my.toml --dry-run"), &["warning", "my.toml has no keys"]);
    }
    scratch.write("my.toml", "seed = 1");
    assert_eq!(scratch.notices("train my.toml --dry-run"), "");
}

#[test]
fn a_long_wait_is_foretold_with_a_smaller_shape() {
    let scratch = Scratch::new();
    scratch.write("photos.npz", photo_archive(40, 96, 128));
    for line in [
        "train images --set data.source=photos.npz --set updates=100000000 --set batch=4 --out run",
        "classifier train --data photos.npz --shape native --epochs 10000 --out c.safetensors",
    ] {
        let mut process = scratch.command(line).stderr(Stdio::piped()).spawn().unwrap();
        let mut said = BufReader::new(process.stderr.take().unwrap()).lines().map(Result::unwrap).take(12);
        let forecast = said.find(|line| line.contains("will take about"));
        process.kill().and_then(|()| process.wait()).unwrap();
        assert_has(&forecast.unwrap(), &["--shape 3x24x32"]);
    }
}
