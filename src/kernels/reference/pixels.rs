//! Moving and masking pixels, by tables that are made on the host.

use burn::tensor::Tensor;
use itertools::iproduct;

use crate::backend::{read, upload, upload_integers};
use crate::kernels::{Change, Direction, Dropout, Resampling, dropout};

fn constant(values: Vec<f64>, shape: [usize; 4], like: &Tensor<4>) -> Tensor<4> {
    let device = like.device().without_autodiff();
    match like.dtype() {
        burn::tensor::DType::F64 => upload(values, shape, &device),
        other => upload(values.into_iter().map(|value| value as f32).collect(), shape, &device).cast(other),
    }
}

pub(crate) fn resample(x: Tensor<4>, layer: Resampling) -> Tensor<4> {
    let geometry = layer.geometry(x.dims());
    let [down, across] = [0, 1].map(|axis| {
        let [fine, coarse] = [geometry.fine, geometry.coarse].map(|grid| grid.sides()[axis]);
        let mut weights = vec![0.0; coarse * fine];
        for to in 0..coarse {
            for (from, _) in geometry.fine_along(axis, to) {
                weights[to * fine + from] = layer.weight(&geometry, axis, from, to);
            }
        }
        let matrix = constant(weights, [1, 1, coarse, fine], &x);
        if layer.direction == Direction::Down { matrix } else { matrix.transpose() }
    });
    down.matmul(x).matmul(across.transpose()) * layer.gain()
}

pub(crate) fn drop_out(x: Tensor<4>, layer: Dropout, key: u32) -> Tensor<4> {
    let shape @ [samples, channels, height, width] = x.dims();
    let factor = |(sample, channel, pixel): (usize, usize, usize)| {
        let place = layer.place(shape, sample, pixel).wrapping_add(channel as u32);
        if dropout::hash(key, place) < layer.threshold() { 0.0 } else { f64::from(layer.gain()) }
    };
    let mask = constant(iproduct!(0..samples, 0..channels, 0..height * width).map(factor).collect(), shape, &x);
    x * mask
}

pub(crate) fn augment(x: Tensor<4>, changes: &Tensor<2>) -> Tensor<4> {
    let shape @ [samples, channels, height, width] = x.dims();
    let table: Vec<f32> = read(changes);
    let changes: &[Change] = bytemuck::cast_slice(&table);
    let column = |part: fn(&Change) -> f32| {
        constant(changes.iter().map(|change| part(change).into()).collect(), [samples, 1, 1, 1], &x)
    };
    let coloured = x.clone() * column(|change| change.gain)
        + x.clone().mean_dim(1) * column(|change| change.grey_gain)
        + column(|change| change.offset);
    let source = |(change, _, row, column): (&Change, usize, usize, usize)| {
        change.source([row as f32, column as f32], [height as f32, width as f32])
    };
    let sources: Vec<_> = iproduct!(changes, 0..channels, 0..height, 0..width).map(source).collect();
    let is_shown = constant(sources.iter().map(|source| source.is_some().into()).collect(), shape, &x);
    let places = sources.iter().map(|source| source.unwrap_or(0) as i32).collect();
    let places = upload_integers(places, [samples, channels, height * width], &x.device().without_autodiff());
    coloured.flatten::<3>(2, 3).gather(2, places).reshape(shape) * is_shown
}
