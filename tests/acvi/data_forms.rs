//! Each form of the same images gives the same pixels.

use image::ImageFormat;

use crate::support::formats::*;
use crate::support::{Scratch, json_of, project_file, stderr};

const COUNT: usize = 12;

/// Writes the files, and checks the pixels and labels that `source` then gives.
#[track_caller]
fn check(files: &[(&str, Vec<u8>)], source: &str, labelled: bool) {
    let (scratch, (pixels, labels)) = (Scratch::new(), digits(COUNT));
    files.iter().for_each(|(name, bytes)| drop(scratch.write(name, bytes)));
    let images =
        acvi::data::Images::load(scratch.path(source).to_str().unwrap(), &()).unwrap_or_else(|error| panic!("{error}"));
    assert!(images.pixels() == pixels, "other pixels from {}", files[0].0);
    assert_eq!(images.labels(), labelled.then_some(&labels[..]), "{}", files[0].0);
}

#[track_caller]
fn check_file(bytes: impl Into<Vec<u8>>, labelled: bool) {
    check(&[("données d'été.dat", bytes.into())], "données d'été.dat", labelled);
}

#[test]
fn idx_in_all_its_wrappings() {
    let (pixels, labels) = digits(COUNT);
    let (images, labels) = (idx(&[12, 28, 28], &pixels), idx(&[12], &labels));
    let others = [
        ("t10k-images-idx3-ubyte", idx(&[1, 28, 28], &[7; 784])),
        ("t10k-labels-idx1-ubyte", idx(&[1], &[1])),
        ("README.txt", b"hello".to_vec()),
    ];
    let members = [gzip(&images[..1000]), gzip(&images[1000..])].concat();
    for (images_name, images, labels_name, labels) in [
        ("train-images-idx3-ubyte", images.clone(), "train-labels-idx1-ubyte", labels.clone()),
        ("train-images-idx3-ubyte.gz", gzip(&images), "train-labels-idx1-ubyte.gz", gzip(&labels)),
        ("train-images-idx3-ubyte.gz", images.clone(), "train-labels-idx1-ubyte", gzip(&labels)),
        ("train-images-idx3-ubyte.gz", members, "train-labels-idx1-ubyte.gz", gzip(&gzip(&labels))),
        ("train-images.idx3-ubyte", images.clone(), "train-labels.idx1-ubyte", labels.clone()),
        ("TRAIN-IMAGES-IDX3-UBYTE", images.clone(), "Train-Labels-Idx1-Ubyte", labels.clone()),
        (
            "train-images-idx3-ubyte/train-images-idx3-ubyte",
            images.clone(),
            "train-labels-idx1-ubyte/train-labels-idx1-ubyte",
            labels.clone(),
        ),
        ("MNIST/raw/train-images-idx3-ubyte", images.clone(), "MNIST/raw/train-labels-idx1-ubyte", labels.clone()),
    ] {
        let files = [&[(images_name, images), (labels_name, labels)], &others[..]].concat();
        check(&files, "", true);
        check(&files, images_name, true);
    }
    check(&[("train-images-idx3-ubyte", images.clone()), ("train-images-idx3-ubyte.gz", gzip(&images))], "", false);
    check(&[("a.bin", images.clone()), ("b.bin", labels)], "", true);
    check_file(images, false);
}

#[test]
fn numpy_arrays_of_any_type_shape_and_order() {
    let (pixels, labels) = digits(COUNT);
    let shares: Vec<f32> = pixels.iter().map(|&pixel| f32::from(pixel) / 255.0).collect();
    for shape in [&[12, 28, 28][..], &[12, 784], &[12, 1, 28, 28], &[12, 28, 28, 1]] {
        check_file(npy("|u1", false, shape, &pixels), false);
        check_file(npy("<f4", false, shape, bytemuck::cast_slice(&shares)), false);
    }
    check_file(npy_f64(&[12, 784], &pixels.iter().map(|&pixel| pixel.into()).collect::<Vec<_>>()), false);
    check_file(
        npy(">i4", false, &[12, 784], &pixels.iter().flat_map(|&pixel| [0, 0, 0, pixel]).collect::<Vec<_>>()),
        false,
    );
    let column_major: Vec<u8> =
        (0..pixels.len()).map(|at| pixels[at % 12 * 784 + at / 12 % 28 * 28 + at / 12 / 28]).collect();
    check_file(npy("|u1", true, &[12, 28, 28], &column_major), false);

    let (x, y) = (npy("|u1", false, &[12, 28, 28], &pixels), npy("|u1", false, &[12], &labels));
    let (x_test, y_test) = (npy("|u1", false, &[1, 28, 28], &[7; 784]), npy("|u1", false, &[1], &[1]));
    let keras = npz(&[("x_test", x_test), ("x_train", x.clone()), ("y_train", y.clone()), ("y_test", y_test)]);
    check_file(keras.clone(), true);
    check(&[("mnist.npz", keras)], "", true);
    check_file(npz(&[("arr_0", x), ("arr_1", y)]), true);
}

#[test]
fn csv_as_spreadsheets_and_data_frames_save_it() {
    let (pixels, labels) = digits(COUNT);
    let rows = |row: &dyn Fn(usize, &[u8]) -> String| {
        join(pixels.chunks(784).enumerate().map(|(index, image)| row(index, image)), "\n") + "\n"
    };
    let bare = rows(&|_, image| join(image, ","));
    let labelled = rows(&|index, image| format!("{},{}", labels[index], join(image, ",")));
    let (names, numbered) = (join((0..784).map(|at| format!("pixel{at}")), ","), join(0..784, ","));
    let kaggle = format!("label,{names}\n{labelled}");
    for text in [
        labelled.clone(),
        kaggle.clone(),
        rows(&|index, image| format!("{},{}", join(image, ","), labels[index])),
        format!("\u{feff}{kaggle}").replace('\n', "\r\n"),
        kaggle.replace(',', ";"),
        format!("sep=;\n{}", kaggle.replace(',', ";")),
        kaggle.replace(',', "\t"),
        kaggle.replace(',', ", ").replace('\n', ",\n\n,,,\n"),
        format!("My digits, 2024 edition\n\n{kaggle}"),
        format!("\"{}\"", kaggle.trim().replace(',', "\",\"").replace('\n', "\"\n\"")),
        format!(
            ",label,{names}\n{}",
            rows(&|index, image| format!("{},{},{}", 90 - index, labels[index], join(image, ",")))
        ),
        format!("{numbered},label\n{}", rows(&|index, image| format!("{},{}", join(image, ","), labels[index]))),
    ] {
        check_file(text, true);
    }
    for big_endian in [false, true] {
        check_file(utf16(&format!("\u{feff}{kaggle}"), big_endian), true);
        check_file(utf16(&kaggle, big_endian), true);
    }
    check_file(gzip(kaggle.as_bytes()), true);
    check(&[("mnist_train.csv", kaggle.into()), ("mnist_test.csv", join([7; 785], ",").into())], "", true);
    let shares = rows(&|_, image| join(image.iter().map(|&pixel| format!("{:.6}", f32::from(pixel) / 255.0)), ";"));
    for text in [
        bare.clone(),
        format!("{names}\n{bare}"),
        format!("{numbered}\n{bare}"),
        format!(",{numbered}\n{}", rows(&|index, image| format!("{index},{}", join(image, ",")))),
        rows(&|index, image| format!("{index},{}", join(image, ","))),
        rows(&|_, image| join(image.iter().map(|&pixel| format!("{:.18e}", f64::from(pixel))), " ")),
        shares.replace('.', ","),
        shares,
    ] {
        check_file(text, false);
    }
}

#[test]
fn folders_of_pictures() {
    let ((pixels, labels), scratch) = (digits(COUNT), Scratch::new());
    let png = |index: usize| picture(grey(&pixels[index * 784..][..784]), ImageFormat::Png);
    for (index, label) in labels.iter().enumerate() {
        scratch.write(&format!("flat/digit {index}.PNG"), png(index));
        scratch.write(&format!("classes/training/{label}/{index}.png"), png(index));
    }
    ["flat/Thumbs.db", "flat/.DS_Store", "flat/._digit 1.png", "classes/training/notes.txt"]
        .iter()
        .for_each(|stray| drop(scratch.write(stray, [0, 5, 22, 7])));
    scratch.write("classes/testing/3/0.png", png(0));
    let flat = scratch.json("data info flat");
    assert_eq!(
        (&flat["count"], &flat["labelled"], &flat["pixels_sha256"]),
        (&12.into(), &false.into(), &sha256(&pixels).into())
    );
    let mut order: Vec<usize> = (0..COUNT).collect();
    order.sort_by_key(|&index| labels[index]);
    let classes = acvi::data::Images::load(scratch.path("classes").to_str().unwrap(), &()).unwrap();
    assert!(
        classes.pixels() == order.iter().flat_map(|index| pixels[index * 784..][..784].to_vec()).collect::<Vec<_>>()
    );
    assert_eq!(classes.labels().unwrap(), order.iter().map(|&index| labels[index]).collect::<Vec<_>>());

    scratch.write("photos/large.jpg", picture(image::RgbImage::from_pixel(90, 60, [102; 3].into()), ImageFormat::Jpeg));
    let output = scratch.run("data info photos --shape digits --json");
    assert!(stderr(&output).contains("1 of 1 pictures were converted"));
    crate::support::assert_close(&[json_of(&output)["mean_ink"].as_f64().unwrap()], &[0.4], 0.01);
}

#[test]
fn emnist_can_be_transposed() {
    let (scratch, (pixels, _)) = (Scratch::new(), digits(1));
    scratch.write("emnist", idx(&[1, 28, 28], &(0..784).map(|at| pixels[at % 28 * 28 + at / 28]).collect::<Vec<_>>()));
    assert_eq!(scratch.json("data info emnist --transpose")["pixels_sha256"], sha256(&pixels));
}

#[test]
fn the_embedded_samples_match_another_reader() {
    for (name, count) in [("mnist", 10_000), ("fashion-mnist", 5000)] {
        // That reader insists on files of the full size.
        let scratch = Scratch::new();
        for (part, total) in [("train", 60_000_u32), ("t10k", 10_000)] {
            for (kind, header, size) in [("images-idx3", 16, 784), ("labels-idx1", 8, 1)] {
                let packed =
                    std::fs::File::open(project_file(&format!("datasets/{name}-sample-{kind}-ubyte.gz"))).unwrap();
                let mut bytes = Vec::new();
                std::io::copy(&mut flate2::read::GzDecoder::new(packed), &mut bytes).unwrap();
                bytes[4..8].copy_from_slice(&total.to_be_bytes());
                bytes.resize(header + total as usize * size, 0);
                scratch.write(&format!("{part}-{kind}-ubyte"), bytes);
            }
        }
        let theirs = mnist::MnistBuilder::new().base_path(scratch.path("").to_str().unwrap()).finalize();
        let ours = acvi::data::Images::load(&format!("{name}-sample"), &()).unwrap();
        assert!(ours.pixels() == &theirs.trn_img[..count * 784] && ours.labels().unwrap() == &theirs.trn_lbl[..count]);
    }
}
