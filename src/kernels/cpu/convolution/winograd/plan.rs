//! The products that do the work of a tile: 36 for the 64 of a 4×4 kernel, and 16 for the 36 of a 3×3 one.

use std::cmp::Reverse;
use std::collections::HashSet;

use itertools::Itertools;

use crate::kernels::geometry::{Direction, Geometry, Grid};

/// A sum of things, each with its coefficient.
type Sum<T> = Vec<(T, f32)>;

/// One product: a sum of input pixels, times a sum of taps, added to some output pixels.
/// Places count from the tile's corner.
pub(super) struct Factor {
    sources: Sum<[isize; 2]>,
    pub taps: Sum<usize>,
    pub targets: Sum<[usize; 2]>,
}

/// The same along one axis.
struct Strand {
    sources: Sum<isize>,
    taps: Sum<usize>,
    targets: Sum<usize>,
}

impl Strand {
    fn new(sources: &[(isize, f32)], taps: &[(usize, f32)], targets: &[(usize, f32)]) -> Self {
        Self { sources: sources.into(), taps: taps.into(), targets: targets.into() }
    }
}

/// `y₀ = g₀u₀ + g₁u₁` and `y₁ = g₀u₁ + g₁u₂` share `(g₀ + g₁)u₁`, and add `g₀(u₀ − u₁)` and `g₁(u₂ − u₁)`.
fn of_two_taps([u0, u1, u2]: [isize; 3], [g0, g1]: [usize; 2], [y0, y1]: [usize; 2]) -> [Strand; 3] {
    [
        Strand::new(&[(u1, 1.0)], &[(g0, 1.0), (g1, 1.0)], &[(y0, 1.0), (y1, 1.0)]),
        Strand::new(&[(u0, 1.0), (u1, -1.0)], &[(g0, 1.0)], &[(y0, 1.0)]),
        Strand::new(&[(u2, 1.0), (u1, -1.0)], &[(g1, 1.0)], &[(y1, 1.0)]),
    ]
}

/// `y₀ = g₀u₋₁ + g₁u₀ + g₂u₁`, and `y₁` one place on.
fn of_three_taps([g0, g1, g2]: [usize; 3]) -> [Strand; 4] {
    [
        Strand::new(&[(0, 1.0), (1, 1.0)], &[(g0, 0.5), (g1, 0.5), (g2, 0.5)], &[(0, 1.0), (1, 1.0)]),
        Strand::new(&[(1, 1.0), (0, -1.0)], &[(g0, 0.5), (g1, -0.5), (g2, 0.5)], &[(0, 1.0), (1, -1.0)]),
        Strand::new(&[(-1, 1.0), (1, -1.0)], &[(g0, 1.0)], &[(0, 1.0)]),
        Strand::new(&[(2, 1.0), (0, -1.0)], &[(g2, 1.0)], &[(1, 1.0)]),
    ]
}

fn strands(geometry: &Geometry, direction: Direction) -> Vec<Strand> {
    if geometry.kernel == [3; 2] {
        return of_three_taps(if direction == Direction::Down { [0, 1, 2] } else { [2, 1, 0] }).into();
    }
    // At stride 2, the even and the odd fine pixels each meet two of the four taps.
    let of_phase = |phase: usize| match (direction, phase as isize) {
        (Direction::Down, at) => of_two_taps([at - 1, at + 1, at + 3], [phase, phase + 2], [0, 1]),
        (Direction::Up, at) => of_two_taps([at - 1, at, at + 1], [3 - phase, 1 - phase], [phase, phase + 2]),
    };
    (0..2).flat_map(of_phase).collect()
}

fn cross<A: Copy, T>(rows: &Sum<A>, columns: &Sum<A>, join: impl Fn(A, A) -> T) -> Sum<T> {
    rows.iter().cartesian_product(columns).map(|((row, a), (column, b))| (join(*row, *column), a * b)).collect()
}

/// A tile is 2×2 coarse pixels and the fine ones under them.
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
        let strands = strands(geometry, direction);
        let factor = |(down, across): (&Strand, &Strand)| Factor {
            sources: cross(&down.sources, &across.sources, |row, column| [row, column]),
            taps: cross(&down.taps, &across.taps, |row, column| row * geometry.kernel[1] + column),
            targets: cross(&down.targets, &across.targets, |row, column| [row, column]),
        };
        let mut factors = strands.iter().cartesian_product(&strands).map(factor).collect_vec();
        let places = |factor: &Factor| factor.targets.iter().map(|(place, _)| *place).collect_vec();
        factors.sort_by_cached_key(|factor| (Reverse(factor.targets.len()), places(factor)));
        let [from, to] = direction.fine_and_coarse(geometry.fine, geometry.coarse);
        Self { factors, from, to, tiles: geometry.coarse.sides().map(|side| side / 2) }
    }

    /// The runs of factors with the same targets.
    pub(super) fn groups(&self) -> impl Iterator<Item = &[Factor]> {
        self.factors.chunk_by(|a, b| a.targets == b.targets)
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

    /// A factor's output pixels in one tile, with their signs.
    pub(super) fn targets(&self, factor: &Factor, tile: usize) -> impl Iterator<Item = (usize, f32)> {
        let [top, left] = self.corner(tile, self.to);
        let width = self.to.width;
        factor.targets.iter().map(move |&([down, across], sign)| ((top + down) * width + left + across, sign))
    }

    /// For each group, whether it is the first to reach its targets.
    pub(super) fn are_first(&self) -> Vec<bool> {
        let mut reached = HashSet::new();
        let is_first =
            |group: &[Factor]| group[0].targets.iter().filter(|(place, _)| reached.insert(*place)).count() > 0;
        self.groups().map(is_first).collect()
    }
}
