//! Zip and tar archives, read where they lie.

use std::io::Write;

use acvi::data::Sizing;

use crate::support::formats::*;
use crate::support::{Scratch, assert_has};

type Files = Vec<(String, Vec<u8>)>;

fn every_packing(files: &Files) -> [(&'static str, Vec<u8>); 5] {
    let plain = tar(files.clone());
    let mut bzip2 = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    bzip2.write_all(&plain).unwrap();
    let mut xz = lzma_rust2::XzWriter::new(Vec::new(), lzma_rust2::XzOptions::with_preset(0)).unwrap();
    xz.write_all(&plain).unwrap();
    [
        ("a.zip", zip(files.clone())),
        ("a.tgz", gzip(&plain)),
        ("a.tar.bz2", bzip2.finish().unwrap()),
        ("a.tar.xz", xz.finish().unwrap()),
        ("a.tar", plain),
    ]
}

#[test]
fn an_archive_reads_as_the_folder_that_it_holds() {
    let (pixels, labels) = digits(600);
    let numbered = || pngs(&pixels).into_iter().enumerate();
    let of_classes: Files =
        numbered().map(|(index, png)| (format!("./set/{}/x/{index}.png", labels[index]), png)).collect();
    let table = labels.iter().enumerate().map(|(index, label)| format!("{index}.png,{label}\n")).collect::<String>();
    let mut with_table: Files = numbered().rev().map(|(index, png)| (format!("train/{index}.png"), png)).collect();
    with_table.extend([("train.csv".into(), table.into()), ("__MACOSX/train/._1.png".into(), vec![0; 9])]);
    let of_idx = vec![
        ("raw/train-labels-idx1-ubyte".into(), idx(&[600], &labels)),
        ("raw/train-images-idx3-ubyte.gz".into(), gzip(&idx(&[600, 28, 28], &pixels))),
    ];
    for files in [of_classes, with_table, of_idx] {
        let scratch = Scratch::new();
        files.iter().for_each(|(name, bytes)| drop(scratch.write(&format!("folder/{name}"), bytes)));
        let unpacked = scratch.images("folder").0;
        assert!(unpacked.count() == 600 && unpacked.classes().len() == 10);
        for (name, bytes) in every_packing(&files) {
            scratch.write(&format!("in-{name}/{name}"), bytes);
            assert!(scratch.images_as(&format!("in-{name}/{name}"), Sizing::Native).0 == unpacked, "{name}");
            assert!(scratch.images(&format!("in-{name}")).0 == unpacked, "{name}");
        }
    }
}

#[test]
fn backslashes_links_and_a_table_beside_the_archive_are_understood() {
    let (scratch, pictures) = (Scratch::new(), pngs(&digits(2).0));
    let named = |names: [&str; 2]| names.map(String::from).into_iter().zip(pictures.clone());
    scratch.write("windows.zip", zip(named(["ant\\1.png", "..\\..\\bee\\1.png"])));
    assert_eq!(scratch.images("windows.zip").0.describe().class_names, ["ant", "bee"]);

    let links = [tar_header("bee/hard.png", 0, b'1', "ant/1.png"), tar_header("bee/soft.png", 0, b'2', "../ant/2.png")];
    scratch.write("links.tar", [links.concat(), tar(named(["ant/1.png", "ant/2.png"]))].concat());
    assert!(scratch.images("links.tar").0.pixels() == digits(2).0.repeat(2));

    scratch.write("kaggle/train.zip", zip(named(["7.png", "8.png"])));
    scratch.write("kaggle/test.zip", zip(named(["1.png", "2.png"]).take(1)));
    scratch.write("kaggle/train.csv", "id,label\n8,3\n7,5\n");
    assert_eq!(scratch.images("kaggle").0.labels().unwrap(), [5, 3]);
}

#[test]
fn damage_is_told() {
    let scratch = Scratch::new();
    let files: Files =
        pngs(&digits(20).0).into_iter().enumerate().map(|(index, png)| (format!("{index}.png"), png)).collect();
    for (name, bytes) in every_packing(&files) {
        scratch.write(name, &bytes[..bytes.len() * 3 / 4]);
        scratch.refused(&format!("data info {name}"), &[name]);
    }
    let whole = tar(files.clone());
    scratch.write("cut.tar", &whole[..whole.len() - 1024]);
    scratch.refused("data info cut.tar", &["truncated"]);

    let mut archive = zip(files);
    let entry = archive.windows(4).position(|mark| mark == b"PK\x01\x02").unwrap();
    archive[entry + 16] ^= 1;
    scratch.write("a.zip", archive);
    assert_has(&scratch.images("a.zip").1, &["warning", "1 of 20", "0.png", "checksum"]);
}

#[test]
fn an_archive_that_claims_or_inflates_too_much_is_refused() {
    let scratch = Scratch::new();
    let small = zip([("a.png".into(), vec![0; 1 << 20])]);
    let entry = small.windows(4).position(|mark| mark == b"PK\x01\x02").unwrap();
    let claiming = |size: u32| [&small[..entry + 24], &size.to_le_bytes(), &small[entry + 28..]].concat();
    let end = [b"PK\x06\x06", &[0; 28][..], &(1_u64 << 40).to_le_bytes(), &[0; 16], b"PK\x06\x07", &[0; 38]].concat();
    let mut zeros = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
    zeros.write_all(&vec![0; 1 << 20]).unwrap();
    let zeros = zeros.finish().unwrap();
    let after = |header: Vec<u8>, mib: usize| [gzip(&header), zeros.repeat(mib)].concat();
    let member = |index: usize| after(tar_header(&format!("{index}.png"), 1 << 20, b'0', ""), 1);
    for (bytes, cause) in [
        (claiming(4_000_000_000), "100 times"),
        (claiming(100), "checksum"),
        ([small.clone(), end].concat(), "over the limit of 2100000"),
        (tar_header("a.png", 8_000_000_000, b'0', ""), "100 times"),
        (after(tar_header("a.png", 1 << 32, b'0', ""), 4096), "100 times"),
        ((0..2000).flat_map(member).collect(), "100 times"),
        (after(tar_header("././@LongLink", 1 << 32, b'L', ""), 4096), "far too long"),
    ] {
        scratch.write("bomb", bytes);
        scratch.refused("data info bomb", &["bomb", cause]);
    }
}
