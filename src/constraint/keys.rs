//! Keys that several kinds of constraint have.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::SampleRule;
use crate::{Context, Error, Result, files, invalid, require, settings};

/// One number, or one for each coordinate.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, derive_more::From)]
#[serde(untagged, expecting = "expected a number or a list of numbers")]
#[non_exhaustive]
pub enum Numbers {
    /// The same for all.
    One(f64),
    /// In the order of the coordinates.
    Each(Vec<f64>),
}

impl Numbers {
    pub(crate) fn single(&self, key: &str) -> Result<f64> {
        Ok(self.expand(key, 1)?[0])
    }

    pub(crate) fn expand(&self, key: &str, len: usize) -> Result<Vec<f64>> {
        match self {
            Self::One(value) => Ok(vec![*value; len]),
            Self::Each(values) if values.len() == len => Ok(values.clone()),
            Self::Each(values) => Err(Error::key(key, format!("has {} numbers, but needs {len}", values.len()))),
        }
    }
}

/// The `min` and `max` of a statistic in [0, 1]. At least one is there.
pub(super) fn unit_limits(min: &Option<Numbers>, max: &Option<Numbers>) -> Result<[Option<f64>; 2]> {
    let limit = |key: &str, numbers: &Option<Numbers>| -> Result<Option<f64>> {
        let limit = numbers.as_ref().map(|numbers| numbers.single(key)).transpose()?;
        limit.map_or(Ok(()), |limit| settings::within(key, limit, 0.0..=1.0)).map(|()| limit)
    };
    let min = limit("min", min)?;
    let max = limit("max", max)?;
    require!(min.is_some() || max.is_some(), "give `min`, `max` or both");
    if min.unwrap_or(0.0) > max.unwrap_or(1.0) {
        return Err(Error::EmptySet("`min` is above `max`".into()));
    }
    Ok([min, max])
}

/// The keys `file`, `a` and `b`.
pub(super) struct System<'a>(pub Option<&'a Path>, pub Option<&'a [Vec<f64>]>, pub Option<&'a Numbers>);

impl System<'_> {
    /// What `make` gives for the rows of A, one after the other, and b. Its errors name any file.
    pub(super) fn read<T>(self, size: usize, make: impl FnOnce(&[f64], &[f64]) -> Result<T>) -> Result<T> {
        let checked = |a: &[Vec<f64>], b: Vec<f64>| {
            require!(a.len() == b.len(), "A has {} rows, but b has {} entries", a.len(), b.len());
            for len in a.iter().map(Vec::len) {
                require!(
                    len == size,
                    "A has a row of {len} numbers, not counting b, but there are {size} coordinates to constrain"
                );
            }
            make(&a.concat(), &b)
        };
        match self {
            Self(Some(file), None, None) => {
                let (a, b) = files::matrix::read_system(file)?;
                checked(&a, b).in_file(file)
            }
            Self(None, Some(a), Some(b)) => checked(a, b.expand("b", a.len())?),
            _ => Err(invalid!("give either `file`, or `a` and `b`")),
        }
    }

    pub(super) fn rule(self, size: usize, is_equality: bool) -> Result<SampleRule> {
        let file = self.0.map(Path::to_owned);
        self.read(size, |a, b| Ok(SampleRule::Rows { a: a.into(), b: b.into(), is_equality, file }))
    }
}
