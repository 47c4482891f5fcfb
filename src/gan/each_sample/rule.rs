//! One constraint on each sample, as the user stated it.

use nalgebra::DVector;

use crate::constraint::{Kind, Numbers, Projection, SetSpec};
use crate::data::Shape;
use crate::gan::mask::ink_weights;
use crate::{Error, Progress, Result, require};

/// `⟨normal, x⟩ ≤ bound`, or `=`.
#[derive(Clone)]
pub struct Row {
    pub normal: DVector<f64>,
    pub bound: f64,
    pub is_equality: bool,
}

pub enum Form {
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

pub struct Rule {
    /// What scores call it.
    pub name: String,
    /// What errors call it.
    pub label: String,
    pub form: Form,
}

impl Rule {
    pub fn new(spec: &SetSpec, position: usize, shape: Shape, progress: &dyn Progress) -> Result<Self> {
        require!(
            spec.projection != Some(Projection::Greedy),
            "a sample's projection is always exact; remove `projection`"
        );
        let form = match spec.kind {
            Kind::Box => limits(spec, shape.size())?,
            Kind::L2Ball => {
                let radius = spec.radius.ok_or_else(|| Error::key("radius", "is missing"))?;
                crate::settings::positive("radius", radius).map(|()| Form::Ball { radius })?
            }
            Kind::HalfSpaces | Kind::Equalities => {
                Form::Rows(spec.with_system(shape.size(), |a, b| system(a, b, spec.kind == Kind::Equalities))?)
            }
            _ => Form::Rows(ink(spec, shape, progress)?),
        };
        Ok(Self { name: spec.short_name(position), label: spec.label(position), form })
    }

    pub fn rows(&self) -> &[Row] {
        if let Form::Rows(rows) = &self.form { rows } else { &[] }
    }

    /// The distance from a finite image to the row, limit or ball that it breaks most.
    pub fn violation(&self, image: &DVector<f64>) -> f64 {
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
    pub fn unit(normal: DVector<f64>, bound: f64, is_equality: bool) -> Option<Self> {
        let length = normal.norm();
        length.is_normal().then(|| Self { normal: normal / length, bound: bound / length, is_equality })
    }

    fn excess(&self, image: &DVector<f64>) -> f64 {
        let beyond = self.normal.dot(image) - self.bound;
        if self.is_equality { beyond.abs() } else { beyond }
    }
}

fn limits(spec: &SetSpec, size: usize) -> Result<Form> {
    require!(spec.min.is_some() || spec.max.is_some(), "give `min`, `max` or both");
    let side = |key: &str, given: &Option<Numbers>, none: f64| {
        let values = given.as_ref().unwrap_or(&Numbers::One(none)).expand(key, size)?;
        match values.iter().find(|value| **value != none && !(0.0..=1.0).contains(*value)) {
            Some(value) => Err(Error::Input(format!("`{key}` has {value}, but pixels go from 0 to 1; rescale it"))),
            None => Ok(values),
        }
    };
    Ok(Form::Limits { min: side("min", &spec.min, f64::NEG_INFINITY)?, max: side("max", &spec.max, f64::INFINITY)? })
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
        let unusable = || Error::Input(format!("row {number} of A is all zeros or too large; remove or rescale it"));
        rows.push(row.ok_or_else(unusable)?);
    }
    Ok(rows)
}

fn ink(spec: &SetSpec, shape: Shape, progress: &dyn Progress) -> Result<Vec<Row>> {
    let [min, max] = spec.unit_limits()?;
    let of_pixels = ink_weights(spec, shape, progress)?;
    let weights = DVector::from_fn(shape.size(), |index, _| of_pixels[index / shape.channels]);
    let rows = match min.filter(|_| min == max) {
        Some(total) => vec![Row::unit(weights, total, true)],
        None => vec![
            min.and_then(|min| Row::unit(-&weights, -min, false)),
            max.and_then(|max| Row::unit(weights, max, false)),
        ],
    };
    Ok(rows.into_iter().flatten().collect())
}
