//! Scores by Inception-v3.

use std::collections::BTreeMap;

use crate::support::Scratch;
use crate::support::formats::pth;

#[test]
fn other_inception_weights_are_refused() {
    let scratch = Scratch::with_photos("");
    for (classes, words) in
        [(1000, "torchvision's Inception weights"), (1008, "no tensor `Conv2d_1a_3x3.bn.running_mean`")]
    {
        let tensors = [("Conv2d_1a_3x3.conv.weight", vec![32, 3, 3, 3]), ("fc.weight", vec![classes, 1])];
        let filled = tensors.map(|(name, shape)| (name.to_owned(), (shape.clone(), vec![0.1; shape.iter().product()])));
        scratch.write("inception.pth", pth(&BTreeMap::from(filled), None));
        scratch.refused(
            "eval --images photos.npz --data photos.npz --classifier inception.pth",
            &["inception.pth", words],
        );
    }
}

mod external {
    use crate::support::gpu;
    use acvi::data::Sizing;
    use acvi::device::DeviceChoice;
    use acvi::eval::Classifier;

    use super::*;
    use crate::support::formats::{colour_png, digits, photos, pngs};
    use crate::support::{assert_close, numbers, peer};

    #[test]
    #[ignore = "needs Python with pytorch-fid, and a GPU or software Vulkan"]
    fn features_and_fid_match_pytorch_fid() {
        let scratch = Scratch::with_photos("");
        for (folder, count, height, width) in [("real", 20, 32, 32), ("fake", 12, 40, 100)] {
            for (index, image) in photos(count, height, width).0.chunks(3 * height * width).enumerate() {
                scratch.write(&format!("{folder}/{index:02}.png"), colour_png(image, height, width));
            }
        }
        scratch.write("grey/0.png", &pngs(&digits(1).0)[0]);
        let theirs = peer(&scratch, "inception.py", &["real", "fake", "grey"]);
        let classifier = Classifier::load(&scratch.path("inception.pth")).unwrap();
        let (cpu, gpu) = (DeviceChoice::Cpu, gpu());
        for (position, folder, device) in [(0, "real", cpu), (1, "fake", cpu), (2, "grey", cpu), (2, "grey", gpu)] {
            let ours =
                classifier.features(&scratch.images_as(folder, Sizing::Native).0, &device.open().unwrap().0).unwrap();
            let (ours, wanted): (Vec<f64>, _) =
                (ours.into_iter().map(f64::from).collect(), numbers(&theirs["features"][position]));
            let mean = wanted.iter().sum::<f64>() / wanted.len() as f64;
            assert_close(&ours, &wanted, 1e-3 * mean);
            println!(
                "{folder} on {device:?}: {:.1e} of the mean",
                ours.iter().zip(&wanted).fold(0.0_f64, |worst, (a, b)| worst.max((a - b).abs())) / mean
            );
        }
        let scores = scratch.json("eval --images fake --data real --classifier inception.pth");
        let [ours, wanted] = [&scores, &theirs].map(|result| result["fid"].as_f64().unwrap());
        println!("FID {ours} against {wanted}");
        assert_close(&[ours], &[wanted], 1e-3 * wanted);

        scratch.write("photos.npz", crate::support::formats::photo_archive(3, 9, 14));
        let scored =
            "--set eval.classifier=inception.pth --set eval.every=30 --set eval.samples=3 --set model.conditional=true";
        let last = scratch.json(&format!("train tiny.toml {scored} --out run"));
        assert!(last["fid"].as_f64().unwrap() > 0.0 && last.get("as_asked").is_none());
    }
}
