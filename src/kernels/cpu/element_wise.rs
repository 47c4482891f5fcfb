//! Loops that make each element of a vector on its own.

use super::{output_buffer, tasks, vectorised};

pub(super) fn zip_map(a: &[f32], b: &[f32], rule: impl Fn(f32, f32) -> f32 + Sync + Copy) -> Vec<f32> {
    assert_eq!(a.len(), b.len());
    let mut result = output_buffer(a.len());
    let size = tasks::size_for(a.len());
    tasks::each(result.chunks_mut(size).zip(a.chunks(size)).zip(b.chunks(size)), |((out, a), b)| {
        vectorised!(move || {
            for ((out, a), b) in out.iter_mut().zip(a).zip(b) {
                *out = rule(*a, *b);
            }
        });
    });
    result
}

pub(super) fn concatenate(parts: &[&[f32]]) -> Vec<f32> {
    let mut result = output_buffer(parts.iter().map(|part| part.len()).sum());
    let size = tasks::size_for(result.len());
    let mut rest = &mut result[..];
    let place = |piece| (rest.split_off_mut(..<[f32]>::len(piece)).expect("room for every part"), piece);
    let copies: Vec<(&mut [f32], &[f32])> = parts.iter().flat_map(|part| part.chunks(size)).map(place).collect();
    tasks::each(copies.into_iter(), |(out, piece)| out.copy_from_slice(piece));
    result
}
