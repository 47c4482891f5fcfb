//! PNG and JPEG files, flat or in one subfolder a class.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use image::imageops::FilterType;
use image::{DynamicImage, GrayImage, ImageDecoder, ImageReader, ImageResult, Limits};
use rayon::prelude::*;

use crate::data::{Images, SIDE, pixels};
use crate::{Error, Progress, Result, files};

const LONGEST_SIDE: u32 = 8192;

pub fn load(root: &Path, mut paths: Vec<PathBuf>, progress: &dyn Progress) -> Result<Images> {
    pixels::within_limit(paths.len()).map_err(|cause| Error::file(root, cause))?;
    paths.sort_by_cached_key(|path| natural_order(path));
    let read = |path: &PathBuf| {
        decode(path)
            .map_err(|cause| Error::file(path, format!("cannot read this picture ({cause}); replace or remove it")))
    };
    let decoded: Vec<(Vec<u8>, bool)> = paths.par_iter().map(read).collect::<Result<_>>()?;
    let converted = decoded.iter().filter(|(_, converted)| *converted).count();
    if converted > 0 {
        progress.notice(&format!(
            "{}: {converted} of {} pictures were converted to 28×28 grey",
            root.display(),
            paths.len()
        ));
    }
    Images::new(root, decoded.into_iter().flat_map(|(pixels, _)| pixels).collect(), labels(root, &paths, progress))
}

/// The pixels, and whether size or colour had to change.
fn decode(path: &Path) -> ImageResult<(Vec<u8>, bool)> {
    let mut reader = ImageReader::open(path)?.with_guessed_format()?;
    let mut limits = Limits::default();
    (limits.max_image_width, limits.max_image_height) = (Some(LONGEST_SIDE), Some(LONGEST_SIDE));
    reader.limits(limits);
    let mut decoder = reader.into_decoder()?;
    let orientation = decoder.orientation()?;
    let mut picture = DynamicImage::from_decoder(decoder)?;
    picture.apply_orientation(orientation);
    let (side, coloured) = (SIDE as u32, picture.color().has_color() || picture.color().has_alpha());
    let with_alpha = picture.into_luma_alpha8();
    let grey = GrayImage::from_fn(with_alpha.width(), with_alpha.height(), |x, y| {
        let [value, alpha] = with_alpha.get_pixel(x, y).0.map(u16::from);
        [((value * alpha + 127) / 255) as u8].into()
    });
    if grey.dimensions() == (side, side) {
        return Ok((grey.into_raw(), coloured));
    }
    Ok((image::imageops::resize(&grey, side, side, FilterType::Triangle).into_raw(), true))
}

/// Folders with numbers for names give those labels; others are numbered in order.
fn labels(root: &Path, paths: &[PathBuf], progress: &dyn Progress) -> Option<Vec<u8>> {
    let class_of = |path: &PathBuf| path.parent().filter(|folder| *folder != root).map(files::name_of);
    let Some(classes) = paths.iter().map(class_of).collect::<Option<Vec<String>>>() else {
        if paths.iter().any(|path| class_of(path).is_some()) {
            progress.notice(&format!("{}: some pictures are in no class folder, so none is labelled", root.display()));
        }
        return None;
    };
    let names: Vec<&String> = classes.iter().collect::<BTreeSet<_>>().into_iter().collect();
    let numbered = || classes.iter().map(|class| u8::try_from(names.binary_search(&class).ok()?).ok()).collect();
    classes
        .iter()
        .map(|class| class.parse().ok())
        .collect::<Option<_>>()
        .or_else(|| (names.len() > 1).then(numbered)?)
}

/// `2.png` comes before `10.png`.
fn natural_order(path: &Path) -> String {
    let text = path.to_string_lossy();
    let runs = text.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    let padded = |run: &[u8]| {
        let text = String::from_utf8_lossy(run);
        if run[0].is_ascii_digit() { format!("{text:0>20}") } else { text.into_owned() }
    };
    runs.map(padded).chain([text.to_string()]).collect()
}
