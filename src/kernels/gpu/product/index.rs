//! How the rows, columns and terms of an implicit matrix product are found in its buffers.
//!
//! A product is taken once for each *window* of a grid. Its rows are simply numbered. Its columns
//! and its depth each count in three digits, such as channel, tap row and tap column, and the window
//! may clip the last two. Every address is then an affine function of window, row and digits.

use cubecl::prelude::*;

#[derive(CubeLaunch, CubeType, Clone, Copy, Default, derive_new::new)]
pub(crate) struct Digits {
    pub outer: i32,
    pub y: i32,
    pub x: i32,
}

/// A base, and the step for each thing that an address depends on.
#[derive(CubeLaunch, CubeType, Clone, Copy, Default)]
pub(crate) struct Index {
    pub base: i32,
    pub window_y: i32,
    pub window_x: i32,
    pub row: i32,
    pub column: Digits,
    pub depth: Digits,
}

/// The digits `d` in `0..extent` for which `window · step + shift + d` lies in `0..size`.
#[derive(CubeLaunch, CubeType, Clone, Copy)]
pub(crate) struct Span {
    pub extent: i32,
    pub step: i32,
    pub shift: i32,
    pub size: i32,
}

/// The columns or the depth of a product.
#[derive(CubeLaunch, CubeType, Clone, Copy)]
pub(crate) struct Axis {
    pub outer: i32,
    pub y: Span,
    pub x: Span,
}

/// The right factor is zero unless `at` lies in `0..size`.
#[derive(CubeLaunch, CubeType, Clone, Copy, Default)]
pub(crate) struct Limit {
    pub at: Index,
    pub size: i32,
}

impl Digits {
    fn argument(self) -> DigitsLaunch {
        DigitsLaunch::new(self.outer, self.y, self.x)
    }
}

impl Index {
    pub(super) fn argument(self) -> IndexLaunch {
        let Self { base, window_y, window_x, row, column, depth } = self;
        IndexLaunch::new(base, window_y, window_x, row, column.argument(), depth.argument())
    }
}

impl Span {
    /// No window clips it.
    pub(crate) fn whole(extent: i32) -> Self {
        Self { extent, step: 0, shift: 0, size: extent }
    }

    /// Whether any of so many windows leaves out a digit.
    pub(super) fn is_clipped(self, windows: usize) -> bool {
        self.shift < 0 || (windows as i32 - 1) * self.step + self.shift + self.extent > self.size
    }

    fn argument(self) -> SpanLaunch {
        SpanLaunch::new(self.extent, self.step, self.shift, self.size)
    }
}

impl Axis {
    pub(crate) fn whole(outer: i32, y: i32, x: i32) -> Self {
        Self { outer, y: Span::whole(y), x: Span::whole(x) }
    }

    /// The most places that it has in any window.
    pub(super) fn longest(&self) -> usize {
        let extents = [self.outer, self.y.extent.min(self.y.size), self.x.extent.min(self.x.size)];
        extents.iter().map(|n| *n as usize).product()
    }

    pub(super) fn argument(self) -> AxisLaunch {
        AxisLaunch::new(self.outer, self.y.argument(), self.x.argument())
    }
}

impl Limit {
    pub(super) fn argument(self) -> LimitLaunch {
        LimitLaunch::new(self.at.argument(), self.size)
    }
}

#[derive(CubeType)]
pub(crate) struct Window {
    pub y: i32,
    pub x: i32,
}

/// What one window leaves of an axis.
#[derive(CubeType)]
pub(crate) struct Clipped {
    pub len: u32,
    pub height: u32,
    pub width: u32,
    pub top: i32,
    pub left: i32,
}

/// The first digit that the window leaves, and how many.
#[cube]
fn clip_span(span: &Span, window: i32) -> (i32, u32) {
    let start = window * span.step + span.shift;
    let first = max(-start, 0);
    (first, max(min(span.extent, span.size - start) - first, 0) as u32)
}

#[cube]
pub(crate) fn clip(axis: &Axis, window: &Window) -> Clipped {
    let (top, height) = clip_span(&axis.y, window.y);
    let (left, width) = clip_span(&axis.x, window.x);
    Clipped { len: axis.outer as u32 * height * width, height, width, top, left }
}

/// The digits of a place. This divides, so a loop counts with a `Counter` instead.
#[cube]
pub(crate) fn digits(axis: &Clipped, place: u32) -> Digits {
    let line = place / axis.width;
    let outer = line / axis.height;
    Digits {
        outer: outer as i32,
        y: axis.top + (line - outer * axis.height) as i32,
        x: axis.left + (place - line * axis.width) as i32,
    }
}

#[cube]
pub(crate) fn along(steps: &Digits, digits: &Digits) -> i32 {
    steps.outer * digits.outer + steps.y * digits.y + steps.x * digits.x
}

#[cube]
pub(crate) fn origin(index: &Index, window: &Window) -> i32 {
    index.base + index.window_y * window.y + index.window_x * window.x
}
