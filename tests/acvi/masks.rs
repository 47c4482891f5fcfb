//! A mask marks the same pixels however it was saved.

use image::imageops::{FilterType, resize};
use image::{GrayImage, ImageFormat, Luma};

use crate::support::formats::*;
use crate::support::{Scratch, assert_has, stderr};

const CONSTRAINT: &str = "constraints = [{ kind = 'mask-ink', on = 'each-sample', file = 'mask', max = 0 }]";
const TRAIN: &str = "train tiny.toml --set updates=1 --set data.range=matched --out run";

fn is_marked(row: usize, column: usize) -> bool {
    (3..12).contains(&row) && (5..18).contains(&column)
}

fn marks() -> Vec<bool> {
    (0..784).map(|pixel| is_marked(pixel / 28, pixel % 28)).collect()
}

fn drawn(side: u32) -> GrayImage {
    let scaled = |at: u32| ((2 * at + 1) * 14 / side) as usize;
    GrayImage::from_fn(side, side, |x, y| Luma([255 * u8::from(is_marked(scaled(y), scaled(x)))]))
}

fn table([marked, unmarked]: [&str; 2], delimiter: &str) -> String {
    marks()
        .chunks(28)
        .map(|row| join(row.iter().map(|is| if *is { marked } else { unmarked }), delimiter) + "\n")
        .collect()
}

/// The pixels that are black in every sample, or else the error.
fn forced_black(mask: &[u8]) -> Result<Vec<bool>, String> {
    let scratch = Scratch::with_config(CONSTRAINT);
    scratch.write("mask", mask);
    let output = scratch.run(TRAIN);
    if !output.status.success() {
        assert_eq!(output.status.code(), Some(2));
        return Err(stderr(&output));
    }
    scratch.json("sample run --count 20 --out s.npy");
    let samples = scratch.samples("s.npy").1;
    Ok((0..784).map(|pixel| samples[pixel..].iter().step_by(784).all(|value| *value < 1e-4)).collect())
}

#[test]
fn pictures_and_arrays_mark_no_more_than_was_drawn() {
    let bytes: Vec<u8> = marks().into_iter().map(u8::from).collect();
    let mut jpeg = Vec::new();
    image::codecs::jpeg::JpegEncoder::new_with_quality(&mut jpeg, 50).encode_image(&drawn(28)).unwrap();
    for (number, mask) in [
        jpeg,
        picture(drawn(28), ImageFormat::Bmp),
        picture(drawn(112), ImageFormat::Png),
        picture(drawn(100), ImageFormat::Png),
        picture(drawn(280), ImageFormat::Jpeg),
        picture(resize(&drawn(28), 112, 112, FilterType::CatmullRom), ImageFormat::Png),
        npy("|b1", false, &[1, 28, 28], &bytes),
        npy("|u1", false, &[1, 28, 28, 1], &bytes),
        npy("|u1", false, &[3, 28, 28], &bytes.repeat(3)),
        mat(&[("mask", &[28, 28], &transposed(&bytes, 28))]),
    ]
    .iter()
    .enumerate()
    {
        assert!(forced_black(mask).unwrap() == marks(), "mask {number}");
    }
    let unequal = npy("|u1", false, &[3, 28, 28], &[bytes.repeat(2), vec![1; 784]].concat());
    assert_has(&forced_black(&unequal).unwrap_err(), &["28×28", "[3, 28, 28]"]);
}

#[test]
fn soft_weights_stay_soft() {
    let scratch = Scratch::with_config(CONSTRAINT);
    scratch.write("mask", picture(GrayImage::from_fn(56, 56, |x, _| Luma([(x / 2 * 9) as u8])), ImageFormat::Png));
    let said = scratch.notices(TRAIN);
    assert!(said.contains("marks 756 of 784") && !said.contains("black and white"), "{said}");
}

#[test]
fn tables_are_read_as_spreadsheets_save_them() {
    let indexed = |text: String| {
        let rows = text.lines().enumerate().map(|(row, line)| format!("{row},{line}\n"));
        format!(",{}\n{}", join(0..28, ","), rows.collect::<String>())
    };
    let (blanks, truths) = (table(["1", ""], ","), table(["True", "False"], ","));
    for mask in [
        table(["WAHR", "FALSCH"], ";").replace('\n', "\r\n").into_bytes(),
        table(["0,5", ""], ";").into_bytes(),
        utf16(&format!("\u{feff}{}", table(["x", ""], "\t")), false),
        format!("My mask\n{blanks}").into_bytes(),
        format!("My mask,,\n,,\n{}", truths.replace('\n', ",,\n")).into_bytes(),
        indexed(truths.clone()).into_bytes(),
        indexed(blanks.clone()).into_bytes(),
        truths.into_bytes(),
        blanks.into_bytes(),
    ] {
        assert!(forced_black(&mask).unwrap() == marks(), "{}", String::from_utf8_lossy(&mask));
    }
}

#[test]
fn a_table_whose_empty_edges_were_cut_or_padded_is_refused() {
    let blanks = table(["1", ""], ",");
    let cut = blanks.lines().take(12).map(|line| line.trim_end_matches(',').to_owned() + "\n").collect::<String>();
    for mask in [cut, format!(",,\n{blanks}"), blanks.replace('\n', ",\n")] {
        assert_has(&forced_black(mask.as_bytes()).unwrap_err(), &["mask must be 28×28", "write 0"]);
    }
    let slip = table(["True", "False"], ",").replacen("True", "Ture", 1);
    assert_has(&forced_black(slip.as_bytes()).unwrap_err(), &["`Ture` is neither"]);
}
