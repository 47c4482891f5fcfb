//! The piece of a product that one workgroup computes.

/// The threads of a workgroup. Few threads with many sums each load the least for each multiply.
pub const THREADS: usize = 64;
/// The terms that are in workgroup memory at a time. Eight floats are one sector of a card's memory.
pub const DEPTH: usize = 8;
/// The threads that fetch one term of a factor.
pub const FETCHERS: usize = THREADS / DEPTH;

/// The rows or the columns of a tile. Each of `lanes` threads owns `quads` vectors of four lines,
/// and its lines lie `lanes` apart, so that neighbouring threads touch neighbouring lines.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Side {
    pub lanes: usize,
    pub quads: usize,
    /// How many of a thread's lines are in use. The others are never loaded or written, so their sums compile away.
    pub owned: usize,
    /// Whether its factor lies in memory term by term, rather than line by line.
    pub along_depth: bool,
}

impl Side {
    pub fn lines(self) -> usize {
        4 * self.slots()
    }

    /// Without the lines that a side of only `lines` leaves idle in every thread.
    pub fn trimmed_to(self, lines: usize) -> Self {
        Self { owned: self.owned.min(lines.div_ceil(self.lanes)), ..self }
    }

    /// Whether any fetcher's `index`th line is in use.
    pub fn is_fetched(self, index: usize) -> bool {
        index / 4 * FETCHERS / self.lanes * 4 + index % 4 < self.owned
    }

    /// The vectors of one term.
    pub fn slots(self) -> usize {
        self.lanes * self.quads
    }

    /// From one term to the next in workgroup memory. The spare vector keeps terms in separate banks.
    pub fn pitch(self) -> usize {
        self.slots() + 1
    }

    /// The vectors that one thread fetches.
    pub fn fetches(self) -> usize {
        self.slots().div_ceil(FETCHERS)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Tile {
    pub rows: Side,
    pub columns: Side,
    /// Whether the output lies in memory row by row.
    pub row_major: bool,
    /// Whether the right factor has limits.
    pub limited: bool,
}

/// Lanes and quads, for rows and for columns: 64×64, 64×32, 32×64, 64×16 and 16×64.
const SHAPES: [[(usize, usize); 2]; 5] =
    [[(8, 2), (8, 2)], [(8, 2), (8, 1)], [(8, 1), (8, 2)], [(16, 1), (4, 1)], [(4, 1), (16, 1)]];

/// The sides that cover the product with the fewest loads, and then with the fewest multiplies.
pub fn cheapest_sides(rows: usize, columns: usize) -> [Side; 2] {
    let cost = |[a, b]: &[Side; 2]| {
        let tiles = rows.div_ceil(a.lines()) * columns.div_ceil(b.lines());
        (tiles * (a.quads + b.quads), tiles * a.quads * b.quads)
    };
    let shapes =
        SHAPES.map(|shape| shape.map(|(lanes, quads)| Side { lanes, quads, owned: 4 * quads, along_depth: false }));
    shapes.into_iter().min_by_key(cost).expect("there are shapes")
}
