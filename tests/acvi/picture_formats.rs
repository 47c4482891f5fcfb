//! Every format of picture, deep ones, arrays that count last, and pixels that overshoot.

use acvi::data::{Shape, Sizing};
use image::{DynamicImage, ImageBuffer, ImageFormat, Luma};

use crate::support::formats::*;
use crate::support::{Scratch, assert_close, assert_has, json_of, numbers, peer, stderr};

#[test]
fn a_folder_may_mix_all_formats_under_any_names() {
    use ImageFormat::{Bmp, Farbfeld, Gif, Ico, OpenExr, Pnm, Qoi, Tga, Tiff, WebP};
    let (scratch, pixels) = (Scratch::new(), digits(10).0);
    let formats = [Bmp, Gif, Ico, Pnm, Qoi, Tga, Tiff, WebP, Farbfeld, OpenExr];
    for (index, (format, image)) in formats.into_iter().zip(pixels.chunks(784)).enumerate() {
        let image = DynamicImage::from(grey(image));
        let image: DynamicImage = match format {
            Gif | Ico | Qoi => image.into_rgba8().into(),
            Farbfeld => image.into_rgba16().into(),
            OpenExr => image.into_rgb32f().into(),
            _ => image,
        };
        scratch.write(&format!("named/{index}.{}", format.extensions_str()[0]), picture(image.clone(), format));
        scratch.write(&format!("nameless/{index}"), picture(image, format));
    }
    scratch.write("named/phone.heic", "\0\0\0\x18ftypheic");
    scratch.write("named/BMI.csv", "BMI,P1\n20,1\n");
    for (source, sizing) in [("named", Sizing::Digits), ("named", Sizing::Native), ("nameless", Sizing::Native)] {
        assert!(scratch.images_as(source, sizing).0.pixels() == pixels, "{source}");
    }
    assert_has(&scratch.images("named").1, &["warning", "phone.heic", "1 of 10 pictures have a high dynamic range"]);
}

#[test]
fn further_frames_are_not_dropped_in_silence() {
    let (scratch, pixels, mut gif) = (Scratch::new(), digits(2).0, Vec::new());
    let frames = pixels.chunks(784).map(|image| image::Frame::new(DynamicImage::from(grey(image)).into_rgba8()));
    image::codecs::gif::GifEncoder::new(&mut gif).encode_frames(frames).unwrap();
    scratch.write("film.gif", gif);
    let (images, said) = scratch.images("film.gif");
    assert!(images.pixels() == &pixels[..784] && said.contains("only the first"));
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux's limit on memory")]
fn a_later_frame_takes_no_memory_on_its_own_word() {
    let scratch = Scratch::new();
    let gif = picture(DynamicImage::from(grey(&digits(1).0)).into_rgb8(), ImageFormat::Gif);
    let frame_of_16_gib = b",\0\0\0\0\xff\xff\xff\xff\x80\0\0\0\0\0\0\x08\x02\0\x01\0;";
    scratch.write("film.gif", [&gif[..gif.len() - 1], frame_of_16_gib].concat());
    let output = scratch.shell("ulimit -v 8000000; \"$0\" data info film.gif --json");
    assert_eq!(json_of(&output)["pixels_sha256"], sha256(&digits(1).0));
    assert_has(&stderr(&output), &["only the first"]);
}

#[test]
fn deep_pictures_are_scaled_to_the_depth_of_the_whole_set() {
    let mut pixels = digits(4).0;
    // A dim picture stays dim.
    pixels[..784].iter_mut().for_each(|pixel| *pixel /= 8);
    for (bits, format) in
        [8, 10, 12, 14, 16].into_iter().flat_map(|bits| [(bits, ImageFormat::Png), (bits, ImageFormat::Tiff)])
    {
        let scratch = Scratch::new();
        for (index, image) in pixels.chunks(784).enumerate() {
            let values =
                image.iter().map(|&pixel| (f64::from(pixel) / 255.0 * f64::from((1 << bits) - 1)).round() as u16);
            let deep = ImageBuffer::<Luma<u16>, _>::from_raw(28, 28, values.collect::<Vec<_>>()).unwrap();
            scratch.write(&format!("set/{index}"), picture(deep, format));
        }
        let (images, said) = scratch.images("set");
        assert!(images.pixels() == pixels, "{bits} bits");
        assert_eq!(said.contains(&format!("{bits}-bit")), bits < 16, "{said}");
    }
}

#[test]
fn the_count_may_be_on_the_last_axis() {
    let scratch = Scratch::new();
    for (count, sizing) in
        [2, 12, 28, 300].into_iter().flat_map(|count| [(count, Sizing::Digits), (count, Sizing::Native)])
    {
        let pixels = digits(count).0;
        let by_columns: Vec<u8> = pixels.chunks(784).flat_map(|image| transposed(image, 28)).collect();
        for bytes in [
            npy("|u1", false, &[28, 28, count], &transposed(&pixels, 784)),
            npy("|u1", true, &[28, 28, 1, count], &by_columns),
            npz(&[("x", npy("|u1", true, &[28, 28, count], &by_columns))]),
            mat(&[("images", &[28, 28, count as u32], &by_columns)]),
        ] {
            scratch.write("input", bytes);
            let (images, said) = scratch.images_as("input", sizing);
            assert!(images.pixels() == pixels && said.contains("last axis"), "{count}: {said}");
        }
    }
    scratch.write("input", mat(&[("data", &[784, 12], &digits(12).0), ("label", &[1, 12], &digits(12).1)]));
    assert_eq!(scratch.images("input").0.labels().unwrap(), digits(12).1);
}

#[test]
fn images_that_are_as_many_as_they_are_high_keep_their_count_first() {
    let scratch = Scratch::new();
    let narrow: Vec<u8> = digits(28).0.chunks(28).flat_map(|row| &row[4..24]).copied().collect();
    scratch.write("narrow.npy", npy("|u1", false, &[28, 28, 20], &narrow));
    assert!(scratch.images_as("narrow.npy", Sizing::Native).0.pixels() == narrow);
    scratch.write("cube.npy", npy("|u1", false, &[28, 28, 28], &digits(28).0));
    assert!(scratch.images("cube.npy").0.pixels() == digits(28).0);
}

#[test]
fn svhn_has_its_zero_and_its_test_part() {
    let (scratch, pixels) = (Scratch::new(), photos(20, 32, 32).0);
    let planes = channels_first(&pixels, 32, 32);
    let by_columns: Vec<u8> = planes.chunks(1024).flat_map(|plane| transposed(plane, 32)).collect();
    let labels: Vec<u8> = (1..=10).cycle().take(20).collect();
    for (name, count) in [("train", 20), ("test", 11)] {
        let arrays: [(&str, &[u32], &[u8]); 2] = [
            ("X", &[32, 32, 3, count as u32], &by_columns[..count * 3072]),
            ("y", &[count as u32, 1], &labels[..count]),
        ];
        scratch.write(&format!("svhn/{name}_32x32.mat"), mat(&arrays));
    }
    let (images, said) = scratch.images_as("svhn", Sizing::Native);
    assert!(images.pixels() == pixels && said.contains("digit 0"));
    assert_eq!(images.labels().unwrap()[8..12], [9, 0, 1, 2]);
    let report = scratch.json("classifier train --data svhn --shape native --epochs 1 --out c.safetensors");
    assert_eq!(report["test_images"], 11);

    scratch.write("huge.mat", mat(&[("X", &[32, 32, 3, 2_000_000_000], &[0; 8])]));
    scratch.refused("data info huge.mat --shape native", &["over the limit"]);
    scratch.write("new.mat", format!("{:<124}\0\x02IM", "MATLAB 7.3 MAT-file"));
    scratch.refused("data info new.mat", &["7.3", "-v7"]);
}

#[test]
fn pixels_a_little_outside_their_range_are_clipped() {
    let (scratch, pixels) = (Scratch::new(), digits(3).0);
    for (black, white, over) in [(0.0, 1.0, 0.02), (-1.0, 1.0, 0.03), (0.0, 255.0, 4.5)] {
        for [under, over] in [[0.0, over], [over, 0.0], [over, over]] {
            let value = |&pixel: &u8| match pixel {
                0 => black - under,
                255 => white + over,
                _ => black + (white - black) * f64::from(pixel) / 255.0,
            };
            scratch.write("a.npy", npy_f64(&[3, 784], &pixels.iter().map(value).collect::<Vec<_>>()));
            let (images, said) = scratch.images("a.npy");
            assert!(images.pixels() == pixels && said.contains("clipped"), "{black} {white} {under}: {said}");
        }
    }
    scratch.write("a.npy", npy_f64(&[1, 784], &[0.0, 1.3].repeat(392)));
    scratch.refused("data info a.npy", &["rescale"]);
}

#[test]
fn an_image_csv_keeps_its_labels_under_units_and_beside_an_empty_column() {
    let (scratch, (pixels, labels)) = (Scratch::new(), digits(14));
    let rows = |row: &dyn Fn(&[u8], u8) -> String| {
        pixels.chunks(784).zip(&labels).map(|(image, label)| row(image, *label) + "\n").collect::<String>()
    };
    let header =
        format!("label,{}\n-,{}\n", join((0..784).map(|pixel| format!("p{pixel}")), ","), join(["0-255"; 784], ","));
    for text in [
        header + &rows(&|image, label| format!("class {label},{}", join(image, ","))),
        rows(&|image, label| format!("class {label},{}", join(image, ","))),
        rows(&|image, label| format!("{},class {label},", join(image, ","))),
        rows(&|image, label| format!("class {label},{},", join(&image[..783], ","))),
        rows(&|image, label| format!("{label},{},", join(&image[..783], ","))),
    ] {
        scratch.write("a.csv", &text);
        let images = scratch.images("a.csv").0;
        let names = images.describe().class_names;
        let digit = |label: &u8| names.get(usize::from(*label)).map_or(*label, |name| name[6..].parse().unwrap());
        assert!(
            images.pixels() == pixels && images.labels().unwrap().iter().map(digit).eq(labels.clone()),
            "{text:.30}"
        );
    }
    scratch.write("a.csv", rows(&|image, _| join(image, ",") + ","));
    let images = scratch.images("a.csv").0;
    assert!(images.pixels() == pixels && images.labels().is_none());
}

mod external {
    use super::*;

    #[test]
    #[ignore = "needs Python with Pillow and SciPy"]
    fn every_format_gives_pillows_pixels() {
        let scratch = Scratch::new();
        let expected = peer(&scratch, "pictures.py", &[]);
        assert!(expected.as_object().unwrap().len() > 30);
        for (name, pixels) in expected.as_object().unwrap() {
            let images = scratch.images_as(name, Sizing::Exact(Shape::new(3, 19, 23).unwrap())).0;
            println!("{name}");
            assert_close(&images.pixels().iter().copied().map(f64::from).collect::<Vec<_>>(), &numbers(pixels), 0.0);
            assert_eq!(images.labels(), name.ends_with(".mat").then_some(&[0, 1, 0, 1, 0, 1][..]));
        }
    }
}
