//! Collecting decoded pictures into one stack, and telling what was done to them.

use std::collections::BTreeMap;
use std::io;
use std::path::Path;

use super::picture::{Change, Picture};
use crate::data::shape::ASK_FOR_NATIVE;
use crate::data::{Shape, Sizing, Stack, limits};
use crate::{Error, Progress, Result, listed, require_file};

/// The size that most pictures have or else the median one, in colour if any picture is.
pub(super) fn native_shape(shapes: Vec<Shape>) -> Option<Shape> {
    let median = |side: fn(&Shape) -> usize| {
        let mut sides: Vec<usize> = shapes.iter().map(side).collect();
        sides.sort_unstable();
        sides[(sides.len() - 1) / 2]
    };
    let channels = shapes.iter().map(|shape| shape.channels).max()?;
    Some(Shape { channels, height: median(|shape| shape.height), width: median(|shape| shape.width) })
}

pub(super) struct Gallery<'a> {
    source: &'a Path,
    asked: Sizing,
    stack: Stack,
    kept: Vec<usize>,
    broken: Vec<(usize, io::Error)>,
    changes: BTreeMap<Change, usize>,
}

impl<'a> Gallery<'a> {
    /// For `count` pictures. `stored` gives their own shape, and is asked only if that is wanted.
    pub(super) fn new(
        source: &'a Path,
        count: usize,
        asked: Sizing,
        stored: impl FnOnce() -> Result<Option<Shape>>,
    ) -> Result<Self> {
        let stored = if asked == Sizing::Native { stored()? } else { None };
        let shape = asked.target(stored.unwrap_or(Shape::DIGITS));
        limits::check(count, shape).map_err(|cause| Error::file(source, format!("{cause}, with `data.shape`")))?;
        let stack = Stack { shape, pixels: limits::buffer_for(count * shape.size()) };
        Ok(Self { source, asked, stack, kept: Vec::new(), broken: Vec::new(), changes: BTreeMap::new() })
    }

    /// What to decode each picture with.
    pub(super) fn sizing(&self) -> Sizing {
        self.asked.matching(self.stack.shape)
    }

    fn count(&self) -> usize {
        self.kept.len() + self.broken.len()
    }

    pub(super) fn add(&mut self, pictures: Vec<io::Result<Picture>>) {
        for (index, picture) in (self.count()..).zip(pictures) {
            match picture {
                Ok(Picture { pixels, changes }) => {
                    self.stack.pixels.extend(pixels);
                    self.kept.push(index);
                    changes.into_iter().for_each(|change| *self.changes.entry(change).or_default() += 1);
                }
                Err(cause) => self.broken.push((index, cause)),
            }
        }
    }

    /// The pictures that could be read, and their positions. A few may be broken.
    pub(super) fn finish(
        mut self,
        name: impl Fn(usize) -> String,
        progress: &dyn Progress,
    ) -> Result<(Stack, Vec<usize>)> {
        self.check_broken(name, progress)?;
        let source = self.source.display();
        let total = self.count();
        if self.asked == Sizing::Native && self.drop_unused_colour() {
            self.changes.remove(&Change::Recoloured);
            progress.notice(&format!("{source}: no picture has any colour, so they are read as grey"));
        }
        let shape = self.stack.shape;
        for (change, count) in self.changes {
            let what = match change {
                Change::Squeezed => format!("were converted to {shape}; to keep them as they are, {ASK_FOR_NATIVE}"),
                Change::Resized => format!("were cropped and resized to {shape}; `data.shape` sets that"),
                Change::Recoloured => format!("were converted to {shape}; `data.shape` sets that"),
                Change::LaidOnBlack => "are partly transparent, and were laid on black".into(),
                Change::DrawnInAlpha => "are dark on transparent; their alpha is read as the ink".into(),
            };
            progress.notice(&format!("{source}: {count} of {total} pictures {what}"));
        }
        Ok((self.stack, self.kept))
    }

    fn check_broken(&self, name: impl Fn(usize) -> String, progress: &dyn Progress) -> Result<()> {
        let total = self.count();
        let broken = self.broken.len();
        if let ([(_, cause)], 1) = (&self.broken[..], total) {
            return Err(Error::file(Path::new(&name(0)), format!("cannot read this picture ({cause}); replace it")));
        }
        let faults = listed(self.broken.iter().map(|(index, cause)| format!("{} ({cause})", name(*index))));
        let report = format!("cannot read {broken} of {total} pictures: {faults}");
        let tolerated = (total / 100).max((total / 10).min(5));
        require_file!(self.source, broken <= tolerated, "{report}; replace or remove them");
        if broken > 0 {
            progress.notice(&format!("warning: {}: {report}; going on with the rest", self.source.display()));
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
