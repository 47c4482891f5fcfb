//! Finding images that repeat a training image.
//!
//! An image is a near-copy if one training image is far nearer to it than the next few are. Thumbnails are compared,
//! so the count does not depend on a classifier, and forgives the blur of a generator's copy.

use std::sync::OnceLock;

use itertools::Itertools;
use nalgebra::DMatrix;
use rayon::prelude::*;

use super::Copies;
use crate::data::{Images, Shape};

/// How many of the first samples are looked at.
pub(crate) const PROBES: usize = 1000;
const THUMBNAIL_SIDE: usize = 16;
/// The nearest training image is set against the one of this rank, so that a second shot of it hides no copy.
const RANK: usize = 3;
/// It must be at most this share as far.
const NEARNESS: f32 = 0.5;
/// A generator is copying if its share is above this many times that of unseen images, plus the slack.
const EXCESS: f64 = 2.0;
const SLACK: f64 = 0.1;
const ORIGINALS_A_TASK: usize = 256;

/// The images that were trained on.
pub(crate) struct Originals {
    images: Images,
    /// Made at the first score, which does not hold up training.
    index: OnceLock<Index>,
}

struct Index {
    shape: Shape,
    /// Each only once.
    thumbnails: Vec<u8>,
    of_unseen: f64,
}

impl Originals {
    pub(crate) fn new(images: Images) -> Self {
        Self { images, index: OnceLock::new() }
    }

    /// As much of some images as is compared.
    pub(crate) fn shrunk(images: Images) -> Images {
        let shape = images.shape().within(THUMBNAIL_SIDE);
        images.converted(shape)
    }

    /// There is no count if the training images are too few to have neighbours.
    pub(super) fn copies_among(&self, images: Images) -> Option<Copies> {
        let index = self.index.get_or_init(|| Index::new(&self.images));
        if index.count() <= RANK {
            return None;
        }
        let probes = images.converted(index.shape);
        let thumbnails = probes.pixels().chunks(index.shape.size()).map(|thumbnail| (thumbnail, None)).collect_vec();
        let share = index.share_of_copies(&thumbnails);
        let copying = share > (EXCESS * index.of_unseen + SLACK).min(0.5 + 0.5 * index.of_unseen);
        Some(Copies { share, of_unseen: index.of_unseen, samples: probes.count(), copying })
    }
}

/// The least squared distances so far, in rising order.
type Nearest = [f32; RANK];

impl Index {
    fn new(images: &Images) -> Self {
        let shrunk = Originals::shrunk(images.clone());
        let shape = shrunk.shape();
        let distinct = shrunk.pixels().chunks(shape.size()).unique().collect_vec();
        let index = Self { shape, thumbnails: distinct.concat(), of_unseen: 0.0 };
        // To all the others, a training image is one that they have not seen.
        let probes = distinct.len().min(PROBES);
        let left_out = (0..probes).map(|probe| probe * distinct.len() / probes).map(|at| (distinct[at], Some(at)));
        Self { of_unseen: index.share_of_copies(&left_out.collect_vec()), ..index }
    }

    fn count(&self) -> usize {
        self.thumbnails.len() / self.shape.size()
    }

    /// Each probe comes with any original that it must not be compared with. A mirror image is a copy too.
    fn share_of_copies(&self, probes: &[(&[u8], Option<usize>)]) -> f64 {
        let Shape { channels, width, .. } = self.shape;
        let size = self.shape.size();
        let both_ways = probes.iter().flat_map(|(probe, _)| {
            let mirrored = probe.chunks(width * channels).flat_map(move |row| row.chunks(channels).rev().flatten());
            probe.iter().chain(mirrored)
        });
        let columns = DMatrix::from_iterator(size, 2 * probes.len(), both_ways.map(centred));
        let norms = columns.column_iter().step_by(2).map(|probe| probe.norm_squared()).collect_vec();
        let none = || vec![[f32::INFINITY; RANK]; probes.len()];
        let with_block = |mut nearest: Vec<Nearest>, (block, thumbnails): (usize, &[u8])| {
            let rows = DMatrix::from_row_iterator(thumbnails.len() / size, size, thumbnails.iter().map(centred));
            let row_norms = rows.row_iter().map(|row| row.norm_squared()).collect_vec();
            let products = &rows * &columns;
            for (probe, products) in products.as_slice().chunks(2 * rows.nrows()).enumerate() {
                let (plain, mirrored) = products.split_at(rows.nrows());
                for row in (0..rows.nrows()).filter(|row| probes[probe].1 != Some(block * ORIGINALS_A_TASK + row)) {
                    let product = plain[row].max(mirrored[row]);
                    insert(&mut nearest[probe], (norms[probe] - product) + (row_norms[row] - product));
                }
            }
            nearest
        };
        let merged = |mut all: Vec<Nearest>, more: Vec<Nearest>| {
            all.iter_mut()
                .zip(more)
                .for_each(|(own, more)| more.into_iter().for_each(|distance| insert(own, distance)));
            all
        };
        let blocks = self.thumbnails.par_chunks(ORIGINALS_A_TASK * size).enumerate();
        let nearest = blocks.fold(none, with_block).reduce(none, merged);
        let is_copy = |own: &&Nearest| own[0] < NEARNESS * NEARNESS * own[RANK - 1];
        nearest.iter().filter(is_copy).count() as f64 / probes.len() as f64
    }
}

/// A thumbnail's products then stay below 2²⁴, and so are exact in any order.
fn centred(pixel: &u8) -> f32 {
    f32::from(*pixel) - 128.0
}

fn insert(nearest: &mut Nearest, distance: f32) {
    if distance < nearest[RANK - 1] {
        nearest[RANK - 1] = distance;
        nearest.sort_by(f32::total_cmp);
    }
}
