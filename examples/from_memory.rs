//! Trains a conditional GAN on images that the program draws itself, under a constraint, and scores what it
//! generates. The config is changed through its types, and no data file is read.

use acvi::burn::tensor::Device;
use acvi::constraint::builtin::l2_ball;
use acvi::data::{Dataset, Images, Shape};
use acvi::device::upload;
use acvi::eval::{Classifier, Scorer};
use acvi::method::builtin::acvi::Settings;
use acvi::train::{Config, StoredRun, Which, train_on};
use acvi::{Result, Stream};

const SIDE: usize = 28;
const SAMPLES: usize = 1000;

/// Rings, with the label 0, and upright strokes, with the label 1.
fn draw(count: usize) -> Result<Images> {
    let mut stream = Stream::new(0, "shapes", 0);
    let labels: Vec<u8> = (0..count).map(|index| (index % 2) as u8).collect();
    let mut pixels = Vec::new();
    for label in &labels {
        let middle = stream.uniform(11.0, 17.0);
        let size = stream.uniform(5.0, 10.0);
        for pixel in 0..SIDE * SIDE {
            let x = (pixel % SIDE) as f64 - middle;
            let y = (pixel / SIDE) as f64 - 14.0;
            let distance = if *label == 0 { x.hypot(y) - size } else { x.hypot((y.abs() - size).max(0.0)) };
            pixels.push((255.0 * (2.0 - distance.abs()).clamp(0.0, 1.0)) as u8);
        }
    }
    Images::from_pixels(Shape::new(1, SIDE, SIDE)?, pixels)?.with_labels(labels)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let device = Device::flex();
    let images = draw(2000)?;

    let mut config = Config::load("digits", &[])?;
    config.updates = 600;
    config.model.width = 8;
    config.eval.every = 0;
    config.method.edit(|own: &mut Settings| own.inner_steps = 10)?;
    config.constraints.clear();
    config.constrain(l2_ball::Settings::new(30.0))?.player = Some("generator".into());

    let folder = tempfile::tempdir()?;
    train_on(&config, &images, folder.path(), &device, &())?;
    let run = StoredRun::open(folder.path(), Which::Last, &device, &())?;

    // The shapes are much like the digits 0 and 1, so MNIST's classifier serves.
    let scorer = Scorer::new(&Classifier::builtin(Dataset::Mnist)?, &images, &device)?;
    let generated = upload(run.model().try_sample(SAMPLES, 0)?, [SAMPLES, 1, SIDE, SIDE], &device);
    let fid = scorer.score_tensor(&generated, &())?.fid;
    let of_blanks = scorer.score_tensor(&generated.zeros_like(), &())?.fid;
    println!("FID {fid:.2} after {} updates; blank images have {of_blanks:.2}", run.update());
    assert!(fid < of_blanks / 10.0);
    Ok(())
}
