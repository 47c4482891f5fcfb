//! One image's projection onto a [`Region`], and its gradient.

use crate::kernels::cpu::reduction::{Real, lane_dot};
use crate::kernels::region::{
    GRADIENT_DAMPING, GRADIENT_TOLERANCE, LONGEST_REACH, LOOSENESS, MOST_LOSS, PixelTables, REACH_FACTOR, Region,
};

/// A region in one precision. Its methods are inlined so that they take the caller's instruction set.
#[derive(Clone, Copy)]
pub(super) struct Solver<'a, T> {
    pub region: &'a Region,
    pub tables: &'a PixelTables<T>,
}

/// An image, and the multipliers that give it.
pub(crate) struct Projected<T> {
    pub pixels: Vec<T>,
    pub multipliers: Vec<f64>,
    /// Whether the search reached its tolerance.
    pub is_settled: bool,
}

/// When a search ends.
#[derive(Clone, Copy)]
pub(super) struct Stop {
    /// No constraint is off by more than this.
    pub tolerance: f64,
    pub steps: usize,
    /// The dual has gained more than any image could cost, so the region is empty.
    pub gain: f64,
}

/// The dual's Hessian at a point, in the rows that take part in a step.
struct Curvature<'a, T> {
    at: &'a Projected<T>,
    working: Vec<bool>,
    /// How each pixel follows its target: not at all if it is clamped.
    slopes: Vec<T>,
}

/// What conjugate gradients solve, beside the curvature.
struct System {
    residual: Vec<f64>,
    /// The least that each entry of the solution may be.
    floors: Vec<f64>,
    damping: f64,
    /// The length of a residual that may be left.
    enough: f64,
}

impl<T: Real> Solver<'_, T> {
    /// It also ends when no step helps any more.
    #[inline(always)]
    pub(super) fn project(self, target: &[T], stop: Stop) -> Projected<T> {
        let tolerance = stop.tolerance;
        let rows = self.region.multipliers();
        let start = || Projected { pixels: target.to_vec(), multipliers: vec![0.0; rows], is_settled: false };
        let mut current = start();
        let mut trial = start();
        let mut scratch = target.to_vec();
        self.settle(target, &mut current, &mut scratch);
        let mut excess = self.excess(&current);
        let mut reach = self.region.first_reach();
        let mut gain = 0.0;
        for _ in 0..stop.steps {
            let working = self.working(&current, &excess);
            let wanted = only(&excess, &working);
            let left = norm(&wanted);
            current.is_settled = left <= tolerance;
            if current.is_settled || left.is_nan() || reach < 0.1 * tolerance || gain > stop.gain {
                break;
            }
            let enough = (f64::from(LOOSENESS).min(left.sqrt()) * left).max(0.3 * tolerance);
            let floor = |(row, multiplier): (usize, &f64)| {
                if row < self.region.equalities { f64::NEG_INFINITY } else { -multiplier }
            };
            let floors = current.multipliers.iter().enumerate().map(floor).collect();
            let system = System { residual: wanted, floors, damping: left / reach, enough };
            let step = self.solve(&mut self.curvature(&current, working), system, &mut scratch);
            let mut promised = 0.0;
            for (row, (moved, from)) in trial.multipliers.iter_mut().zip(&current.multipliers).enumerate() {
                *moved = if row < self.region.equalities { from + step[row] } else { (from + step[row]).max(0.0) };
                promised += excess[row] * (*moved - from);
            }
            self.settle(target, &mut trial, &mut scratch);
            let loss = self.loss(&current, &trial, &mut scratch);
            if promised > 0.0 && loss <= f64::from(MOST_LOSS) * promised {
                gain += promised - loss;
                std::mem::swap(&mut current, &mut trial);
                excess = self.excess(&current);
                reach = (reach * f64::from(REACH_FACTOR)).min(LONGEST_REACH.into());
            } else {
                reach = norm(&step) / f64::from(REACH_FACTOR);
            }
        }
        current
    }

    /// Turns the gradient of the projected image into that of its target, by removing the clamped
    /// pixels and the part along the active rows.
    #[inline(always)]
    pub(super) fn pull_back(self, at: &Projected<T>, gradient: &mut [T]) {
        let mut curvature = self.curvature(at, self.working(at, &vec![0.0; at.multipliers.len()]));
        gradient.iter_mut().zip(&curvature.slopes).for_each(|(gradient, slope)| *gradient = *gradient * *slope);
        let along = self.row_products(at, &curvature.working, gradient);
        let enough = f64::from(GRADIENT_TOLERANCE) * lane_dot::<T, T, T>(gradient, gradient).sqrt();
        let mut scratch = gradient.to_vec();
        let floors = vec![f64::NEG_INFINITY; along.len()];
        let system = System { residual: along, floors, damping: GRADIENT_DAMPING.into(), enough };
        let weights = self.solve(&mut curvature, system, &mut scratch);
        self.response(&curvature, &weights, &mut scratch);
        gradient.iter_mut().zip(&scratch).for_each(|(gradient, along)| *gradient = *gradient - *along);
    }

    /// What the ball shrinks an image by.
    #[inline(always)]
    pub(super) fn stretch(self, at: &Projected<T>) -> f64 {
        self.region.radius.map_or(1.0, |radius| 1.0 + at.multipliers[self.region.bounds.len()] / radius)
    }

    /// An inequality that holds, and has no multiplier, is left alone.
    #[inline(always)]
    fn working(self, at: &Projected<T>, excess: &[f64]) -> Vec<bool> {
        let takes_part = |row: usize| row < self.region.equalities || at.multipliers[row] > 0.0 || excess[row] > 0.0;
        (0..excess.len()).map(takes_part).collect()
    }

    /// Sets the pixels that the multipliers give, and leaves them unclamped in `unclamped`.
    #[inline(always)]
    fn settle(self, target: &[T], point: &mut Projected<T>, unclamped: &mut [T]) {
        self.combine_rows(&point.multipliers, unclamped);
        let shrink = T::rounded(self.stretch(point).recip());
        unclamped.iter_mut().zip(target).for_each(|(value, target)| *value = (*target - *value) * shrink);
        let limits = self.tables.min.iter().zip(&self.tables.max);
        for ((pixel, &value), (&min, &max)) in point.pixels.iter_mut().zip(&*unclamped).zip(limits) {
            let raised = if value < min { min } else { value };
            *pixel = if raised > max { max } else { raised };
        }
    }

    /// How far the dual's gain falls short of its slope's promise. As a difference of two values of
    /// the dual it would drown in rounding.
    #[inline(always)]
    fn loss(self, from: &Projected<T>, to: &Projected<T>, unclamped: &mut [T]) -> f64 {
        for ((term, &from), &to) in unclamped.iter_mut().zip(&from.pixels).zip(&to.pixels) {
            *term = (from - to) * ((from - to) * T::rounded(0.5) + (to - *term));
        }
        self.stretch(to) * lane_sum(unclamped)
    }

    /// The dual's gradient: about the distance beyond each constraint.
    #[inline(always)]
    fn excess(self, at: &Projected<T>) -> Vec<f64> {
        let mut excess = self.row_products(at, &vec![true; at.multipliers.len()], &at.pixels);
        excess.iter_mut().zip(&self.region.bounds).for_each(|(product, bound)| *product -= bound);
        if let Some((radius, of_ball)) = self.region.radius.zip(excess.last_mut()) {
            *of_ball = 0.5 * (*of_ball - radius);
        }
        excess
    }

    #[inline(always)]
    fn curvature<'a>(self, at: &'a Projected<T>, working: Vec<bool>) -> Curvature<'a, T> {
        let slope = T::rounded(self.stretch(at).recip());
        let mut slopes = at.pixels.clone();
        for (pixel, (min, max)) in slopes.iter_mut().zip(self.tables.min.iter().zip(&self.tables.max)) {
            *pixel = if (*min < *pixel) & (*pixel < *max) { slope } else { T::default() };
        }
        Curvature { at, working, slopes }
    }

    /// Conjugate gradients on `(curvature + damping)·step = residual`. They start afresh without a
    /// row whose step has reached its floor.
    #[inline(always)]
    fn solve(self, curvature: &mut Curvature<T>, system: System, scratch: &mut [T]) -> Vec<f64> {
        let System { mut residual, floors, damping, enough } = system;
        let mut step = vec![0.0; residual.len()];
        let mut direction = residual.clone();
        let mut squared = dot(&residual, &residual);
        for _ in 0..self.region.most_inner_steps() {
            if squared <= enough * enough || squared.is_nan() {
                break;
            }
            self.response(curvature, &direction, scratch);
            let mut bent = self.row_products(curvature.at, &curvature.working, scratch);
            add_scaled(&mut bent, damping, &direction);
            let bend = dot(&direction, &bent);
            if bend <= 0.0 {
                break;
            }
            let room = |row: usize| {
                if direction[row] < 0.0 { (floors[row] - step[row]) / direction[row] } else { f64::INFINITY }
            };
            let rooms: Vec<f64> = (0..step.len()).map(room).collect();
            let length = rooms.iter().copied().fold(squared / bend, f64::min);
            add_scaled(&mut step, length, &direction);
            add_scaled(&mut residual, -length, &bent);
            for row in (0..step.len()).filter(|&row| rooms[row] <= length) {
                step[row] = floors[row];
                residual[row] = 0.0;
                curvature.working[row] = false;
            }
            let is_cut_short = rooms.contains(&length);
            let before = std::mem::replace(&mut squared, dot(&residual, &residual));
            let momentum = if is_cut_short { 0.0 } else { squared / before };
            direction.iter_mut().zip(&residual).for_each(|(entry, left)| *entry = left + momentum * *entry);
        }
        step
    }

    /// How far the pixels fall when the multipliers rise by `weights`.
    #[inline(always)]
    fn response(self, curvature: &Curvature<T>, weights: &[f64], out: &mut [T]) {
        self.combine_rows(weights, out);
        if let Some((radius, weight)) = self.region.radius.zip(weights.last()) {
            add_scaled(out, T::rounded(weight / radius), &curvature.at.pixels);
        }
        out.iter_mut().zip(&curvature.slopes).for_each(|(out, slope)| *out = *out * *slope);
    }

    /// `Aᵀ·weights`, without the ball.
    #[inline(always)]
    fn combine_rows(self, weights: &[f64], out: &mut [T]) {
        out.fill(T::default());
        for ((row, span), &weight) in self.tables.rows.chunks(out.len()).zip(&self.region.spans).zip(weights) {
            if weight != 0.0 {
                add_scaled(&mut out[span.clone()], T::rounded(weight), &row[span.clone()]);
            }
        }
    }

    /// The product of each working row with `vector`, and zero for the others.
    #[inline(always)]
    fn row_products(self, at: &Projected<T>, working: &[bool], vector: &[T]) -> Vec<f64> {
        let mut products = vec![0.0; working.len()];
        for (index, (row, span)) in self.tables.rows.chunks(vector.len()).zip(&self.region.spans).enumerate() {
            if working[index] {
                products[index] = lane_dot::<T, T, T>(&row[span.clone()], &vector[span.clone()]);
            }
        }
        if let Some(radius) = self.region.radius.filter(|_| working[working.len() - 1]) {
            products[working.len() - 1] = lane_dot::<T, T, T>(&at.pixels, vector) / radius;
        }
        products
    }
}

#[inline(always)]
fn add_scaled<T: Real>(sum: &mut [T], weight: T, terms: &[T]) {
    sum.iter_mut().zip(terms).for_each(|(sum, term)| *sum = *sum + weight * *term);
}

#[inline(always)]
fn lane_sum<T: Real>(terms: &[T]) -> f64 {
    let (whole, rest) = terms.as_chunks::<16>();
    let mut lanes = [T::default(); 16];
    for chunk in whole {
        lanes.iter_mut().zip(chunk).for_each(|(lane, term)| *lane = *lane + *term);
    }
    lanes.iter().chain(rest).map(|term| (*term).into()).sum::<f64>()
}

fn only(values: &[f64], kept: &[bool]) -> Vec<f64> {
    values.iter().zip(kept).map(|(value, kept)| if *kept { *value } else { 0.0 }).collect()
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn norm(vector: &[f64]) -> f64 {
    dot(vector, vector).sqrt()
}
