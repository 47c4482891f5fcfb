//! How much data is taken.

use std::io;

use super::Shape;

pub(super) const MOST_IMAGES: usize = 2_000_000;
/// The longest side of an image before it is resized.
pub(super) const LONGEST_STORED_SIDE: usize = 8192;
const MOST_GIB: u64 = 8;

pub(super) fn check_count(count: usize) -> io::Result<usize> {
    let too_many =
        || io::Error::other(format!("{count} images are over the limit of {MOST_IMAGES}; use a part of them"));
    (count <= MOST_IMAGES).then_some(count).ok_or_else(too_many)
}

pub(super) fn check(count: usize, shape: Shape) -> io::Result<()> {
    let bytes = check_count(count)? as u64 * shape.size() as u64;
    if bytes <= MOST_GIB << 30 {
        return Ok(());
    }
    Err(io::Error::other(format!(
        "{count} images of {shape} take {:.1} GiB, over the limit of {MOST_GIB}; use a part of them, or smaller ones",
        bytes as f64 / f64::from(1 << 30)
    )))
}

/// An empty buffer that need not move while it fills, which would take its memory twice. Until
/// bytes arrive it holds only addresses.
pub(super) fn buffer_for(bytes: usize) -> Vec<u8> {
    let mut buffer = Vec::new();
    // If the system refuses, the buffer grows with what a file really holds.
    let _ = buffer.try_reserve_exact(bytes);
    buffer
}
