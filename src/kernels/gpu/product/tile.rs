//! The piece of a product that one workgroup computes.

/// The threads of a workgroup. Few threads with many sums each load the least for each multiply.
pub(super) const THREADS: usize = 64;
/// The terms that are in workgroup memory at a time. Eight floats are one sector of a card's memory.
pub(super) const DEPTH: usize = 8;

/// The rows or the columns of a tile. Each of `lanes` threads sums `owned` of its lines, which it
/// reads from workgroup memory in quads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Side {
    pub lanes: usize,
    pub owned: usize,
    /// Whether its factor lies in memory term by term, rather than line by line.
    pub along_depth: bool,
    /// The neighbours in memory that one load brings.
    pub vector: usize,
}

impl Side {
    pub(super) fn lines(self) -> usize {
        self.lanes * self.owned
    }

    pub(super) fn quads(self) -> usize {
        self.owned.div_ceil(4)
    }

    /// The narrowest side that covers `lines` in as few tiles.
    fn trimmed_to(self, lines: usize) -> Self {
        let tiles = lines.div_ceil(self.lines());
        Self { owned: lines.div_ceil(tiles * self.lanes), ..self }
    }

    /// For a factor that could be loaded `alignment` neighbours at a time.
    pub(super) fn loading(self, along_depth: bool, alignment: usize) -> Self {
        // Four terms a load would leave half of the threads nothing to fetch.
        let widest = match self.owned {
            _ if along_depth => 2,
            4 | 8 => 4,
            owned => owned.min(2),
        };
        Self { along_depth, vector: alignment.min(widest), ..self }
    }

    pub(super) fn lines_a_load(self) -> usize {
        if self.along_depth { 1 } else { self.vector }
    }

    pub(super) fn terms_a_load(self) -> usize {
        if self.along_depth { self.vector } else { 1 }
    }

    /// The lines of a thread that fill whole loads. Any last one shares its load with the next thread.
    pub(super) fn in_whole_loads(self) -> usize {
        self.owned - self.owned % self.lines_a_load()
    }

    /// The quads of one term.
    pub(super) fn slots(self) -> usize {
        self.lanes * self.quads()
    }

    /// From one term to the next in workgroup memory. The spare quad keeps terms in separate banks.
    pub(super) fn pitch(self) -> usize {
        self.slots() + 1
    }

    /// The threads that fetch one term.
    pub(super) fn fetchers(self) -> usize {
        THREADS * self.terms_a_load() / DEPTH
    }

    /// The quads of a term that one thread fetches.
    pub(super) fn fetches(self) -> usize {
        self.slots().div_ceil(self.fetchers())
    }

    /// Which of its owner's lines the first fetcher's `index`th line is.
    pub(super) fn own_line(self, index: usize) -> usize {
        index / 4 * self.fetchers() / self.lanes * 4 + index % 4
    }

    /// Whether a fetcher's `index`th line is in use, and is not brought by the load of the one before.
    pub(super) fn starts_load(self, index: usize) -> bool {
        self.own_line(index) < self.owned && index.is_multiple_of(self.lines_a_load())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Tile {
    pub rows: Side,
    pub columns: Side,
    /// Whether the output lies in memory row by row.
    pub row_major: bool,
    /// Whether the right factor has limits.
    pub limited: bool,
}

impl Tile {
    /// Whether each thread fetches the same terms of both factors.
    pub(super) fn shares_terms(self) -> bool {
        self.rows.along_depth == self.columns.along_depth && self.rows.terms_a_load() == self.columns.terms_a_load()
    }
}

/// Lanes and owned lines, for rows and for columns: up to 64×64, 64×32, 32×64, 64×16 and 16×64.
const SHAPES: [[(usize, usize); 2]; 5] =
    [[(8, 8), (8, 8)], [(8, 8), (8, 4)], [(8, 4), (8, 8)], [(16, 4), (4, 4)], [(4, 4), (16, 4)]];

/// The sides that cover the product with the fewest reads of workgroup memory, and then with the fewest multiplies.
pub(super) fn cheapest_sides(rows: usize, columns: usize) -> [Side; 2] {
    let side = |(lanes, owned), lines| Side { lanes, owned, along_depth: false, vector: 1 }.trimmed_to(lines);
    let cost = |[a, b]: &[Side; 2]| {
        let tiles = rows.div_ceil(a.lines()) * columns.div_ceil(b.lines());
        (tiles * (a.owned + b.owned), tiles * a.owned * b.owned)
    };
    let shapes = SHAPES.map(|[of_rows, of_columns]| [side(of_rows, rows), side(of_columns, columns)]);
    shapes.into_iter().min_by_key(cost).expect("there are shapes")
}
