//! Files of samples: a grid, an array, an animation, or a folder with a picture for each.

use std::path::Path;

use super::model::LARGEST_OUTPUT;
use super::picture::{animation_gif, grid_png, single_png, strip_png};
use super::{MOST_SAMPLES, Model};
use crate::backend::guarded;
use crate::data::to_byte;
use crate::{Error, Progress, Result, files, require_file, settings};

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

    /// As [`Model::write_samples`]. `progress` hears which constraints the rounding of a picture breaks.
    pub fn write_samples_watched(&self, count: usize, seed: u64, path: &Path, progress: &dyn Progress) -> Result<()> {
        let shape = self.shape();
        let picture = |pixels: Vec<f32>, encode: &dyn Fn(&[f32]) -> Vec<u8>| {
            let mut rounding = Rounding::default();
            rounding.add(self, &pixels);
            rounding.tell(count, progress);
            files::write_atomically(path, &encode(&pixels))
        };
        let frames = || self.sample_at_most(MOST_IN_A_PICTURE, count, seed, progress);
        match (Form::of(path), self.is_walking()) {
            (Some(Form::Png), false) => picture(self.grid_pixels(count, seed)?, &|pixels| self.grid_png(pixels)),
            (Some(Form::Png), true) => picture(frames()?, &|pixels| strip_png(pixels, shape)),
            (Some(Form::Gif), true) => picture(frames()?, &|pixels| animation_gif(pixels, shape)),
            (Some(Form::Gif), false) => Err(Error::file(path, "an animation is of a walk; add <walk>")),
            (Some(Form::Npy), _) => {
                let [channels, height, width] = shape.dims();
                let axes = &[count, height, width, channels][..if channels == 1 { 3 } else { 4 }];
                files::npy::write(path, &self.sample_at_most(MOST_SAMPLES, count, seed, progress)?, axes)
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
        let is_empty = files::inside(folder).all(|path| files::name_of(&path).starts_with('.'));
        require_file!(folder, is_empty, "its files would be mixed with the samples; choose a new or empty folder");
        files::create_folder(folder)?;
        let name = |index: usize| format!("{index:06}.png");
        let mut rounding = Rounding::default();
        let mut written = 0;
        let write = |pass| {
            let pixels = self.deliver(pass)?;
            rounding.add(self, &pixels);
            for image in pixels.chunks(self.shape().size()) {
                let path = folder.join(name(written));
                std::fs::write(&path, single_png(image, self.shape())).map_err(Error::writing(&path))?;
                written += 1;
            }
            progress.advance("samples", written as u64, count as u64);
            Ok(())
        };
        guarded(&self.device, || self.passes(count, seed).try_for_each(write))?;
        rounding.tell(count, progress);
        let Some(labels) = self.labels(count, seed) else { return Ok(()) };
        let rows: String =
            labels.iter().enumerate().map(|(index, label)| format!("{},{label}\n", name(index))).collect();
        files::write_atomically(&folder.join("labels.csv"), format!("file_name,label\n{rows}").as_bytes())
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
        settings::within("<count>", count, 1..=most.min(LARGEST_OUTPUT / self.shape().size()))?;
        self.sample_watched(count, seed, progress)
    }
}

/// For each constraint, how many images break it once they are bytes, and how far.
#[derive(Default)]
struct Rounding(std::collections::BTreeMap<String, (usize, f64)>);

impl Rounding {
    fn add(&mut self, model: &Model, pixels: &[f32]) {
        let Some(set) = model.sample_set() else { return };
        let rounded: Vec<f64> = pixels.iter().map(|&pixel| f64::from(to_byte(pixel)) / 255.0).collect();
        for (name, breaches) in set.breaches(&rounded).into_iter().filter(|(_, breaches)| breaches.images > 0) {
            let (images, farthest) = self.0.entry(name.into()).or_default();
            *images += breaches.images;
            *farthest = farthest.max(breaches.farthest);
        }
    }

    fn tell(self, count: usize, progress: &dyn Progress) {
        for (name, (images, farthest)) in self.0 {
            progress.notice(&format!(
                "warning: a picture has 256 levels, and rounding to them takes {images} of {count} images outside \
                 `{name}`, by a distance of up to {farthest:.1e}; write an .npy to keep the constraint"
            ));
        }
    }
}
