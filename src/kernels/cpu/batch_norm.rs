//! Batch normalisation fused with a leaky ReLU, on `[row][channel]` values.

use super::stripes::Stripes;

/// The mean and the biased variance of each channel.
pub(super) fn moments(input: &[f32], channels: usize) -> (Vec<f32>, Vec<f32>) {
    let stripes = Stripes::new(channels);
    // Sums about the first row do not cancel when the mean is large.
    let origin = stripes.spread(|channel| input[channel]);
    let sums = stripes.sums(
        input.len(),
        #[inline(always)]
        |start, lane, sum, squares| {
            for (((sum, squares), x), origin) in sum.iter_mut().zip(squares).zip(&input[start..]).zip(&origin[lane..]) {
                *sum += x - origin;
                *squares += (x - origin) * (x - origin);
            }
        },
    );
    let rows = (input.len() / channels) as f64;
    let moments = |([sum, squares], origin): (&[f64; 2], &f32)| {
        let shift = sum / rows;
        ((f64::from(*origin) + shift) as f32, (squares / rows - shift * shift).abs() as f32)
    };
    sums.iter().zip(&origin).map(moments).unzip()
}

/// `leaky_relu(γ·(x − mean)/√(variance + ε) + β)`.
pub(super) struct Normalisation {
    stripes: Stripes,
    mean: Vec<f32>,
    inverse_deviation: Vec<f32>,
    scale: Vec<f32>,
    shift: Vec<f32>,
    slope: f32,
}

pub(super) struct Gradients {
    pub input: Vec<f32>,
    pub gamma: Vec<f32>,
    pub beta: Vec<f32>,
}

impl Normalisation {
    pub(super) fn new([mean, variance, gamma, beta]: [&[f32]; 4], epsilon: f32, slope: f32) -> Self {
        let stripes = Stripes::new(mean.len());
        let inverse_deviation: Vec<f32> = variance.iter().map(|variance| (variance + epsilon).sqrt().recip()).collect();
        Self {
            stripes,
            mean: stripes.spread(|channel| mean[channel]),
            scale: stripes.spread(|channel| gamma[channel] * inverse_deviation[channel]),
            shift: stripes.spread(|channel| beta[channel]),
            inverse_deviation,
            slope,
        }
    }

    pub(super) fn forward(&self, input: &[f32]) -> Vec<f32> {
        self.stripes.fill(
            input.len(),
            #[inline(always)]
            |start, out| {
                let n = out.len();
                let slope = self.slope;
                let x = &input[start..][..n];
                let [mean, scale, shift] = self.coefficients(0, n);
                for i in 0..n {
                    let y = (x[i] - mean[i]) * scale[i] + shift[i];
                    out[i] = if y > 0.0 { y } else { slope * y };
                }
            },
        )
    }

    /// The gradients when the mean and variance are those of `input` itself.
    pub(super) fn backward(&self, input: &[f32], gradient: &[f32]) -> Gradients {
        let sums = self.stripes.sums(
            input.len(),
            #[inline(always)]
            |start, lane, sum, weighted| {
                let n = sum.len();
                let slope = self.slope;
                let x = &input[start..][..n];
                let g = &gradient[start..][..n];
                let weighted = &mut weighted[..n];
                let [mean, scale, shift] = self.coefficients(lane, n);
                for i in 0..n {
                    let centred = x[i] - mean[i];
                    let passed = g[i] * if centred * scale[i] + shift[i] > 0.0 { 1.0 } else { slope };
                    sum[i] += passed;
                    weighted[i] += passed * centred;
                }
            },
        );
        let rows = (input.len() / self.stripes.channels) as f32;
        let beta: Vec<f32> = sums.iter().map(|sums| sums[0] as f32).collect();
        let gamma: Vec<f32> = sums.iter().zip(&self.inverse_deviation).map(|(sums, r)| sums[1] as f32 * r).collect();
        let offset = self.stripes.spread(|channel| beta[channel] / rows);
        let tilt = self.stripes.spread(|channel| gamma[channel] * self.inverse_deviation[channel] / rows);
        let input = self.stripes.fill(
            input.len(),
            #[inline(always)]
            |start, out| {
                let n = out.len();
                let slope = self.slope;
                let x = &input[start..][..n];
                let g = &gradient[start..][..n];
                let offset = &offset[..n];
                let tilt = &tilt[..n];
                let [mean, scale, shift] = self.coefficients(0, n);
                for i in 0..n {
                    let centred = x[i] - mean[i];
                    let passed = g[i] * if centred * scale[i] + shift[i] > 0.0 { 1.0 } else { slope };
                    out[i] = scale[i] * (passed - offset[i] - centred * tilt[i]);
                }
            },
        );
        Gradients { input, gamma, beta }
    }

    #[inline(always)]
    fn coefficients(&self, lane: usize, len: usize) -> [&[f32]; 3] {
        [&self.mean[lane..][..len], &self.scale[lane..][..len], &self.shift[lane..][..len]]
    }
}
