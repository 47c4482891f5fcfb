//! Broken, ambiguous and oversized inputs get one line that names the file and the cause.

use std::time::{Duration, Instant};

use crate::support::formats::*;
use crate::support::{Scratch, assert_error, assert_has};

#[test]
fn broken_files_are_named_with_their_cause() {
    let (scratch, (pixels, _)) = (Scratch::new(), digits(3));
    let (images, row) = (idx(&[3, 28, 28], &pixels), join(&pixels[..784], ","));
    let standardised: Vec<f64> = pixels.iter().map(|&pixel| f64::from(pixel) / 80.0 - 0.4).collect();
    let (packed, names) = (gzip(&images), join((0..784).map(|at| format!("p{at}")), ","));
    let table = parquet(&pngs(&pixels), &[5, 0, 4], Compression::SNAPPY);
    for (bytes, cause) in [
        (images[..2000].to_vec(), "promises 3 images, but it holds only 2"),
        ([&images[..], &[0; 784]].concat(), "holds more"),
        (packed[..packed.len() - 20].to_vec(), "truncated"),
        (b"\n<!DOCTYPE html><html>404</html>".to_vec(), "HTML page"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 9\n".to_vec(), "git lfs pull"),
        (Vec::new(), "empty"),
        (idx(&[3], &[1, 2, 3]), "labels"),
        (idx(&[0, 28, 28], &[]), "no images"),
        (idx(&[1, 4, 4], &[0; 16]), "sides from 8"),
        (npy_f64(&[3, 784], &standardised), "[0, 1] or [0, 255]"),
        (npy_f64(&[1, 784], &[f64::NAN; 784]), "NaN"),
        (npy("|O", false, &[1, 784], &[]), "type"),
        (format!("{row}\n{}", &row[..600]).into(), "line 2"),
        (format!("x{row}\n{row}").into(), "line 1: `x0` in column 1"),
        (format!("#N/A,{row}\n5,{row}").into(), "line 1: `#N/A`"),
        (format!(",{row}\n5,{row}").into(), "fill the empty cells"),
        (format!("label,{names}\n,{row}\n5,{row}").into(), "line 2: `` in column 1"),
        (format!("label,{names}\n{row},\n{row},").into(), "fill the empty cells"),
        (format!("{}\n{row}", names.replacen("p1,p2", "p2,p1", 1)).into(), "out of order"),
        (format!("0,{row}\n0,{row}").into(), "cannot tell which columns"),
        (format!("x5,{row}\n5,{row}").into(), "line 2: `5` in column 1 is a number, but the column began with text"),
        (format!("label,{names}\nabout 5,{row}\n5,{row}").into(), "began with text"),
        (format!("{names},weight\n{row},1\n{},1", &row[2..]).into(), "line 3: it has 784 values"),
        (npy_f64(&[1, 784], &[-0.4, 0.5].repeat(392)), "from -0.4000 to 0.5000"),
        (table[..table.len() - 30].to_vec(), "damaged"),
    ] {
        scratch.write("bad.dat", bytes);
        scratch.refused("data info bad.dat", &["bad.dat", cause]);
    }
}

#[test]
fn a_jpeg_that_is_cut_anywhere_is_refused() {
    let (scratch, whole) = (Scratch::new(), picture(grey(&digits(1).0), image::ImageFormat::Jpeg));
    // A thumbnail brings an end marker of its own.
    let thumbnail = [&[0xff, 0xe1], &(whole.len() as u16 + 2).to_be_bytes()[..], &whole].concat();
    let whole = [&whole[..2], &thumbnail, &whole[2..]].concat();
    let load = |bytes: &[u8]| acvi::data::Images::load(scratch.write("a.jpg", bytes).to_str().unwrap(), &());
    let pixels = load(&whole).unwrap().pixels().to_vec();
    for length in (3..whole.len() - 4).step_by(7) {
        for padding in [0, 300] {
            let error = load(&[&whole[..length], &vec![0; padding]].concat()).err().expect("a cut file was read");
            assert_has(&error.to_string(), &["a.jpg", "truncated"]);
        }
    }
    // Neither a missing end marker nor a trailer takes anything from the picture.
    for bytes in [whole[..whole.len() - 2].to_vec(), [&whole[..], b"a motion photo's film"].concat()] {
        assert!(load(&bytes).unwrap().pixels() == pixels);
    }
}

#[test]
fn an_error_about_an_archive_lists_what_it_holds_and_its_advice_works() {
    let (scratch, pixels) = (Scratch::new(), digits(4).0);
    let [first, second] = [0, 1].map(|half| npy("|u1", false, &[2, 784], &pixels[half * 1568..][..1568]));
    scratch.write("two.npz", npz(&[("train_real", first.clone()), ("train_fake", second.clone())]));
    scratch.refused(
        "data info two.npz",
        &["`train_real` [2, 784], `train_fake` [2, 784]", "with the one you mean called `x_train`"],
    );
    scratch.write("two.npz", npz(&[("train_real", first), ("x_train", second)]));
    assert!(scratch.images("two.npz").0.pixels() == &pixels[1568..]);

    for (bytes, words) in [
        (
            npz(&[("x", npy("|u1", false, &[1, 4, 4], &[0; 16])), ("y", npy_f64(&[1], &[0.0]))]),
            ["`x` [1, 4, 4], `y` [1]", "convert"],
        ),
        (zip([("digits/0.heic".into(), Vec::new())]), ["0.heic", "Convert them"]),
        (zip([("[Content_Types].xml".into(), Vec::new())]), ["Content_Types", "save it as CSV"]),
        (pth(&Default::default(), None), ["data.pkl", "numpy.savez"]),
        (b"\xfd7zXZ\0\0".to_vec(), ["xz", "unpack it"]),
    ] {
        scratch.write("folder/archive", bytes);
        scratch.refused("data info folder/archive", &words);
        scratch.refused("data info folder", &["it holds archive"]);
    }
}

#[test]
fn a_folder_never_falls_back_on_other_files() {
    let (scratch, images) = (Scratch::new(), idx(&[3, 28, 28], &digits(3).0));
    scratch.write("a/train-images-idx3-ubyte", &images);
    scratch.write("a/train-labels-idx1-ubyte", idx(&[2], &[1, 2]));
    scratch.refused("data info a", &["train-labels-idx1-ubyte", "2 labels for 3 images"]);
    scratch.write("b/train-images-idx3-ubyte.gz", "<html>rate limited</html>");
    scratch.write("b/t10k-images-idx3-ubyte", &images);
    scratch.refused("data info b", &["train-images-idx3-ubyte.gz", "HTML"]);
    scratch.write("c/MNIST/raw/train-images-idx3-ubyte", &images);
    scratch.write("c/FashionMNIST/raw/train-images-idx3-ubyte", idx(&[1, 28, 28], &[9; 784]));
    scratch.refused("data info c", &["FashionMNIST", "the one you mean"]);
    scratch.write("d/0.png", picture(grey(&[0; 784]), image::ImageFormat::Png));
    scratch.write("d/1.png", "not a picture");
    scratch.refused("data info d", &["1.png"]);
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux's memory limit")]
fn an_input_past_a_limit_is_refused_before_memory_is_taken() {
    let scratch = Scratch::with_config("");
    let bomb = |start: &[u8], filling: &[u8]| {
        [gzip(start), gzip(&filling.repeat((1 << 20) / filling.len())).repeat(4096)].concat()
    };
    scratch.write("many.gz", bomb(&idx(&[3_000_000, 28, 28], &[]), &[0]));
    scratch.write("promise", idx(&[2_000_000, 28, 28], &[0; 784]));
    scratch.write("surplus.gz", bomb(&idx(&[1, 28, 28], &[]), &[0]));
    scratch.write("line.gz", bomb(b"", b"0,"));
    scratch.write("blank.gz", bomb(b"", b"\n"));
    scratch.write("many.npy", npy("<f8", false, &[1 << 40, 28, 28], &[]));
    scratch.write("header.npy", b"\x93NUMPY\x02\x00\xff\xff\xff\xff{{{{");
    scratch.write("rows.npy", npy("<f8", false, &[4000, 1 << 30], &[]));
    scratch.write("wide/a.png", picture(image::GrayImage::new(9000, 1), image::ImageFormat::Png));
    scratch.write("many.parquet", parquet_of_empty_rows(3_000_000));
    scratch.write("labels/a-images-idx3-ubyte", idx(&[1, 28, 28], &[0; 784]));
    scratch.write("labels/a-labels-idx2-int", bomb(&[0, 0, 0x0c, 2, 0x7f, 0, 0, 0, 0, 0, 0, 8], &[0]));
    for (name, shape) in
        [("heavy", [200_000, 128, 128, 3]), ("long", [200_000, 8, 8, 1]), ("hollow", [100_000, 128, 128, 3])]
    {
        scratch.write(&format!("{name}.npy"), npy("|u1", false, &shape, &[0; 99]));
    }
    std::fs::File::create(scratch.path("huge.toml")).unwrap().set_len(2 << 30).unwrap();
    for (arguments, words) in [
        ("data info many.gz", "limit of 2000000"),
        ("data info promise", "only 1"),
        ("data info surplus.gz", "holds more"),
        ("data info line.gz", "limit of 2 MiB"),
        ("data info blank.gz", "limit of 2 MiB"),
        ("data info many.npy", "limit of 2000000"),
        ("data info many.parquet", "limit of 2000000"),
        ("data info labels", "limit of 2000000"),
        ("data info header.npy", "plain array"),
        ("data info wide", "limit"),
        ("data info heavy.npy --shape native", "limit of 8"),
        ("data info long.npy --shape 3x128x128", "limit of 8"),
        ("data info hollow.npy --shape native", "truncated"),
        ("train tiny.toml --set data.shape=[3,129,8]", "from 8 to 128"),
        ("train tiny.toml --set data.shape=[3,128,128] --set model.width=512", "limit of 268435456"),
        (
            "train tiny.toml --set data.shape=[3,128,128] --set model.width=64 --set batch=8000",
            "`batch` can be at most",
        ),
        ("train tiny.toml --set model.latent=1e9", "`model.latent`"),
        ("train mlp --set model.generator.0.outputs=1e6", "limit of 268435456"),
        ("data info /dev/zero", "not a regular file"),
        ("train huge.toml", "limit of 16"),
        ("train tiny.toml --set model.width=100000", "`model.width` must be from 1 to 512"),
        ("train tiny.toml --set batch=1e9", "`batch`"),
        ("train tiny.toml --set eval.samples=1e9", "`eval.samples`"),
        ("train --set constraints.0.count=1e6", "`count`"),
        ("train --set constraints.0.count=4096 --set model.width=128", "limit is 16"),
        ("train --set constraints.0.kind=halfspaces --set constraints.0.file=rows.npy", "limit"),
        ("solve g-hbg --game size=1e6 --method eg", "`size`"),
    ] {
        let start = Instant::now();
        let output = scratch.shell(&format!(r#"ulimit -v 1000000; exec "$0" {arguments}"#));
        assert_error(&output, 2, &[words]);
        // Only a guard against reading on; benches/scaling.py has the real times.
        assert!(start.elapsed() < Duration::from_secs(60), "{arguments}");
    }
}
