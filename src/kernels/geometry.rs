//! Which pixels a convolution connects.

/// The shape of a convolution between a fine grid and a coarse one.
///
/// A convolution maps fine to coarse and a transposed convolution coarse to fine. PyTorch stores
/// the weights of both as `[coarse channel, fine channel, tap]`, so one description serves both.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Geometry {
    pub batch: usize,
    pub fine: Grid,
    pub coarse: Grid,
    /// Its height and width.
    pub kernel: [usize; 2],
    pub stride: [usize; 2],
    pub padding: [usize; 2],
}

/// How a kernel moves over an image, down and across.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Stepping {
    pub stride: [usize; 2],
    pub padding: [usize; 2],
    /// Further rows and columns at the end of a transposed convolution's output.
    pub output_padding: [usize; 2],
}

impl Stepping {
    pub(crate) fn square(stride: usize, padding: usize) -> Self {
        Self { stride: [stride; 2], padding: [padding; 2], output_padding: [0; 2] }
    }

    /// The output's height and width. One is zero if the kernel does not fit.
    pub(crate) fn output(&self, input: [usize; 2], kernel: [usize; 2], direction: Direction) -> [usize; 2] {
        std::array::from_fn(|axis| {
            let size = input[axis];
            let taps = kernel[axis];
            let stride = self.stride[axis];
            let margins = 2 * self.padding[axis];
            match direction {
                Direction::Down => (size + margins + stride).saturating_sub(taps) / stride,
                Direction::Up => (size * stride + taps + self.output_padding[axis]).saturating_sub(margins + stride),
            }
        })
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Grid {
    pub height: usize,
    pub width: usize,
    pub channels: usize,
}

impl Grid {
    pub(crate) fn pixels(&self) -> usize {
        self.height * self.width
    }

    pub(crate) fn sides(&self) -> [usize; 2] {
        [self.height, self.width]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    /// Fine to coarse: a convolution, or the input gradient of a transposed one.
    Down,
    /// Coarse to fine: a transposed convolution, or the input gradient of a convolution.
    Up,
}

impl Direction {
    pub(crate) fn reversed(self) -> Self {
        if self == Self::Down { Self::Up } else { Self::Down }
    }

    /// Sorts what belongs to a layer's input and to its output.
    pub(crate) fn fine_and_coarse<T>(self, of_input: T, of_output: T) -> [T; 2] {
        if self == Self::Down { [of_input, of_output] } else { [of_output, of_input] }
    }
}

/// A [`Link`] along one axis: a row or column, and its tap.
type Reach = (usize, usize);

/// A pixel of the other grid, and the tap that leads to it.
#[derive(Clone, Copy)]
pub(crate) struct Link {
    pub pixel: usize,
    pub tap: usize,
}

impl Geometry {
    /// From the shapes of the input and the weights.
    ///
    /// # Panics
    /// If they do not fit together.
    pub(crate) fn new(input: [usize; 4], weight: [usize; 4], stepping: Stepping, direction: Direction) -> Self {
        let [batch, channels, height, width] = input;
        let [coarse_channels, fine_channels, kernel @ ..] = weight;
        let (taken, made) = match direction {
            Direction::Down => (fine_channels, coarse_channels),
            Direction::Up => (coarse_channels, fine_channels),
        };
        let [rows, columns] = stepping.output([height, width], kernel, direction);
        let output = Grid { height: rows, width: columns, channels: made };
        assert!(channels == taken && output.pixels() > 0, "the weights do not fit the input");
        let [fine, coarse] = direction.fine_and_coarse(Grid { height, width, channels }, output);
        Self { batch, fine, coarse, kernel, stride: stepping.stride, padding: stepping.padding }
    }

    pub(crate) fn output_shape(&self, direction: Direction) -> [usize; 4] {
        let grid = if direction == Direction::Down { self.coarse } else { self.fine };
        [self.batch, grid.channels, grid.height, grid.width]
    }

    pub(crate) fn weight_shape(&self) -> [usize; 4] {
        [self.coarse.channels, self.fine.channels, self.kernel[0], self.kernel[1]]
    }

    pub(crate) fn taps(&self) -> usize {
        self.kernel[0] * self.kernel[1]
    }

    /// The multiply-adds of one product, without those on padding.
    pub(crate) fn multiply_adds(&self) -> usize {
        let links = |axis: usize| (0..self.coarse.sides()[axis]).flat_map(|at| self.fine_along(axis, at)).count();
        self.batch * links(0) * links(1) * self.fine.channels * self.coarse.channels
    }

    /// The fine pixels under a coarse one, without those in the padding.
    pub(crate) fn fine_links(&self, coarse_pixel: usize) -> impl Iterator<Item = Link> {
        let row = coarse_pixel / self.coarse.width;
        let column = coarse_pixel % self.coarse.width;
        self.cross(self.fine_along(0, row), self.fine_along(1, column), self.fine.width)
    }

    /// The coarse pixels over a fine one.
    pub(crate) fn coarse_links(&self, fine_pixel: usize) -> impl Iterator<Item = Link> {
        let row = fine_pixel / self.fine.width;
        let column = fine_pixel % self.fine.width;
        self.cross(self.coarse_along(0, row), self.coarse_along(1, column), self.coarse.width)
    }

    /// Along one axis, each fine place that lies under a coarse one, with its tap.
    pub(crate) fn fine_along(&self, axis: usize, coarse: usize) -> impl Iterator<Item = Reach> + Clone + use<> {
        let start = coarse * self.stride[axis];
        let padding = self.padding[axis];
        let size = self.fine.sides()[axis];
        (0..self.kernel[axis]).filter_map(move |tap| {
            let fine = (start + tap).checked_sub(padding)?;
            (fine < size).then_some((fine, tap))
        })
    }

    /// Along one axis, each coarse place that lies over a fine one, with its tap.
    pub(crate) fn coarse_along(&self, axis: usize, fine: usize) -> impl Iterator<Item = Reach> + Clone + use<> {
        let at = fine + self.padding[axis];
        let stride = self.stride[axis];
        let size = self.coarse.sides()[axis];
        let taps = (at % stride..self.kernel[axis]).step_by(stride);
        taps.zip((0..=at / stride).rev()).filter_map(move |(tap, coarse)| (coarse < size).then_some((coarse, tap)))
    }

    fn cross(
        &self,
        rows: impl Iterator<Item = Reach>,
        columns: impl Iterator<Item = Reach> + Clone,
        width: usize,
    ) -> impl Iterator<Item = Link> {
        rows.flat_map(move |(row, row_tap)| {
            columns.clone().map(move |(column, column_tap)| Link {
                pixel: row * width + column,
                tap: row_tap * self.kernel[1] + column_tap,
            })
        })
    }

    /// With an image's one or three fine channels, the products would be too narrow. A patch's taps
    /// then count as channels too, which gives this one-tap convolution on the same weights.
    pub(crate) fn unfolded(&self) -> Option<Self> {
        // Three channels into fewer than eight are a tiny hidden layer, whose sums must keep their order.
        let is_image = self.fine.channels == 1 || (self.fine.channels == 3 && self.coarse.channels >= 8);
        (is_image && self.taps() > 1).then(|| Self {
            fine: Grid { channels: self.fine.channels * self.taps(), ..self.coarse },
            kernel: [1, 1],
            stride: [1, 1],
            padding: [0, 0],
            ..*self
        })
    }
}
