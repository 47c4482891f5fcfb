//! Which pixels a convolution connects.

/// The shape of a convolution between a fine grid and a coarse one.
///
/// A convolution maps fine to coarse and a transposed convolution coarse to fine. PyTorch stores
/// the weights of both as `[coarse channel, fine channel, tap]`, so one description serves both.
#[derive(Clone, Copy, Debug)]
pub struct Geometry {
    pub batch: usize,
    pub fine: Grid,
    pub coarse: Grid,
    /// Its height and width.
    pub kernel: [usize; 2],
    pub stride: usize,
    pub padding: usize,
}

#[derive(Clone, Copy, Debug)]
pub struct Grid {
    pub height: usize,
    pub width: usize,
    pub channels: usize,
}

impl Grid {
    pub fn pixels(&self) -> usize {
        self.height * self.width
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// Fine to coarse: a convolution, or the input gradient of a transposed one.
    Down,
    /// Coarse to fine: a transposed convolution, or the input gradient of a convolution.
    Up,
}

impl Direction {
    pub fn reversed(self) -> Self {
        if self == Self::Down { Self::Up } else { Self::Down }
    }

    /// Sorts what belongs to a layer's input and to its output.
    pub fn fine_and_coarse<T>(self, of_input: T, of_output: T) -> [T; 2] {
        if self == Self::Down { [of_input, of_output] } else { [of_output, of_input] }
    }
}

/// A pixel of the other grid, and the tap that leads to it.
#[derive(Clone, Copy)]
pub struct Link {
    pub pixel: usize,
    pub tap: usize,
}

impl Geometry {
    /// From the shapes of the input and the weights.
    ///
    /// # Panics
    /// If they do not fit together.
    pub fn new(input: [usize; 4], weight: [usize; 4], stride: usize, padding: usize, direction: Direction) -> Self {
        let ([batch, channels, height, width], [coarse_channels, fine_channels, kernel @ ..]) = (input, weight);
        let (taken, made) = match direction {
            Direction::Down => (fine_channels, coarse_channels),
            Direction::Up => (coarse_channels, fine_channels),
        };
        let side = |given: usize, taps: usize| match direction {
            Direction::Down => (given + 2 * padding + stride).saturating_sub(taps) / stride,
            Direction::Up => (given * stride + taps).saturating_sub(2 * padding + stride),
        };
        let output = Grid { height: side(height, kernel[0]), width: side(width, kernel[1]), channels: made };
        assert!(channels == taken && output.pixels() > 0, "the weights do not fit the input");
        let [fine, coarse] = direction.fine_and_coarse(Grid { height, width, channels }, output);
        Self { batch, fine, coarse, kernel, stride, padding }
    }

    pub fn output_shape(&self, direction: Direction) -> [usize; 4] {
        let grid = if direction == Direction::Down { self.coarse } else { self.fine };
        [self.batch, grid.channels, grid.height, grid.width]
    }

    pub fn weight_shape(&self) -> [usize; 4] {
        [self.coarse.channels, self.fine.channels, self.kernel[0], self.kernel[1]]
    }

    pub fn taps(&self) -> usize {
        self.kernel[0] * self.kernel[1]
    }

    /// The multiply-adds of one product, without those on padding.
    pub fn multiply_adds(&self) -> usize {
        let links: usize = (0..self.coarse.pixels()).map(|pixel| self.fine_links(pixel).count()).sum();
        self.batch * links * self.fine.channels * self.coarse.channels
    }

    /// The fine pixels under a coarse one, without those in the padding.
    pub fn fine_links(&self, coarse_pixel: usize) -> impl Iterator<Item = Link> {
        let along = move |at: usize, size: usize, kernel: usize| {
            (0..kernel).filter_map(move |tap| {
                let fine = (at * self.stride + tap).checked_sub(self.padding)?;
                (fine < size).then_some((fine, tap))
            })
        };
        let rows = along(coarse_pixel / self.coarse.width, self.fine.height, self.kernel[0]);
        self.cross(rows, along(coarse_pixel % self.coarse.width, self.fine.width, self.kernel[1]), self.fine.width)
    }

    /// The coarse pixels over a fine one.
    pub fn coarse_links(&self, fine_pixel: usize) -> impl Iterator<Item = Link> {
        let rows = self.coarse_along(fine_pixel / self.fine.width, self.coarse.height, self.kernel[0]);
        let columns = self.coarse_along(fine_pixel % self.fine.width, self.coarse.width, self.kernel[1]);
        self.cross(rows, columns, self.coarse.width)
    }

    /// Along one axis, each of `size` coarse places that lies over a fine one, with its tap.
    pub fn coarse_along(
        &self,
        fine: usize,
        size: usize,
        kernel: usize,
    ) -> impl Iterator<Item = (usize, usize)> + Clone {
        let at = fine + self.padding;
        let taps = (at % self.stride..kernel).step_by(self.stride);
        taps.zip((0..=at / self.stride).rev()).filter_map(move |(tap, coarse)| (coarse < size).then_some((coarse, tap)))
    }

    fn cross(
        &self,
        rows: impl Iterator<Item = (usize, usize)>,
        columns: impl Iterator<Item = (usize, usize)> + Clone,
        width: usize,
    ) -> impl Iterator<Item = Link> {
        rows.flat_map(move |(row, row_tap)| {
            columns.clone().map(move |(column, column_tap)| Link {
                pixel: row * width + column,
                tap: row_tap * self.kernel[1] + column_tap,
            })
        })
    }

    /// With one fine channel the products would be one column wide. The taps then take the
    /// place of the channels, which gives this one-tap convolution on the same weights.
    pub fn unfolded(&self) -> Option<Self> {
        (self.fine.channels == 1 && self.taps() > 1).then(|| Self {
            fine: Grid { channels: self.taps(), ..self.coarse },
            kernel: [1, 1],
            stride: 1,
            padding: 0,
            ..*self
        })
    }
}
