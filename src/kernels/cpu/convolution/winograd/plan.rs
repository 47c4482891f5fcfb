//! The 36 products that do the work of a tile's 64.

use std::cmp::Reverse;

use crate::kernels::geometry::{Direction, Geometry, Grid};

/// One product: a signed sum of input pixels, times a sum of taps, added to some output pixels.
/// Places count from the tile's corner.
pub(super) struct Factor {
    sources: Vec<([isize; 2], f32)>,
    pub taps: Vec<usize>,
    pub targets: Vec<[usize; 2]>,
}

/// The same along one axis.
struct Strand {
    sources: Vec<(isize, f32)>,
    taps: Vec<usize>,
    targets: Vec<usize>,
}

/// `y₀ = g₀u₀ + g₁u₁` and `y₁ = g₀u₁ + g₁u₂` share `(g₀ + g₁)u₁`, and add `g₀(u₀ − u₁)` and `g₁(u₂ − u₁)`.
fn strands([u0, u1, u2]: [isize; 3], [g0, g1]: [usize; 2], [y0, y1]: [usize; 2]) -> [Strand; 3] {
    [
        Strand { sources: vec![(u1, 1.0)], taps: vec![g0, g1], targets: vec![y0, y1] },
        Strand { sources: vec![(u0, 1.0), (u1, -1.0)], taps: vec![g0], targets: vec![y0] },
        Strand { sources: vec![(u2, 1.0), (u1, -1.0)], taps: vec![g1], targets: vec![y1] },
    ]
}

fn cross<A: Copy, T>(rows: &[A], columns: &[A], join: impl Fn(A, A) -> T) -> Vec<T> {
    rows.iter().flat_map(|row| columns.iter().map(|column| join(*row, *column))).collect()
}

/// A tile is 2×2 coarse pixels and the 4×4 fine ones under them.
pub(super) struct Plan {
    /// Those with the same targets stand together. The first to reach any target have four.
    pub factors: Vec<Factor>,
    pub from: Grid,
    pub to: Grid,
    /// How many tiles there are, down and across.
    tiles: [usize; 2],
}

impl Plan {
    pub(super) fn new(geometry: &Geometry, direction: Direction) -> Self {
        // At stride 2, the even and the odd fine pixels each meet two of the four taps.
        let of_phase = |phase: usize| match (direction, phase as isize) {
            (Direction::Down, at) => strands([at - 1, at + 1, at + 3], [phase, phase + 2], [0, 1]),
            (Direction::Up, at) => strands([at - 1, at, at + 1], [3 - phase, 1 - phase], [phase, phase + 2]),
        };
        let strands = [0, 1].map(of_phase);
        let strands: Vec<&Strand> = strands.as_flattened().iter().collect();
        let mut factors = cross(&strands, &strands, |down, across| Factor {
            sources: cross(&down.sources, &across.sources, |(row, a), (column, b)| ([row, column], a * b)),
            taps: cross(&down.taps, &across.taps, |row, column| row * geometry.kernel[1] + column),
            targets: cross(&down.targets, &across.targets, |row, column| [row, column]),
        });
        factors.sort_by_key(|factor| (Reverse(factor.targets.len()), factor.targets.clone()));
        let [from, to] = direction.fine_and_coarse(geometry.fine, geometry.coarse);
        Self { factors, from, to, tiles: geometry.coarse.sides().map(|side| side / 2) }
    }

    pub(super) fn tiles(&self) -> usize {
        self.tiles[0] * self.tiles[1]
    }

    fn corner(&self, tile: usize, grid: Grid) -> [usize; 2] {
        [tile / self.tiles[1] * (grid.height / self.tiles[0]), tile % self.tiles[1] * (grid.width / self.tiles[1])]
    }

    /// A factor's input pixels in one tile, with their signs. Those in the padding are left out.
    pub(super) fn sources(&self, factor: &Factor, tile: usize) -> impl Iterator<Item = (usize, f32)> {
        let [top, left] = self.corner(tile, self.from);
        let grid = self.from;
        factor.sources.iter().filter_map(move |&([down, across], sign)| {
            let row = top.checked_add_signed(down)?;
            let column = left.checked_add_signed(across)?;
            (row < grid.height && column < grid.width).then_some((row * grid.width + column, sign))
        })
    }

    /// A factor's output pixels in one tile.
    pub(super) fn targets(&self, factor: &Factor, tile: usize) -> impl Iterator<Item = usize> {
        let [top, left] = self.corner(tile, self.to);
        let width = self.to.width;
        factor.targets.iter().map(move |[down, across]| (top + down) * width + left + across)
    }
}
