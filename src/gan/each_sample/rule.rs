//! One constraint on each sample, as the user stated it.

use nalgebra::DVector;
use serde_json::{Value, json};

use crate::constraint::{Constraint, On, SampleRule};
use crate::data::Shape;
use crate::gan::Canvas;
use crate::{Context, Result, invalid, require};

/// `⟨normal, x⟩ ≤ bound`, or `=`.
#[derive(Clone)]
pub(crate) struct Row {
    pub normal: DVector<f64>,
    pub bound: f64,
    pub is_equality: bool,
}

pub(crate) enum Form {
    Limits {
        min: Vec<f64>,
        max: Vec<f64>,
    },
    /// Each of unit length.
    Rows(Vec<Row>),
    Ball {
        radius: f64,
    },
}

pub(crate) struct Rule {
    /// What scores call it.
    pub name: String,
    /// What errors call it.
    pub label: String,
    pub form: Form,
}

impl Rule {
    pub(crate) fn new(spec: &Constraint, position: usize, canvas: Canvas) -> Result<Self> {
        let shape = canvas.shape;
        let form = match spec.rule(shape.size())? {
            SampleRule::Limits([min, max]) => Form::Limits { min, max },
            SampleRule::Ball(radius) => Form::Ball { radius },
            SampleRule::Rows { a, b, is_equality, file: None } => Form::Rows(system(&a, &b, is_equality)?),
            SampleRule::Rows { a, b, is_equality, file: Some(file) } => {
                Form::Rows(system(&a, &b, is_equality).in_file(&file)?)
            }
            SampleRule::Ink(mask, limits) => Form::Rows(ink(&canvas.ink_weights(mask.as_deref())?, limits, shape)),
            // No single image has a share.
            SampleRule::ClassShare(..) => Form::Rows(Vec::new()),
        };
        Ok(Self { name: spec.short_name(position), label: spec.label(position), form })
    }

    pub(crate) fn rows(&self) -> &[Row] {
        if let Form::Rows(rows) = &self.form { rows } else { &[] }
    }

    /// As the keys of a constraint, unless it excludes nothing.
    pub(super) fn restated(&self) -> Option<Value> {
        // JSON has no infinity.
        let in_range = |limits: &[f64]| Vec::from_iter(limits.iter().map(|limit| limit.clamp(0.0, 1.0)));
        let mut keys = match &self.form {
            Form::Limits { min, max } => json!({ "kind": "box", "min": in_range(min), "max": in_range(max) }),
            Form::Ball { radius } => json!({ "kind": "l2-ball", "radius": radius }),
            Form::Rows(rows) => {
                let kind = if rows.first()?.is_equality { "equalities" } else { "halfspaces" };
                let (a, b): (Vec<_>, Vec<_>) = rows.iter().map(|row| (row.normal.as_slice(), row.bound)).unzip();
                json!({ "kind": kind, "a": a, "b": b })
            }
        };
        keys["name"] = json!(self.name);
        keys["on"] = json!(On::EachSample);
        Some(keys)
    }

    /// The distance from a finite image to the row, limit or ball that it breaks most.
    pub(crate) fn violation(&self, image: &DVector<f64>) -> f64 {
        match &self.form {
            Form::Limits { min, max } => {
                let beyond = image.iter().zip(min.iter().zip(max)).map(|(x, (min, max))| (min - x).max(x - max));
                beyond.fold(0.0, f64::max)
            }
            Form::Rows(rows) => rows.iter().map(|row| row.excess(image)).fold(0.0, f64::max),
            Form::Ball { radius } => (image.norm() - radius).max(0.0),
        }
    }
}

impl Row {
    /// At unit length, if it has a direction.
    pub(crate) fn unit(normal: DVector<f64>, bound: f64, is_equality: bool) -> Option<Self> {
        let length = normal.norm();
        length.is_normal().then(|| Self { normal: normal / length, bound: bound / length, is_equality })
    }

    fn excess(&self, image: &DVector<f64>) -> f64 {
        let beyond = self.normal.dot(image) - self.bound;
        if self.is_equality { beyond.abs() } else { beyond }
    }
}

fn system(a: &[f64], b: &[f64], is_equality: bool) -> Result<Vec<Row>> {
    require!(!b.is_empty(), "A has no rows; give some, or remove the constraint");
    let mut rows = Vec::new();
    for (number, (entries, &bound)) in (1..).zip(a.chunks(a.len() / b.len()).zip(b)) {
        if bound == f64::INFINITY && !is_equality {
            continue;
        }
        let is_finite = bound.is_finite() && entries.iter().all(|entry| entry.is_finite());
        require!(is_finite, "row {number} must hold finite numbers only");
        let row = Row::unit(DVector::from_column_slice(entries), bound, is_equality);
        let unusable = || invalid!("row {number} of A is all zeros or too large; remove or rescale it");
        rows.push(row.ok_or_else(unusable)?);
    }
    Ok(rows)
}

fn ink(of_pixels: &[f64], [min, max]: [Option<f64>; 2], shape: Shape) -> Vec<Row> {
    let weights = DVector::from_fn(shape.size(), |index, _| of_pixels[index / shape.channels]);
    if let Some(total) = min.filter(|_| min == max) {
        return Vec::from_iter(Row::unit(weights, total, true));
    }
    let floor = min.and_then(|min| Row::unit(-&weights, -min, false));
    floor.into_iter().chain(max.and_then(|max| Row::unit(weights, max, false))).collect()
}
