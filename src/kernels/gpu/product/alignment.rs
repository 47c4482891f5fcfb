//! How many neighbours of a factor can be loaded as one vector.

use super::index::{Axis, Digits, Index, Limit};

/// One digit of a factor's lines or terms.
#[derive(Clone, Copy)]
pub(super) struct Digit {
    extent: i32,
    step: i32,
    /// Whether a window or a limit may cut between two of its values.
    is_cut: bool,
}

/// How a factor lies in memory.
pub(super) struct Alignment {
    /// Whether its terms are closer together than its lines.
    pub along_depth: bool,
    /// The largest power of two, up to four, such that every run of so many is one aligned vector.
    pub neighbours: usize,
}

pub(super) fn of_rows(rows: usize, index: &Index) -> Vec<Digit> {
    vec![Digit { extent: rows as i32, step: index.row, is_cut: false }]
}

/// The digits of `axis`, fastest first. `steps` picks that axis's steps from an index.
pub(super) fn of_axis(
    axis: &Axis,
    windows: [usize; 2],
    index: &Index,
    limits: &[Limit],
    steps: fn(&Index) -> Digits,
) -> Vec<Digit> {
    let digit = |extent: i32, is_clipped: bool, step: fn(Digits) -> i32| Digit {
        extent,
        step: step(steps(index)),
        is_cut: is_clipped || limits.iter().any(|limit| step(steps(&limit.at)) != 0),
    };
    vec![
        digit(axis.x.extent, axis.x.is_clipped(windows[1]), |steps| steps.x),
        digit(axis.y.extent, axis.y.is_clipped(windows[0]), |steps| steps.y),
        digit(axis.outer, false, |steps| steps.outer),
    ]
}

impl Alignment {
    pub(super) fn new(index: &Index, mut lines: Vec<Digit>, mut terms: Vec<Digit>) -> Self {
        lines.retain(|digit| digit.extent > 1);
        terms.retain(|digit| digit.extent > 1);
        let spacing = |digits: &[Digit]| digits.first().map_or(i32::MAX, |digit| digit.step.abs());
        let along_depth = spacing(&terms) < spacing(&lines);
        let (mut along, across) = if along_depth { (&terms[..], &lines) } else { (&lines[..], &terms) };
        let mut run = 1;
        while let Some(digit) = along.first().filter(|digit| digit.step == run && !digit.is_cut) {
            run *= digit.extent;
            along = &along[1..];
        }
        let jumps = along.iter().chain(across).map(|digit| digit.step);
        let all_bits = jumps.chain([index.base, index.window_y, index.window_x, run]).fold(4, |bits, n| bits | n);
        Self { along_depth, neighbours: 1 << all_bits.trailing_zeros() }
    }
}
