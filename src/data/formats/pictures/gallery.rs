//! Decoding many pictures into one stack, and telling what was done to them.

use std::collections::BTreeMap;
use std::io;
use std::path::Path;

use super::decoding::{Change, Decoding, Picture, measure};
use super::depth::Levels;
use crate::data::shape::{ASK_FOR_NATIVE, SHAPE_SETS_THAT};
use crate::data::{Reader, Shape, Sizing, Stack, limits};
use crate::{Error, Result, listed, require_file};

/// Encoded pictures, wherever they lie.
pub(in crate::data) trait Collection {
    fn count(&self) -> usize;

    /// What messages call a picture.
    fn name(&self, index: usize) -> String;

    /// Does `work` on all cores, and hands over each picture's position and result, in any order.
    fn visit<T: Send>(
        &self,
        work: impl Fn(&[u8]) -> io::Result<T> + Sync,
        take: impl FnMut(usize, io::Result<T>),
    ) -> Result<()>;
}

/// The pictures that could be read, and their positions. A few may be broken.
pub(in crate::data) fn read(pictures: &impl Collection, source: &Path, reader: &Reader) -> Result<(Stack, Vec<usize>)> {
    let count = limits::check_count(pictures.count()).map_err(|cause| Error::file(source, cause))?;
    let edition = reader.edition;
    let mut shapes = Vec::new();
    if reader.sizing.is_own() {
        pictures.visit(|bytes| measure(bytes, edition), |_, shape| shapes.extend(shape))?;
    }
    let shape = reader.sizing.target(native_shape(shapes).unwrap_or(Shape::DIGITS));
    limits::check(count, shape).map_err(|cause| Error::file(source, format!("{cause}; {SHAPE_SETS_THAT}")))?;
    let decoded = |white: Levels| -> Result<Gallery> {
        let decoding = Decoding { sizing: reader.sizing.matching(shape), edition, white };
        let mut gallery = Gallery::new(source, count, shape);
        pictures.visit(|bytes| decoding.decode(bytes), |index, picture| gallery.add(index, picture))?;
        Ok(gallery)
    };
    let mut gallery = decoded(Levels::NOMINAL)?;
    // The depth that a set uses is known only once all of it has been seen.
    if let Some(notice) = gallery.levels.notice() {
        reader.tell(source, notice);
        let white = gallery.levels.white();
        drop(gallery);
        gallery = decoded(white)?;
    }
    gallery.finish(|index| pictures.name(index), reader)
}

/// The size that most pictures have or else the median one, in colour if any picture is.
fn native_shape(shapes: Vec<Shape>) -> Option<Shape> {
    let median = |side: fn(&Shape) -> usize| {
        let mut sides: Vec<usize> = shapes.iter().map(side).collect();
        sides.sort_unstable();
        sides[(sides.len() - 1) / 2]
    };
    let channels = shapes.iter().map(|shape| shape.channels).max()?;
    Some(Shape { channels, height: median(|shape| shape.height), width: median(|shape| shape.width) })
}

struct Gallery<'a> {
    source: &'a Path,
    stack: Stack,
    kept: Vec<usize>,
    broken: BTreeMap<usize, io::Error>,
    changes: BTreeMap<Change, usize>,
    levels: Levels,
}

impl<'a> Gallery<'a> {
    fn new(source: &'a Path, count: usize, shape: Shape) -> Self {
        Self {
            source,
            stack: Stack { shape, pixels: limits::buffer_for(count * shape.size()) },
            kept: Vec::new(),
            broken: BTreeMap::new(),
            changes: BTreeMap::new(),
            levels: Levels::default(),
        }
    }

    fn count(&self) -> usize {
        self.kept.len() + self.broken.len()
    }

    fn add(&mut self, index: usize, picture: io::Result<Picture>) {
        match picture {
            Ok(Picture { pixels, changes, levels }) => {
                self.stack.pixels.extend(pixels);
                self.kept.push(index);
                self.levels = self.levels.max(levels);
                changes.into_iter().for_each(|change| *self.changes.entry(change).or_default() += 1);
            }
            Err(cause) => drop(self.broken.insert(index, cause)),
        }
    }

    fn finish(mut self, name: impl Fn(usize) -> String, reader: &Reader) -> Result<(Stack, Vec<usize>)> {
        self.check_broken(name, reader)?;
        self.sort();
        let total = self.count();
        if reader.sizing.is_own() && self.drop_unused_colour() {
            self.changes.remove(&Change::Recoloured);
            reader.tell(self.source, "no picture has any colour, so they are read as grey");
        }
        let shape = self.stack.shape;
        let quicker = shape.advice_on_time().filter(|_| reader.sizing == Sizing::Native);
        for (change, count) in self.changes {
            let what = match change {
                Change::Squeezed => format!("were converted to {shape}; to keep them as they are, {ASK_FOR_NATIVE}"),
                Change::Resized => {
                    format!("were cropped and resized to {shape}; {}", quicker.as_deref().unwrap_or(SHAPE_SETS_THAT))
                }
                Change::Recoloured => format!("were converted to {shape}; {SHAPE_SETS_THAT}"),
                Change::LaidOnBlack => "are partly transparent, and were laid on black".into(),
                Change::DrawnInAlpha => "are dark on transparent; their alpha is read as the ink".into(),
                Change::FirstFrame => "have several frames or pages, of which only the first is read".into(),
                Change::Clipped => "have a high dynamic range, and were clipped to [0, 1]".into(),
            };
            reader.tell(self.source, format!("{count} of {total} pictures {what}"));
        }
        Ok((self.stack, self.kept))
    }

    /// Puts the pictures in the order of their positions, without a second stack.
    fn sort(&mut self) {
        let size = self.stack.shape.size();
        let mut arrived = self.kept.clone();
        self.kept.sort_unstable();
        for slot in 0..arrived.len() {
            while arrived[slot] != self.kept[slot] {
                let home = self.kept.partition_point(|index| *index < arrived[slot]);
                let (before, after) = self.stack.pixels.split_at_mut(home * size);
                before[slot * size..][..size].swap_with_slice(&mut after[..size]);
                arrived.swap(slot, home);
            }
        }
    }

    fn check_broken(&self, name: impl Fn(usize) -> String, reader: &Reader) -> Result<()> {
        let total = self.count();
        let broken = self.broken.len();
        if let Some(cause) = self.broken.get(&0).filter(|_| total == 1) {
            return Err(Error::file(Path::new(&name(0)), format!("cannot read this picture ({cause}); replace it")));
        }
        let faults = listed(self.broken.iter().map(|(index, cause)| format!("{} ({cause})", name(*index))));
        let report = format!("cannot read {broken} of {total} pictures: {faults}");
        let tolerated = (total / 100).max((total / 10).min(5));
        require_file!(self.source, broken <= tolerated, "{report}; replace or remove them");
        if broken > 0 {
            reader.warn(self.source, format!("{report}; going on with the rest"));
        }
        Ok(())
    }

    /// Many programs save grey pictures with three equal channels. Says whether these were such.
    fn drop_unused_colour(&mut self) -> bool {
        let Stack { shape, pixels } = &mut self.stack;
        let is_grey = |[red, green, blue]: &[u8; 3]| red == green && green == blue;
        if shape.channels == 1 || !pixels.as_chunks().0.iter().all(is_grey) {
            return false;
        }
        *pixels = pixels.iter().copied().step_by(3).collect();
        shape.channels = 1;
        true
    }
}
