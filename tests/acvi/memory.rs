//! Images and scores that never were files.

use acvi::burn::tensor::Device;
use acvi::data::{Dataset, Images, Shape};
use acvi::device::upload;
use acvi::eval::{Classifier, Scorer};
use acvi::train::{Config, train_on};

use crate::durability::unpack;
use crate::support::{Heard, Scratch, assert_close, assert_has, formats};

/// Trains `tiny.toml`, without its data source, on the images of [`Scratch::with_photos`].
fn train_from_memory(scratch: &Scratch, updates: u64) {
    let (pixels, labels) = formats::photos(40, 9, 14);
    let images = Images::from_pixels(Shape::new(3, 9, 14).unwrap(), pixels).unwrap().with_labels(labels).unwrap();
    let mut config = Config::load(scratch.path("tiny.toml").to_str().unwrap(), &[]).unwrap();
    config.data.source = "nowhere".into();
    config.updates = updates;
    train_on(&config, &images, &scratch.path("run"), &Device::flex(), &()).unwrap();
}

#[test]
fn a_run_from_memory_is_moved_and_resumed_to_the_bits_of_one_from_a_file() {
    let scratch = Scratch::with_photos("model.conditional = true");
    scratch.json("train tiny.toml --out from-file");
    train_from_memory(&scratch, 11);
    std::fs::rename(scratch.path("run"), scratch.path("moved")).unwrap();
    std::fs::remove_file(scratch.path("photos.npz")).unwrap();
    scratch.json("resume moved --updates 30");
    assert!(scratch.state("moved") == scratch.state("from-file"));
}

#[test]
fn a_stored_run_from_memory_resumes() {
    let scratch = Scratch::new();
    unpack(&scratch, "memory-run-format-1.zip");
    scratch.json("resume run --updates 7");
    scratch.json("sample run --count 5 --out now.npy");
    let values = |name: &str| scratch.samples(name).1.into_iter().map(f64::from).collect::<Vec<_>>();
    assert_close(&values("now.npy"), &values("expected.npy"), 1e-5);
}

#[test]
fn pixels_and_labels_must_be_whole() {
    let message = |pixels: usize, labels: usize| {
        let images = Images::from_pixels(Shape::DIGITS, vec![0; pixels]);
        images.and_then(|images| images.with_labels(vec![0; labels])).err().unwrap().to_string()
    };
    assert_has(&message(0, 0), &["<pixels>", "has 0 numbers"]);
    assert_has(&message(785, 1), &["<pixels>", "785", "28×28 grey"]);
    assert_has(&message(2 * 784, 3), &["<labels>", "has 3 for 2 images"]);
}

#[test]
fn a_tensor_scores_as_its_images_do() {
    let device = Device::flex();
    let scorer = Scorer::new(&Classifier::builtin(Dataset::Mnist).unwrap(), &Dataset::Mnist.sample(), &device).unwrap();
    let bytes = Dataset::FashionMnist.sample().pixels()[..600 * 784].to_vec();
    let tensor = upload(bytes.iter().map(|&byte| f32::from(byte) / 255.0).collect(), [600, 1, 28, 28], &device);
    let wanted = scorer.score_images(&Images::from_pixels(Shape::DIGITS, bytes).unwrap(), None, &()).unwrap();
    let got = scorer.score_tensor(&tensor, &()).unwrap();
    assert_close(&[got.fid, got.is, got.kid.unwrap()], &[wanted.fid, wanted.is, wanted.kid.unwrap()], 1e-4);

    let heard = Heard::default();
    scorer.score_tensor(&(tensor.clone() * 255.0), &heard).unwrap();
    assert_has(&heard.text(), &["far outside [0, 1]"]);
    assert_has(&scorer.score_tensor(&tensor.reshape([600, 1, 14, 56]), &()).unwrap_err().to_string(), &["14×56"]);
}
