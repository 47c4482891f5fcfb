//! CIFAR's binary and Python batches.

use acvi::data::{Images, Sizing};
use proptest::prelude::*;
use proptest::sample::Index;

use crate::support::formats::{channels_first, npy, photos};
use crate::support::{Scratch, peer, seeded};

const SIZE: usize = 3072;

/// Images as CIFAR stores them, and their labels.
fn rows(count: usize) -> (Vec<u8>, Vec<u8>) {
    let (pixels, labels) = photos(count, 32, 32);
    (channels_first(&pixels, 32, 32), labels)
}

fn binary(rows: &[u8], labels: &[u8]) -> Vec<u8> {
    rows.chunks(SIZE).zip(labels).flat_map(|(row, label)| [&[*label], row].concat()).collect()
}

/// What Python 2 wrote for the original files.
fn python(rows: &[u8], labels: &[u8]) -> Vec<u8> {
    [
        &b"\x80\x02}q\x01(U\x04dataq\x02cnumpy.core.multiarray\n_reconstruct\nq\x03cnumpy\nndarray\nq\x04K\x00\x85U\x01b\x87Rq\x05(K\x01M"[..],
        &(labels.len() as u16).to_le_bytes(),
        b"M\x00\x0c\x86cnumpy\ndtype\nq\x06U\x02u1K\x00K\x01\x87Rq\x07(K\x03U\x01|NNNJ\xff\xff\xff\xffJ\xff\xff\xff\xffK\x00tb\x89T",
        &(rows.len() as u32).to_le_bytes(),
        rows,
        b"tbU\x06labelsq\x08]q\x09(",
        &labels.iter().flat_map(|label| [b'K', *label]).collect::<Vec<_>>(),
        b"eU\x0bbatch_labelq\x0aU\x03oneq\x0bu.",
    ]
    .concat()
}

#[test]
fn both_forms_give_the_training_batches_in_order_with_their_names() {
    let (scratch, (rows, labels)) = (Scratch::new(), rows(15));
    for (name, range) in [("data_batch_1", 0..6), ("data_batch_2", 6..12), ("test_batch", 12..15)] {
        let (rows, labels) = (&rows[range.start * SIZE..range.end * SIZE], &labels[range]);
        scratch.write(&format!("bin/cifar-10-batches-bin/{name}.bin"), binary(rows, labels));
        scratch.write(&format!("py/{name}"), python(rows, labels));
    }
    scratch.write("bin/cifar-10-batches-bin/batches.meta.txt", "red\r\ngreen\r\nblue\r\n\r\n");
    scratch.write("py/batches.meta", b"\x80\x02}U\x0blabel_names](U\x03redU\x05greenU\x04bluees.");
    scratch.write("py/readme.html", "<meta>");
    for source in ["bin", "py"] {
        let (images, _) = scratch.images_as(source, Sizing::Native);
        assert!(images.pixels() == photos(12, 32, 32).0 && images.labels() == Some(&labels[..12]));
        assert_eq!(images.describe().class_names, ["red", "green", "blue"]);
        scratch.refused(&format!("data info {source} --shape digits"), &["data_batch_1", "data.shape"]);
        let report =
            scratch.json(&format!("classifier train --data {source} --shape 3x8x8 --epochs 1 --out c.safetensors"));
        assert_eq!(report["test_images"], 3);
    }
    scratch.refused("data info py/test_batch --shape digits", &["CIFAR", "data.shape"]);
    scratch.refused("data info . --shape native", &["both", "give the path of the one you mean"]);
}

#[test]
fn a_binary_batch_is_known_by_its_records() {
    let (scratch, (mut rows, _)) = (Scratch::new(), rows(3));
    let with_coarse = rows.chunks(SIZE).flat_map(|row| [&[19, 99], row].concat());
    scratch.write("hundred/train.bin", with_coarse.collect::<Vec<_>>());
    assert_eq!(scratch.images_as("hundred", Sizing::Native).0.labels(), Some(&[99; 3][..]));
    // These first bytes are also those of an IDX file.
    rows[..3].copy_from_slice(&[0, 8, 3]);
    scratch.write("data_batch_1.bin", binary(&rows, &[0, 9, 4]));
    assert_eq!(scratch.images_as("data_batch_1.bin", Sizing::Native).0.labels(), Some(&[0, 9, 4][..]));
    scratch.write("cut/data_batch_1.bin", &binary(&rows, &[1, 2, 3])[..5000]);
    scratch.refused("data info cut --shape native", &["data_batch_1.bin", "truncated"]);
}

#[test]
fn nothing_in_a_batch_is_run_or_expanded() {
    let scratch = Scratch::new();
    let doubling = [&b"\x80\x02]q\x00"[..], &b"h\x00h\x00\x86q\x00".repeat(200), b"."].concat();
    let nested = [&b"\x80\x02]"[..], &[0x85; 1_000_000], b"."].concat();
    for pickle in [b"\x80\x02}U\x04datacos\nsystem\nU\x09touch ran\x85Rs.".to_vec(), doubling, nested] {
        scratch.write("data_batch_1", pickle);
        scratch.refused("data info data_batch_1 --shape native", &["data_batch_1", "no `data`"]);
    }
    assert!(!scratch.path("ran").exists());
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn a_damaged_pickle_is_refused_or_keeps_its_pixels(at: Index, from_end: bool, byte: u8, cut: bool) {
        let (scratch, (rows, labels)) = (Scratch::new(), rows(2));
        let mut file = python(&rows, &labels);
        let at = if from_end { file.len() - 1 - at.index(42) } else { at.index(140) };
        if cut { file.truncate(at) } else { file[at] = byte }
        match Images::load_as(scratch.write("data_batch_1", file).to_str().unwrap(), Sizing::Native, false, &()) {
            Ok(images) => prop_assert!(!cut && images.pixels() == photos(2, 32, 32).0),
            Err(error) => prop_assert!(error.is_input() && error.to_string().contains("data_batch_1")),
        }
    }
}

mod external {
    use super::*;

    #[test]
    #[ignore = "needs Python with NumPy"]
    fn batches_that_python_3_saved_are_read() {
        let (scratch, (rows, labels)) = (Scratch::new(), rows(300));
        scratch.write("x.npy", npy("|u1", false, &[300, SIZE], &rows));
        scratch.write("y.npy", npy("|u1", false, &[300], &labels));
        let names = peer(&scratch, "batches.py", &[]);
        assert_eq!(names.as_array().unwrap().len(), 8);
        for name in names.as_array().unwrap() {
            let (images, _) = scratch.images_as(name.as_str().unwrap(), Sizing::Native);
            assert!(images.pixels() == photos(300, 32, 32).0 && images.labels() == Some(&labels[..]), "{name}");
        }
    }
}
