//! One number added to each channel of `[row][channel]` values.

use super::stripes::Stripes;

pub(super) fn add(input: &[f32], bias: &[f32]) -> Vec<f32> {
    let stripes = Stripes::new(bias.len());
    let bias = stripes.spread(|channel| bias[channel]);
    stripes.fill(
        input.len(),
        #[inline(always)]
        |start, out| out.iter_mut().zip(&input[start..]).zip(&bias).for_each(|((out, x), bias)| *out = x + bias),
    )
}

pub(super) fn gradient(of_output: &[f32], channels: usize) -> Vec<f32> {
    let sums = Stripes::new(channels).sums(
        of_output.len(),
        #[inline(always)]
        |start, _, sum, _| sum.iter_mut().zip(&of_output[start..]).for_each(|(sum, value)| *sum += value),
    );
    sums.into_iter().map(|[sum, _]| sum as f32).collect()
}
