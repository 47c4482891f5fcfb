//! The layouts of well-known data sets give their pixels and labels.

use crate::support::formats::*;
use crate::support::{Scratch, assert_has};

const COUNT: usize = 12;

fn stack(pixels: &[u8]) -> Vec<u8> {
    npy("|u1", false, &[pixels.len() / 784, 28, 28], pixels)
}

fn vector(labels: &[u8]) -> Vec<u8> {
    npy("|u1", false, &[labels.len()], labels)
}

/// Checks that `source` gives the first digits with these labels, and returns what was said.
#[track_caller]
fn check(scratch: &Scratch, source: &str, labels: Option<&[u8]>) -> String {
    let (images, notices) = scratch.images(source);
    assert!(images.pixels() == digits(COUNT).0, "other pixels from {source}");
    assert_eq!(images.labels(), labels, "{source}");
    notices
}

/// How many images a classifier is trained and tested on.
fn split_sizes(scratch: &Scratch, source: &str) -> [u64; 2] {
    let report = scratch.json(&format!("classifier train --data {source} --epochs 1 --out c.safetensors"));
    ["train_images", "test_images"].map(|key| report[key].as_u64().unwrap())
}

#[test]
fn archives_in_any_spelling_and_with_three_parts() {
    let (scratch, (pixels, labels)) = (Scratch::new(), digits(COUNT));
    let column = |count: usize| npy("|u1", false, &[count, 1], &labels[..count]);
    for names in [
        ["train_images", "train_labels", "val_images", "val_labels", "test_images", "test_labels"],
        ["trainX", "trainY", "validX", "validY", "testX", "testY"],
        ["XTrain", "yTrain", "X_val", "y_val", "XTest", "yTest"],
    ] {
        let arrays = [COUNT, 3, 5].into_iter().flat_map(|count| [stack(&pixels[..count * 784]), column(count)]);
        scratch.write("set.npz", npz(&names.into_iter().zip(arrays).collect::<Vec<_>>()));
        assert_eq!(check(&scratch, "set.npz", Some(&labels)), "");
        assert_eq!(split_sizes(&scratch, "set.npz"), [12, 5]);
    }
}

#[test]
fn only_labels_become_classes() {
    let (scratch, (pixels, labels)) = (Scratch::new(), digits(COUNT));
    let ids: Vec<u8> = (100..112).collect();
    let one_hot: Vec<u8> =
        labels.iter().flat_map(|label| (0..10).map(move |class| u8::from(class == *label))).collect();
    let pets: Vec<&str> = labels.iter().map(|label| if label % 2 == 0 { "cat" } else { "dog" }).collect();
    let parities: Vec<u8> = labels.iter().map(|label| label % 2).collect();
    for (others, wanted, said) in [
        (vec![("ids", vector(&ids))], None, "no labels, and passed over `ids`"),
        (vec![("writerId", vector(&labels))], None, "passed over `writerId`"),
        (vec![("arr_1", vector(&ids))], None, "passed over `arr_1`"),
        (vec![("class_names", npy_text(&["a", "b", "c"]))], None, "passed over `class_names`"),
        (vec![("classes", vector(&[0, 1, 2]))], None, "passed over `classes`"),
        (vec![("ids", vector(&ids)), ("digit", vector(&labels))], Some(&labels), "took `digit` for the labels"),
        (
            vec![("label_names", npy_text(&pets[..2])), ("labels", vector(&labels))],
            Some(&labels),
            "passed over `label_names`",
        ),
        (
            vec![("mean", npy("|u1", false, &[28, 28], &[9; 784])), ("y", vector(&labels))],
            Some(&labels),
            "passed over `mean`",
        ),
        (vec![("y", npy("|u1", false, &[COUNT, 10], &one_hot))], Some(&labels), ""),
        (vec![("writers", vector(&parities)), ("ylabels", vector(&labels))], Some(&labels), "passed over `writers`"),
        (vec![("y", npy_text(&pets))], Some(&parities), ""),
        (vec![("y", npy_f64(&[COUNT], &[0.5; COUNT]))], None, "the label 0.5"),
    ] {
        scratch.write("set.npz", npz(&[vec![("images", stack(&pixels))], others].concat()));
        assert_has(&check(&scratch, "set.npz", wanted.map(Vec::as_slice)), &[said]);
    }
}

#[test]
fn labels_in_a_file_beside_the_images() {
    let (scratch, (pixels, labels)) = (Scratch::new(), digits(COUNT));
    for (part, count) in [("train", COUNT), ("test", 5)] {
        let (pixels, labels) = (&pixels[..count * 784], &labels[..count]);
        scratch.write(&format!("k/kmnist-{part}-imgs.npz"), npz(&[("arr_0", stack(pixels))]));
        scratch.write(&format!("k/kmnist-{part}-labels.npz"), npz(&[("arr_0", vector(labels))]));
        scratch.write(&format!("n/X_{part}.npy"), stack(pixels));
        scratch.write(&format!("n/y_{part}.npy"), vector(labels));
        scratch.write(&format!("q/qmnist-{part}-images-idx3-ubyte.gz"), gzip(&idx(&[count as u32, 28, 28], pixels)));
        scratch.write(&format!("q/qmnist-{part}-labels-idx2-int.gz"), gzip(&wide_labels(labels)));
    }
    for file in ["k/kmnist-train-imgs.npz", "n/X_train.npy", "q/qmnist-train-images-idx3-ubyte.gz"] {
        check(&scratch, file, Some(&labels));
        check(&scratch, &file[..1], Some(&labels));
        assert_eq!(split_sizes(&scratch, &file[..1]), [12, 5]);
    }
    // Another folder's labels are not beside them.
    scratch.write("sets/images/data.npy", stack(&pixels));
    scratch.write("sets/other/labels.npy", vector(&labels));
    check(&scratch, "sets/images/data.npy", None);
    scratch.write("n/y_train.npy", vector(&labels[..3]));
    assert_has(&check(&scratch, "n", None), &["y_train.npy", "3 labels for 12 images"]);
}

#[test]
fn a_file_for_each_class_or_for_each_piece() {
    let (scratch, pixels) = (Scratch::new(), digits(COUNT).0);
    for (third, names) in
        pixels.chunks(4 * 784).zip([["ant", "3", "part1"], ["bee", "7", "part2"], ["cat", "10", "part10"]])
    {
        for (folder, name) in ["words", "numbers", "pieces"].into_iter().zip(names) {
            scratch.write(&format!("{folder}/{name}.npy"), npy("|u1", false, &[4, 784], third));
        }
    }
    let each_four_times = |classes: [u8; 3]| classes.map(|class| [class; 4]).concat();
    assert_has(&check(&scratch, "words", Some(&each_four_times([0, 1, 2]))), &["a class each: ant, bee, cat"]);
    check(&scratch, "numbers", Some(&each_four_times([3, 7, 10])));
    check(&scratch, "pieces", None);
}

#[test]
fn parquet_in_shards() {
    let (scratch, (pixels, labels)) = (Scratch::new(), digits(COUNT));
    let (pictures, classes): (_, Vec<i64>) = (pngs(&pixels), labels.iter().map(|&label| label.into()).collect());
    scratch.write("set/README.md", "---\nlicense: mit\n---");
    scratch.write("set/preview.png", &pictures[0]);
    scratch.write("set/data/train-00000-of-00002.parquet", parquet(&pictures[..7], &classes[..7], Compression::SNAPPY));
    scratch.write(
        "set/data/train-00001-of-00002.parquet",
        parquet(&pictures[7..], &classes[7..], Compression::ZSTD(Default::default())),
    );
    scratch.write("set/data/test-00000-of-00001.parquet", parquet(&pictures[..5], &classes[..5], Compression::LZ4_RAW));
    assert_has(&check(&scratch, "set", Some(&labels)), &["left out", "preview.png"]);
    assert_eq!(split_sizes(&scratch, "set"), [12, 5]);
    scratch.write("unlabelled", parquet(&pictures, &[-1; COUNT], Compression::GZIP(Default::default())));
    check(&scratch, "unlabelled", None);
}

#[test]
fn tables_with_further_columns_or_with_spaces() {
    let (scratch, (pixels, labels)) = (Scratch::new(), digits(COUNT));
    let table = |header: &str, row: &dyn Fn(usize, String) -> String| {
        let rows = pixels.chunks(784).enumerate().map(|(index, image)| row(index, join(image, ",")));
        format!("{}\n{}\n", header.replace('…', &join((0..784).map(|at| format!("pixel{at}")), ",")), join(rows, "\n"))
    };
    let notes = ["", "ok", "\"faint; smudged, even\"", "7"];
    for (text, labelled, said) in [
        (table("label,…,note", &|at, row| format!("{},{row},{}", labels[at], notes[at % 4])), true, "`note`"),
        (
            table("file,weight,…,Class", &|at, row| format!("{at}.png,0.5,{row},{}", labels[at])),
            true,
            "`file`, `weight`",
        ),
        (table("ziffer,…", &|at, row| format!("{},{row}", labels[at])), true, "took the column `ziffer`"),
        (table("ImageId,…", &|at, row| format!("{},{row}", 7 * at)), false, "`ImageId`"),
        (table("", &|at, row| format!("{at}.png,{},{row}", labels[at])), true, "text in columns 1"),
        (table("", &|at, row| format!("{},{row}", labels[at])).replace(',', " "), true, ""),
    ] {
        scratch.write("set/train.txt", text);
        scratch.write("set/README.txt", "many words ".repeat(500));
        assert_has(&check(&scratch, "set", labelled.then_some(&labels)), &[said]);
    }
    scratch.write("pets.csv", table("label,…", &|at, row| format!("{},{row}", ["dog", "cat"][at % 2])));
    check(&scratch, "pets.csv", Some(&[1, 0].repeat(6)));
}

mod external {
    use super::*;

    #[test]
    #[ignore = "needs Python with pyarrow"]
    fn parquet_as_pyarrow_writes_it_at_a_real_size() {
        let (scratch, (pixels, labels)) = (Scratch::new(), digits(10_000));
        scratch.write("pixels", &pixels);
        scratch.write("labels", &labels);
        for name in crate::support::peer(&scratch, "parquet.py", &["pixels", "labels"]).as_array().unwrap() {
            let images = scratch.images(name.as_str().unwrap()).0;
            assert!(images.pixels() == pixels && images.labels() == Some(&labels), "{name}");
        }
        scratch.refused("data info delta.parquet", &["delta encodings", "pyarrow's defaults"]);
        scratch.refused("data info numbers.parquet", &["`pixel0`", "and 772 more", "numpy.save"]);
    }
}
