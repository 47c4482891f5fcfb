//! Files of samples: a grid, an array, an animation, or a folder with a picture for each.

use std::path::Path;

use npyz::AutoSerialize;

use super::model::LARGEST_OUTPUT;
use super::picture::{animation_gif, grid_png, single_png, strip_png};
use super::{MOST_SAMPLES, Model};
use crate::backend::guarded;
use crate::files::{self, Output};
use crate::{Error, Progress, Result, quoted, settings};

const MOST_IN_A_PICTURE: usize = 10_000;
/// The side of a grid of the usual size.
const GRID_COLUMNS: usize = 10;
const USUAL_COUNT: usize = 100;
const USUAL_FRAMES: usize = 50;

#[derive(Clone, Copy, PartialEq)]
enum Form {
    Png,
    Npy,
    Gif,
    Folder,
}

impl Form {
    fn of(path: &Path) -> Option<Self> {
        match &*files::ending_of(path) {
            _ if path.is_dir() || path.to_string_lossy().ends_with(std::path::is_separator) => Some(Self::Folder),
            "png" => Some(Self::Png),
            "npy" => Some(Self::Npy),
            "gif" => Some(Self::Gif),
            _ => None,
        }
    }
}

impl Model {
    /// How many samples fill ten columns of a grid.
    pub fn grid_size(&self) -> usize {
        GRID_COLUMNS * self.class_rows().unwrap_or(GRID_COLUMNS)
    }

    /// How many samples suit a file of this name.
    pub(crate) fn usual_count(&self, path: &Path) -> usize {
        match (Form::of(path), self.is_walking()) {
            (Some(Form::Png), true) => GRID_COLUMNS,
            (_, true) => USUAL_FRAMES,
            (Some(Form::Png), false) => self.grid_size(),
            (_, false) => USUAL_COUNT,
        }
    }

    /// Writes samples as a `.png` grid with a row for each class, as an `.npy` of shape `[count, height, width]`
    /// with a last axis of 3 in colour, or as numbered pictures into a new folder whose name ends in a slash.
    /// A [walk](Model::walking) is one row in a `.png`, and may be a `.gif` that runs there and back.
    pub fn write_samples(&self, count: usize, seed: u64, path: &Path) -> Result<()> {
        self.write_samples_watched(count, seed, path, &())
    }

    /// As [`Model::write_samples`]. `progress` hears which equalities a grid or an animation is too coarse for.
    pub fn write_samples_watched(&self, count: usize, seed: u64, path: &Path, progress: &dyn Progress) -> Result<()> {
        let shape = self.shape();
        let output = || Output::named(path, &self.input_paths);
        let picture = |model: &Self, encode: &dyn Fn(&[f32]) -> Vec<u8>| {
            let output = output()?;
            let mut pixels = model.sample_at_most(MOST_IN_A_PICTURE, count, seed, progress)?;
            if let Some(cause) = self.round_to_bytes(&mut pixels) {
                progress.notice(&format!("{cause}, so this one is only to look at; an .npy keeps it"));
            }
            output.write(&encode(&pixels))
        };
        match (Form::of(path), self.is_walking()) {
            (Some(Form::Png), false) => picture(&self.for_grid(), &|pixels| self.grid_png(pixels)),
            (Some(Form::Png), true) => picture(self, &|pixels| strip_png(pixels, shape)),
            (Some(Form::Gif), true) => picture(self, &|pixels| animation_gif(pixels, shape)),
            (Some(Form::Gif), false) => Err(Error::file(path, "an animation is of a walk; add <walk>")),
            (Some(Form::Npy), _) => {
                self.check_count(count, MOST_SAMPLES)?;
                let [channels, height, width] = shape.dims();
                let axes = &[count, height, width, channels][..if channels == 1 { 3 } else { 4 }];
                let passes = || self.delivered_passes(count, seed, progress);
                output()?.fill(|file| {
                    guarded(&self.device, || files::npy::write_parts(file, path, f32::default_dtype(), axes, passes()))
                })
            }
            (Some(Form::Folder), _) => self.write_folder(count, seed, path, progress),
            (None, _) => {
                Err(Error::file(path, "the name must end in .png or .npy, in .gif for a walk, or in / for a folder"))
            }
        }
    }

    /// With the class of each in `labels.csv`, so that the folder can be read as labelled data.
    fn write_folder(&self, count: usize, seed: u64, folder: &Path, progress: &dyn Progress) -> Result<()> {
        settings::within("<count>", count, 1..=MOST_SAMPLES)?;
        let name = |index: usize| format!("{index:06}.png");
        Output::fill_folder(folder, |add| {
            let mut written = 0;
            let write = |pass| {
                let mut pixels = self.deliver(pass)?;
                if let Some(cause) = self.round_to_bytes(&mut pixels) {
                    return Err(Error::file(folder, format!("{cause}; write an .npy, which can")));
                }
                for image in pixels.chunks(self.shape().size()) {
                    add(&name(written), &single_png(image, self.shape()))?;
                    written += 1;
                }
                progress.advance("samples", written as u64, count as u64);
                Ok(())
            };
            guarded(&self.device, || self.passes(count, seed).try_for_each(write))?;
            let Some(labels) = self.labels(count, seed) else { return Ok(()) };
            let rows: String =
                labels.iter().enumerate().map(|(index, label)| format!("{},{label}\n", name(index))).collect();
            add("labels.csv", format!("file_name,label\n{rows}").as_bytes())
        })
    }

    /// Moves constrained images to levels that a picture has. Says what they could not keep there.
    fn round_to_bytes(&self, pixels: &mut [f32]) -> Option<String> {
        let broken = self.sample_set()?.round_to_bytes(pixels);
        (!broken.is_empty()).then(|| format!("a picture's 256 levels cannot keep {}", quoted(broken)))
    }

    pub(crate) fn grid_pixels(&self, count: usize, seed: u64) -> Result<Vec<f32>> {
        self.for_grid().sample_at_most(MOST_IN_A_PICTURE, count, seed, &())
    }

    pub(crate) fn grid_png(&self, pixels: &[f32]) -> Vec<u8> {
        grid_png(pixels, self.shape(), self.class_rows())
    }

    pub(crate) fn sample_at_most(
        &self,
        most: usize,
        count: usize,
        seed: u64,
        progress: &dyn Progress,
    ) -> Result<Vec<f32>> {
        self.check_count(count, most).and_then(|()| self.sample_watched(count, seed, progress))
    }

    fn check_count(&self, count: usize, most: usize) -> Result<()> {
        settings::within("<count>", count, 1..=most.min(LARGEST_OUTPUT / self.shape().size()))
    }
}
