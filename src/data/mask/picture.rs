//! A mask as a picture. Under a bound of zero the faintest weight counts in full, so none may come from
//! a filter's blur or a JPEG's noise.

use std::ops::Range;
use std::path::Path;

use image::ImageFormat;

use crate::data::formats::pictures;
use crate::data::reader::LabelChoice;
use crate::data::{Edition, Reader, Shape, Sizing, Split};
use crate::files::{self, Tree};
use crate::{Error, Progress, Result};

pub(super) fn read(path: &Path, shape: Shape, edition: Edition, progress: &dyn Progress) -> Result<Vec<f64>> {
    let grey = Shape { channels: 1, ..shape };
    let load = |sizing: Sizing, progress: &dyn Progress| {
        let labels = &LabelChoice::default();
        let reader = Reader { tree: Tree::default(), split: Split::Train, sizing, edition, labels, progress };
        Ok(pictures::load(path, &[path.to_owned()], &reader)?.0.pixels)
    };
    if edition == Edition::First {
        let pixels: Result<Vec<u8>> =
            load(if shape == Shape::DIGITS { Sizing::Digits } else { Sizing::Exact(grey) }, progress);
        return Ok(pixels?.into_iter().map(f64::from).collect());
    }
    let bytes = files::read_bytes(path, pictures::LARGEST_FILE)?;
    let unreadable = |cause| Error::file(path, format!("cannot read this picture ({cause}); replace it"));
    let stored = Shape { channels: 1, ..pictures::measure(&bytes, edition).map_err(unreadable)? };
    let pixels = load(Sizing::Exact(stored), &())?;
    let mut weights = by_area(&pixels, stored, grey, shape != Shape::DIGITS);

    let is_inexact = stored != grey || is_lossy(&bytes);
    let white = f64::from(pixels.iter().copied().max().unwrap_or(0));
    let has_two_tones =
        has_two_tones(pixels.iter().copied().map(f64::from), white) || has_two_tones(weights.iter().copied(), white);
    let mut how =
        if stored == grey { String::new() } else { format!(" resized from {}×{},", stored.height, stored.width) };
    if is_inexact && has_two_tones {
        weights.iter_mut().for_each(|weight| *weight = f64::from(*weight >= white / 2.0 && white > 0.0));
        how += " rounded to black and white,";
    }
    let marked = weights.iter().filter(|weight| **weight > 0.0).count();
    progress.notice(&format!("{}:{how} it marks {marked} of {} pixels", path.display(), weights.len()));
    if is_lossy(&bytes) && !has_two_tones {
        progress.notice(&format!("warning: {}: its format adds noise to every weight; save it as PNG", path.display()));
    }
    Ok(weights)
}

fn is_lossy(bytes: &[u8]) -> bool {
    match files::picture_format(bytes) {
        Some(ImageFormat::WebP) => !bytes.array_windows().any(|chunk| chunk == b"VP8L"),
        format => format == Some(ImageFormat::Jpeg),
    }
}

/// Whether greys are as rare as they would be along the edges of a black-and-white drawing.
fn has_two_tones(values: impl Iterator<Item = f64> + Clone, white: f64) -> bool {
    let count = |shares: Range<f64>| values.clone().filter(|value| shares.contains(&(value / white))).count();
    8 * count(0.25..0.75) <= count(0.75..f64::INFINITY)
}

/// The mean of what each new pixel covers. As with images, the picture is either cropped or squeezed.
fn by_area(pixels: &[u8], from: Shape, to: Shape, crops: bool) -> Vec<f64> {
    let scales = [from.height as f64 / to.height as f64, from.width as f64 / to.width as f64];
    let [down, across] = if crops { [scales[0].min(scales[1]); 2] } else { scales };
    let rows = overlaps(from.height, to.height, down);
    let columns = overlaps(from.width, to.width, across);
    let mean = |row: &[(usize, f64)], column: &[(usize, f64)]| -> f64 {
        let of_line =
            |y: usize| column.iter().map(|(x, share)| share * f64::from(pixels[y * from.width + x])).sum::<f64>();
        row.iter().map(|(y, share)| share * of_line(*y)).sum()
    };
    rows.iter().flat_map(|row| columns.iter().map(|column| mean(row, column))).collect()
}

/// For each new pixel along an axis, the old ones under it and the share of it that each fills.
fn overlaps(old: usize, new: usize, scale: f64) -> Vec<Vec<(usize, f64)>> {
    let margin = (old as f64 - new as f64 * scale) / 2.0;
    let under = |pixel: usize| {
        let start = margin + pixel as f64 * scale;
        let share = |at: usize| (at, ((at as f64 + 1.0).min(start + scale) - (at as f64).max(start)) / scale);
        (start as usize..old.min((start + scale).ceil() as usize))
            .map(share)
            .filter(|(_, share)| *share > 1e-9)
            .collect()
    };
    (0..new).map(under).collect()
}
