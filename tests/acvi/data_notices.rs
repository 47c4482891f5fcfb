//! What is converted, left out or looks wrong is said.

use burn::tensor::f16;
use image::{ImageFormat, Rgba, RgbaImage};

use crate::support::formats::*;
use crate::support::{Scratch, assert_has};

#[test]
fn half_precision_and_a_signed_range() {
    // The file begins with every value from white down, so that the range shows only late.
    let (scratch, pixels) = (Scratch::new(), [(0..=255).rev().collect(), digits(12).0.split_off(256)].concat());
    for (low, notice) in [(0.0, ""), (-1.0, "read as [−1, 1]")] {
        let values: Vec<f32> = pixels.iter().map(|&pixel| low + (1.0 - low) * f32::from(pixel) / 255.0).collect();
        let halves: Vec<u8> = values.iter().flat_map(|value| f16::from_f32(*value).to_le_bytes()).collect();
        let rows = join(values.chunks(784).map(|image| join(image, ",")), "\n");
        for file in [
            npy("<f2", false, &[12, 784], &halves),
            npy("<f4", false, &[12, 1, 28, 28], bytemuck::cast_slice(&values)),
            rows.into(),
        ] {
            scratch.write("file", file);
            let (images, said) = scratch.images("file");
            assert!(
                images.pixels() == pixels && said.contains(notice) && said.is_empty() == notice.is_empty(),
                "{said}"
            );
        }
    }
}

#[test]
fn ink_in_the_alpha_channel_is_the_drawing() {
    let (scratch, pixels) = (Scratch::new(), digits(1).0);
    let read = |colour: &dyn Fn(u8) -> [u8; 4]| {
        let drawing = RgbaImage::from_fn(28, 28, |x, y| Rgba(colour(pixels[(28 * y + x) as usize])));
        scratch.write("a.png", picture(drawing, ImageFormat::Png));
        let (images, said) = scratch.images("a.png");
        (images.pixels().to_vec(), said.contains("dark on transparent"))
    };
    assert!(read(&|ink| [0, 0, 0, ink]) == (pixels.clone(), true));
    assert!(read(&|ink| if ink == 0 { [255, 255, 255, 0] } else { [0, 0, 139, ink] }) == (pixels.clone(), true));
    assert!(read(&|ink| [255, 255, 255, ink]) == (pixels.clone(), false));
    // A dark picture with a shape of its own is no silhouette.
    let dim: Vec<u8> = pixels.iter().map(|ink| ink / 5).collect();
    assert!(read(&|ink| [ink / 5, ink / 5, ink / 5, 255 * u8::from(ink > 0)]) == (dim, false));
    assert!(read(&|_| [0, 0, 0, 255]) == (vec![0; 784], false));
}

#[test]
fn a_few_broken_pictures_are_named_and_many_are_an_error() {
    let (scratch, pixels) = (Scratch::new(), digits(12).0);
    for (index, png) in pngs(&pixels).into_iter().enumerate() {
        scratch.write(&format!("set/{}/{index}.png", index / 4), png);
    }
    scratch.write("set/0/empty.png", "");
    scratch.write("set/1/photo.heic", "\0\0\0\x18ftypheic");
    let (images, said) = scratch.images("set");
    assert!(images.pixels() == pixels && images.labels().unwrap() == [[0; 4], [1; 4], [2; 4]].concat());
    assert_has(&said, &["warning", "empty.png (it is empty)", "photo.heic"]);
    scratch.write("set/2/page.png", "<html>");
    scratch.refused("data info set", &["2 of 14", "empty.png", "page.png"]);
}

#[test]
fn a_class_called_train_does_not_hide_the_others_in_silence() {
    let scratch = Scratch::new();
    for (class, png) in ["bus", "train"].into_iter().zip(pngs(&digits(2).0)) {
        scratch.write(&format!("set/{class}/{class}.png"), png);
    }
    assert_has(&scratch.images("set").1, &["warning", "left out", "bus.png"]);
    for class in ["bus", "train"] {
        scratch.write(&format!("arrays/{class}.npy"), npy("|u1", false, &[2, 784], &digits(2).0));
    }
    assert_has(&scratch.images("arrays").1, &["warning", "left out", "rename it", "bus.npy"]);
}

#[test]
fn data_that_looks_wrong_gets_a_warning_that_names_the_cause() {
    let (scratch, pixels) = (Scratch::new(), digits(12).0);
    let mapped = |change: fn(u8) -> u8| pixels.iter().copied().map(change).collect::<Vec<u8>>();
    for (pixels, cause) in [
        (mapped(|_| 0), "every image is blank"),
        (mapped(|_| 200), "12 of 12 images are blank or of one constant grey"),
        ([&pixels[..6 * 784], &[0; 6 * 784]].concat(), "6 of 12 images are blank"),
        (pixels[..784].repeat(12), "all 12 images are the same"),
        (mapped(|pixel| pixel / 128), "bytes of 0 and 1"),
        (mapped(|pixel| pixel / 16), "brightest pixel is 15"),
        (mapped(|pixel| 255 - pixel), "dark on white"),
    ] {
        scratch.write("set.npy", npy("|u1", false, &[12, 784], &pixels));
        let (images, said) = scratch.images("set.npy");
        assert!(images.pixels() == pixels);
        assert_has(&said, &["warning", "set.npy", cause]);
    }
    assert_eq!(scratch.notices("data info mnist-sample") + &scratch.notices("data info fashion-mnist-sample"), "");
}

/// Smooth waves that fill the frame, as a photograph does.
fn scenes(count: usize) -> Vec<u8> {
    let mut stream = acvi::Stream::new(0, "scenes", 0);
    let scene = |_| {
        let [across, down, phase] = [0.3, 0.3, 6.0].map(|most| stream.uniform(-most, most));
        (0..784).map(move |at| {
            (120.0 + 60.0 * (across * f64::from(at % 28) + down * f64::from(at / 28) + phase).sin()) as u8
        })
    };
    (0..count).flat_map(scene).collect()
}

#[test]
fn the_built_in_classifier_warns_of_data_that_it_was_not_made_for() {
    let scratch = Scratch::with_config("");
    scratch.write("digits.idx", idx(&[40, 28, 28], &scenes(40)));
    scratch.write("study.toml", "base = 'tiny.toml'\nbudget.updates = 2\nseeds = 0\nset.eval = { every = 2, samples = 20 }\nmethods = [{ name = 'gda' }]");
    let train = "train tiny.toml --set eval.every=30 --set eval.samples=20 --out run";
    for line in [train, "eval run", "eval --images digits.idx --data digits.idx", "compare study.toml --out study"] {
        assert_has(
            &scratch.notices(line),
            &["warning: the data does not look like fashion-mnist", "acvi classifier train"],
        );
    }
    assert!(!scratch.notices("train tiny.toml --out unscored").contains("warning"));
}

#[test]
fn any_one_class_of_the_built_in_data_is_known_or_warned_of() {
    use acvi::data::Dataset;
    use acvi::eval::Classifier;
    let scratch = Scratch::new();
    for dataset in [Dataset::Mnist, Dataset::FashionMnist] {
        let (sample, own) = (dataset.sample(), Classifier::builtin(dataset).unwrap());
        for class in 0..10 {
            // These are not among the images that they are compared with.
            let late = sample.pixels().chunks(784).zip(sample.labels().unwrap()).skip(3000);
            let pixels: Vec<u8> =
                late.filter(|(_, label)| **label == class).flat_map(|(image, _)| image.to_vec()).collect();
            scratch.write("class.idx", idx(&[pixels.len() as u32 / 784, 28, 28], &pixels));
            let heard = crate::support::Heard::default();
            let chosen = Classifier::choose_and_warn(None, &scratch.images("class.idx").0, &heard).unwrap();
            assert_eq!(heard.text().is_empty(), chosen.sha256() == own.sha256(), "class {class} of {dataset}");
        }
    }
}
