//! Rounding images to a picture's 256 levels without leaving the set.
//!
//! Each pixel first takes its nearest level. Then, as long as a row or the ball is broken, the pixels that mend it at
//! the least cost move by one level.

use std::collections::BTreeSet;

use itertools::Itertools;
use nalgebra::DVector;
use rayon::prelude::*;

use super::rule::Form;
use super::{EXACT, SampleSet, widened};
use crate::constraint::TOLERANCE;

const TOP: f64 = 255.0;
/// Mending one row may break another a little, so all are gone through again.
const SWEEPS: usize = 400;
/// The later ones are left to the inequalities, which can be kept where an equality cannot.
const SWEEPS_WITH_EQUALITIES: usize = 20;
/// How much further than needed a repair moves the aim, in levels. Without it, two rows can undo each other for ever.
const OVERSHOOT: f64 = 0.2;
/// The limits lie a rounding of f32 inside the stated ones, which may themselves be levels.
const LIMIT_SLACK: f64 = TOP * 1.2e-7;

impl SampleSet {
    /// Moves delivered images to multiples of 1/255. Returns the names of the rules that one of them then breaks.
    pub(crate) fn round_to_bytes(&self, images: &mut [f32]) -> BTreeSet<&str> {
        let round = |image: &mut [f32]| {
            let rounded = self.rounded(widened(image));
            image.iter_mut().zip(&rounded).for_each(|(pixel, level)| *pixel = *level as f32);
            let judged = self.rules.iter().zip(&self.allowed);
            let broken = judged.filter(|(rule, allowed)| rule.violation(&rounded) > **allowed);
            broken.map(|(rule, _)| &*rule.name).collect_vec()
        };
        images.par_chunks_mut(self.region.size()).flat_map_iter(round).collect()
    }

    fn rounded(&self, exact: DVector<f64>) -> DVector<f64> {
        let mut levels = Levels::nearest(self, exact * TOP);
        for sweep in 0..SWEEPS {
            let mut has_moved = false;
            for rule in &self.rules {
                if let Form::Ball { radius } = rule.form {
                    let outwards = levels.now.normalize();
                    has_moved |= levels.lower(&outwards, levels.now.norm() - radius * TOP, false);
                }
                for row in rule.rows().iter().filter(|row| !row.is_equality || sweep < SWEEPS_WITH_EQUALITIES) {
                    let excess = row.normal.dot(&levels.now) - row.bound * TOP;
                    if row.is_equality && excess < 0.0 {
                        has_moved |= levels.lower(&-&row.normal, -excess, true);
                    } else {
                        has_moved |= levels.lower(&row.normal, excess, row.is_equality);
                    }
                }
            }
            if !has_moved {
                break;
            }
        }
        levels.now / TOP
    }
}

/// An image on the scale of 0 to 255.
struct Levels {
    /// What is being rounded: the exact image, moved inwards by each repair so that the next does not undo it.
    aim: DVector<f64>,
    now: DVector<f64>,
    /// The lowest and the highest level that each pixel may take.
    limits: Vec<[f64; 2]>,
}

impl Levels {
    fn nearest(set: &SampleSet, exact: DVector<f64>) -> Self {
        let tables = &set.region.doubles;
        let of_pixel = |(min, max): (&f64, &f64)| [(min * TOP - LIMIT_SLACK).ceil(), (max * TOP + LIMIT_SLACK).floor()];
        let mut limits = tables.min.iter().zip(&tables.max).map(of_pixel).collect_vec();
        for rule in &set.rules {
            let Form::Limits { min, max } = &rule.form else { continue };
            for ([low, high], (min, max)) in limits.iter_mut().zip(min.iter().zip(max)) {
                *low = low.max(((min - EXACT) * TOP).ceil());
                *high = high.min(((max + EXACT) * TOP).floor());
            }
        }
        let now = exact.map_with_location(|at, _, level| level.round().max(limits[at][0]).min(limits[at][1]));
        Self { aim: exact, now, limits }
    }

    /// Takes `excess` off the product with `normal`. For an equality, no move is made that overshoots.
    /// Returns whether a pixel has moved.
    fn lower(&mut self, normal: &DVector<f64>, mut excess: f64, is_equality: bool) -> bool {
        let enough = TOP * if is_equality { TOLERANCE / 2.0 } else { EXACT / 2.0 };
        if excess <= enough {
            return false;
        }
        let moves = (0..normal.len()).filter(|&at| normal[at] != 0.0).filter_map(|at| {
            let to = self.now[at] - normal[at].signum();
            let added_error = (to - self.aim[at]).powi(2) - (self.now[at] - self.aim[at]).powi(2);
            let [low, high] = self.limits[at];
            (low..=high).contains(&to).then(|| (added_error / normal[at].abs(), at, to))
        });
        let mut dearest = None;
        for (cost, at, to) in moves.sorted_by(|a, b| a.0.total_cmp(&b.0)) {
            if excess > enough && (!is_equality || normal[at].abs() < 2.0 * excess) {
                self.now[at] = to;
                excess -= normal[at].abs();
                dearest = Some(cost.max(0.0));
            }
        }
        dearest.inspect(|cost| self.aim.axpy(-cost / 2.0 - OVERSHOOT, normal, 1.0)).is_some()
    }
}
