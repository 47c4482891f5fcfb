//! Images of any shape, from every format.

use acvi::data::{Images, Shape, Sizing};
use image::{ImageFormat, RgbImage, RgbaImage};
use proptest::prelude::*;
use serde_json::json;

use crate::support::formats::{
    Compression, channels_first, colour_png, digits, idx, join, npy, npy_f64, npz, parquet, photo_archive, photos,
    picture,
};
use crate::support::{Scratch, assert_has, peer, seeded};

const COUNT: usize = 24;

fn exact(channels: usize, height: usize, width: usize) -> Sizing {
    Sizing::Exact(Shape::new(channels, height, width).unwrap())
}

fn bytes(shape: &[usize], values: &[u8]) -> Vec<u8> {
    npy("|u1", false, shape, values)
}

fn csv(rows: impl Iterator<Item = Vec<u8>>) -> String {
    rows.map(|row| join(row, ",") + "\n").collect()
}

/// Writes the same colour images in each form that states their shape, and gives the names.
fn write_shaped(scratch: &Scratch, height: usize, width: usize) -> [&'static str; 9] {
    let ((pixels, labels), size) = (photos(COUNT, height, width), 3 * height * width);
    let (last, first) = ([COUNT, height, width, 3], channels_first(&pixels, height, width));
    let signed: Vec<f64> = first.iter().map(|&value| f64::from(value) / 127.5 - 1.0).collect();
    let in_fortran = (0..3)
        .flat_map(|channel| (0..width).flat_map(move |x| (0..height).map(move |y| (y * width + x) * 3 + channel)));
    let in_fortran: Vec<u8> = in_fortran.flat_map(|at| pixels[at..].iter().step_by(size).copied()).collect();
    let opaque: Vec<u8> = pixels.chunks(3).flat_map(|pixel| [pixel[0], pixel[1], pixel[2], 255]).collect();
    let pngs: Vec<Vec<u8>> = pixels.chunks(size).map(|image| colour_png(image, height, width)).collect();
    scratch.write("last.npy", bytes(&last, &pixels));
    scratch.write("first.npy", npy_f64(&[COUNT, 3, height, width], &signed));
    scratch.write("fortran.npy", npy("|u1", true, &last, &in_fortran));
    scratch.write("opaque.npy", bytes(&[COUNT, height, width, 4], &opaque));
    scratch.write("stack.idx", idx(&last.map(|size| size as u32), &pixels));
    scratch.write("archive/set.npz", photo_archive(COUNT, height, width));
    scratch.write(
        "table.parquet",
        parquet(&pngs, &labels.iter().map(|&label| label.into()).collect::<Vec<_>>(), Compression::SNAPPY),
    );
    for (index, (png, image)) in pngs.iter().zip(pixels.chunks(size)).enumerate() {
        scratch.write(&format!("pictures/{index}.png"), png);
        scratch.write(&format!("singles/{index}.npy"), bytes(&[height, width, 3], image));
    }
    [
        "last.npy",
        "first.npy",
        "fortran.npy",
        "opaque.npy",
        "stack.idx",
        "archive",
        "table.parquet",
        "pictures",
        "singles",
    ]
}

proptest! {
    #![proptest_config(seeded(8))]

    #[test]
    fn every_form_gives_the_same_colour_pixels(height in 8..=128_usize, width in 8..=128_usize) {
        let scratch = Scratch::new();
        for source in write_shaped(&scratch, height, width) {
            for sizing in [Sizing::Native, exact(3, height, width)] {
                let (images, said) = scratch.images_as(source, sizing);
                prop_assert_eq!(images.shape().dims(), [3, height, width], "{}", source);
                prop_assert!(images.pixels() == photos(COUNT, height, width).0, "{}", source);
                prop_assert!(!said.contains("resized") && !said.contains("warning"), "{}", said);
            }
        }
    }
}

#[test]
fn every_form_is_resized_alike_and_says_so() {
    let scratch = Scratch::new();
    let sources = write_shaped(&scratch, 20, 36);
    let (wanted, _) = scratch.images_as("pictures", exact(3, 12, 10));
    for source in sources {
        let (images, said) = scratch.images_as(source, exact(3, 12, 10));
        assert!(images.pixels() == wanted.pixels(), "{source}");
        assert_has(&said, &["cropped and resized", "12×10 colour"]);
        let (grey, said) = scratch.images_as(source, exact(1, 20, 36));
        assert_has(&said, &["converted", "20×36 grey"]);
        for (grey, colour) in grey.pixels().iter().zip(photos(COUNT, 20, 36).0.chunks(3)) {
            let luma: f64 =
                colour.iter().zip([0.2126, 0.7152, 0.0722]).map(|(value, share)| f64::from(*value) * share).sum();
            assert!((f64::from(*grey) - luma).abs() <= 1.0, "{source}");
        }
    }
}

#[test]
fn rows_of_numbers_are_read_in_the_order_that_makes_pictures() {
    let scratch = Scratch::new();
    for (height, width, sizing) in [(16, 16, Sizing::Native), (10, 21, exact(3, 10, 21))] {
        let ((pixels, labels), size) = (photos(COUNT, height, width), 3 * height * width);
        for (values, order) in
            [(pixels.clone(), "channels together"), (channels_first(&pixels, height, width), "one channel after")]
        {
            let labelled = |at_end: bool| {
                let row = |(image, label): (&[u8], &u8)| {
                    if at_end { [image, &[*label]].concat() } else { [&[*label], image].concat() }
                };
                csv(values.chunks(size).zip(&labels).map(row))
            };
            let header = format!("label,{}\n", join((0..size).map(|at| format!("p{at}")), ","));
            scratch.write("flat.npy", bytes(&[COUNT, size], &values));
            scratch.write("first.csv", labelled(false));
            scratch.write("last.csv", labelled(true));
            scratch.write("folder/named.csv", header + &labelled(false));
            for source in ["flat.npy", "first.csv", "last.csv", "folder"] {
                let (images, said) = scratch.images_as(source, sizing);
                assert!(images.pixels() == pixels, "{source}");
                assert_eq!(images.labels(), (source != "flat.npy").then_some(&labels[..]), "{source}");
                assert_has(&said, &[order]);
            }
        }
    }
    scratch.refused("data info flat.npy --shape native", &["flat.npy", "`data.shape`"]);
    scratch.refused("data info last.csv --shape native", &["last.csv", "`data.shape`"]);
}

#[test]
fn as_digits_a_notice_or_the_refusal_names_the_key() {
    let scratch = Scratch::new();
    scratch.write("rows/a.csv", csv(photos(COUNT, 16, 16).0.chunks(768).map(<[u8]>::to_vec)));
    for source in write_shaped(&scratch, 12, 12).into_iter().chain(["rows", "rows/a.csv"]) {
        if ["pictures", "table.parquet"].contains(&source) {
            let (images, said) = scratch.images_as(source, Sizing::Digits);
            assert_eq!(images.shape(), Shape::DIGITS);
            assert_has(&said, &["28×28 grey", "data.shape"]);
        } else {
            scratch.refused(&format!("data info {source} --shape digits"), &[source, "data.shape", "--shape"]);
        }
    }
    // Other arrays beside digits are still no rivals.
    scratch.write("singles/digits.npy", bytes(&[5, 28, 28], &digits(5).0));
    assert!(scratch.images_as("singles", Sizing::Digits).0.pixels() == digits(5).0);
}

#[test]
fn one_hot_labels_are_not_taken_for_images() {
    let (scratch, (pixels, labels)) = (Scratch::new(), photos(COUNT, 8, 8));
    let one_hot: Vec<u8> =
        labels.iter().flat_map(|label| (0..100).map(move |class| u8::from(class == *label))).collect();
    let (x, y) = (bytes(&[COUNT, 8, 8, 3], &pixels), bytes(&[COUNT, 100], &one_hot));
    scratch.write("set.npz", npz(&[("pictures", x.clone()), ("labels", y.clone())]));
    scratch.write("pair/x_train.npy", x);
    scratch.write("pair/y_train.npy", y);
    for source in ["set.npz", "pair"] {
        assert_eq!(scratch.images_as(source, Sizing::Native).0.labels(), Some(&labels[..]));
    }
}

#[test]
fn mixed_pictures_are_cropped_about_their_centre() {
    let (scratch, (pixels, _)) = (Scratch::new(), photos(5, 16, 16));
    let originals: Vec<RgbImage> =
        pixels.chunks(768).map(|image| RgbImage::from_raw(16, 16, image.to_vec()).unwrap()).collect();
    for (index, (original, [left, top])) in originals.iter().zip([[0, 0], [7, 0], [0, 0], [0, 3], [0, 0]]).enumerate() {
        let mut framed = RgbImage::new(16 + 2 * left, 16 + 2 * top);
        image::imageops::replace(&mut framed, original, left.into(), top.into());
        scratch.write(&format!("mixed/{index}.png"), picture(framed, ImageFormat::Png));
    }
    let (images, said) = scratch.images_as("mixed", Sizing::Native);
    assert!(images.pixels() == pixels);
    assert_has(&said, &["2 of 5 pictures were cropped and resized to 16×16 colour"]);
}

#[test]
fn native_shapes_stay_within_the_limits_and_drop_unused_colour() {
    let scratch = Scratch::new();
    for ([height, width], wanted) in [([300, 400], [96, 128]), ([1000, 20], [128, 8]), ([4, 4], [8, 8])] {
        scratch.write("large/a.png", colour_png(&photos(1, height, width).0, height, width));
        let (images, said) = scratch.images_as("large", Sizing::Native);
        assert_eq!(images.shape().dims()[1..], wanted);
        assert_has(&said, &["resized"]);
    }
    let tripled: Vec<u8> = digits(1).0.into_iter().flat_map(|value| [value; 3]).collect();
    scratch.write("grey/a.png", colour_png(&tripled, 28, 28));
    let (images, said) = scratch.images_as("grey", Sizing::Native);
    assert!(images.pixels() == digits(1).0 && said.contains("read as grey"));
    scratch.write("faint.png", picture(RgbaImage::from_pixel(8, 8, [200, 100, 250, 51].into()), ImageFormat::Png));
    let (images, said) = scratch.images_as("faint.png", Sizing::Native);
    assert!(images.pixels()[..3] == [40, 20, 50] && said.contains("laid on black"));
}

#[test]
fn transposing_swaps_the_sides_before_an_exact_shape_applies() {
    let (scratch, (pixels, _)) = (Scratch::new(), photos(2, 9, 14));
    let path = scratch.write("a.npy", bytes(&[2, 9, 14, 3], &pixels));
    for sizing in [Sizing::Native, exact(3, 14, 9)] {
        let images = Images::load_as(path.to_str().unwrap(), sizing, true, &()).unwrap();
        assert_eq!(images.shape().dims(), [3, 14, 9]);
        for (image, row, column) in [(0, 0, 13), (1, 8, 2), (1, 3, 11)] {
            assert_eq!(
                images.pixels()[(image * 126 + column * 9 + row) * 3..][..3],
                pixels[(image * 126 + row * 14 + column) * 3..][..3]
            );
        }
    }
}

#[test]
fn a_run_has_random_scores_until_it_has_a_classifier() {
    let scratch = Scratch::with_photos("");
    scratch.json("train tiny.toml --set eval.every=10 --set eval.samples=50 --out run");
    assert!(scratch.metrics("run").iter().all(|line| line.get("fid").is_none()));
    let shares = "--set method.name=cgm --set constraints=[{kind='class-share',class=2,min=0.5}]";
    scratch.refused(&format!("train tiny.toml {shares}"), &["9×14 colour", "classifier train", "--shape 3x9x14"]);
    scratch.write("one.npz", photo_archive(1, 9, 14));
    let said = scratch.notices("train tiny.toml --set eval.every=10 --set data.source=one.npz --out one");
    assert_has(&said, &["without scores"]);

    scratch.write("many.npz", photo_archive(300, 9, 14));
    let report = scratch.json("classifier train --data many.npz --shape native --epochs 5 --out mine.safetensors");
    assert_eq!([&report["test_accuracy"], &report["shape"]], [&json!(1.0), &json!([3, 9, 14])]);
    let of_run = scratch.json("eval run --classifier mine.safetensors --samples 300");
    scratch.json("sample run --count 300 --out drawn.npy");
    assert_eq!(scratch.samples("drawn.npy").0, [300, 9, 14, 3]);
    let fid = |images: &str| {
        scratch.json(&format!("eval --images {images} --data photos.npz --classifier mine.safetensors"))["fid"]
            .as_f64()
            .unwrap()
    };
    assert!((fid("drawn.npy") / of_run["fid"].as_f64().unwrap() - 1.0).abs() < 0.01);
    assert!(fid("many.npz") < 0.1 * fid("drawn.npy"));
    scratch.refused(
        "train tiny.toml --set eval.classifier=mine.safetensors --set data.shape=[3,8,8] --dry-run",
        &["takes 9×14 colour", "8×8"],
    );
    let shares = format!("--set eval.classifier=mine.safetensors {shares}");
    assert!(scratch.json(&format!("train tiny.toml {shares} --set eval.every=30 --set eval.samples=50 --out shares"))["bounds"]["class-share.0"].is_object());
}

#[test]
fn a_test_part_that_lacks_a_class_keeps_the_numbers() {
    let (scratch, (pixels, labels)) = (Scratch::new(), photos(330, 8, 8));
    for (index, (image, label)) in
        pixels.chunks(192).zip(labels).enumerate().filter(|(index, (_, label))| *index < 300 || *label > 0)
    {
        let (part, class) = (if index < 300 { "train" } else { "test" }, ["a", "b", "c"][usize::from(label)]);
        scratch.write(&format!("set/{part}/{class}/{index}.png"), colour_png(image, 8, 8));
    }
    let report =
        scratch.json("classifier train --data set --shape native --network mlp --epochs 5 --out mine.safetensors");
    assert_eq!([&report["test_images"], &report["test_accuracy"]], [&json!(20), &json!(1.0)]);
}

#[test]
fn a_mask_weighs_the_same_pixels_of_each_channel() {
    let scratch =
        Scratch::with_photos("constraints = [{ name = 'top', kind = 'mask-ink', file = 'mask.csv', max = 0.01 }]");
    scratch.write("mask.csv", csv((0..9).map(|row| vec![u8::from(row == 0); 14])));
    scratch.json("classifier train --data photos.npz --shape native --epochs 1 --out mine.safetensors");
    scratch.json("train tiny.toml --set method.name=cgm --set data.reweight=false --set updates=2 --out run");
    let reported =
        scratch.json("eval run --classifier mine.safetensors --samples 20")["bounds"]["top"]["value"].as_f64().unwrap();
    scratch.json("sample run --count 20 --out drawn.npy");
    let of_top_rows: f32 = scratch.samples("drawn.npy").1.chunks(9 * 14 * 3).flat_map(|image| &image[..14 * 3]).sum();
    assert!(reported > 0.0 && (f64::from(of_top_rows) / (20.0 * 14.0 * 3.0) - reported).abs() < 1e-6);
    scratch.write("mask.csv", csv((0..14).map(|_| vec![1; 9])));
    scratch.refused("train tiny.toml --set method.name=cgm --dry-run", &["mask.csv", "9×14"]);
}

mod external {
    use super::*;

    #[test]
    #[ignore = "needs Python with Pillow"]
    fn cropping_and_resizing_match_pillow() {
        let scratch = Scratch::new();
        scratch.write("a.png", colour_png(&photos(1, 90, 200).0, 90, 200));
        for (height, width) in [(32, 32), (12, 48), (120, 80)] {
            let theirs = crate::support::numbers(&peer(
                &scratch,
                "resize.py",
                &["a.png", &height.to_string(), &width.to_string()],
            ));
            let ours: Vec<f64> = scratch
                .images_as("a.png", exact(3, height, width))
                .0
                .pixels()
                .iter()
                .map(|&value| value.into())
                .collect();
            crate::support::assert_close(&ours, &theirs, 1.0);
        }
    }
}
