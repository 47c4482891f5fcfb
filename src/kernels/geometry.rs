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
    pub kernel: usize,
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

/// A pixel of the other grid, and the tap that leads to it.
#[derive(Clone, Copy)]
pub struct Link {
    pub pixel: usize,
    pub tap: usize,
}

impl Geometry {
    pub fn taps(&self) -> usize {
        self.kernel * self.kernel
    }

    /// The fine pixels under a coarse one, without those in the padding.
    pub fn fine_links(&self, coarse_pixel: usize) -> impl Iterator<Item = Link> {
        let along = move |at: usize, size: usize| {
            (0..self.kernel).filter_map(move |tap| {
                let fine = (at * self.stride + tap).checked_sub(self.padding)?;
                (fine < size).then_some((fine, tap))
            })
        };
        let rows = along(coarse_pixel / self.coarse.width, self.fine.height);
        self.cross(rows, along(coarse_pixel % self.coarse.width, self.fine.width), self.fine.width)
    }

    /// The coarse pixels over a fine one.
    pub fn coarse_links(&self, fine_pixel: usize) -> impl Iterator<Item = Link> {
        let along = move |at: usize, size: usize| {
            let at = at + self.padding;
            let taps = (at % self.stride..self.kernel).step_by(self.stride);
            taps.zip((0..=at / self.stride).rev())
                .filter_map(move |(tap, coarse)| (coarse < size).then_some((coarse, tap)))
        };
        let rows = along(fine_pixel / self.fine.width, self.coarse.height);
        self.cross(rows, along(fine_pixel % self.fine.width, self.coarse.width), self.coarse.width)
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
                tap: row_tap * self.kernel + column_tap,
            })
        })
    }

    /// With one fine channel the products would be one column wide. The taps then take the
    /// place of the channels, which gives this one-tap convolution on the same weights.
    pub fn unfolded(&self) -> Option<Self> {
        (self.fine.channels == 1 && self.kernel > 1).then(|| Self {
            fine: Grid { channels: self.taps(), ..self.coarse },
            kernel: 1,
            stride: 1,
            padding: 0,
            ..*self
        })
    }
}
