//! Checks of one number, whose errors name its key.

use std::ops::RangeInclusive;

use crate::{Result, require_key};

pub(crate) fn positive(key: &str, value: f64) -> Result<()> {
    require_key!(key, value > 0.0 && value.is_finite(), "must be a positive number, not {value}");
    Ok(())
}

pub(crate) fn within<T: PartialOrd + std::fmt::Display>(key: &str, value: T, range: RangeInclusive<T>) -> Result<()> {
    require_key!(key, range.contains(&value), "must be from {} to {}, not {value}", range.start(), range.end());
    Ok(())
}

pub(crate) fn positive_if_set(key: &str, value: Option<f64>) -> Result<()> {
    value.map_or(Ok(()), |value| positive(key, value))
}

pub(crate) fn at_least_one(key: &str, count: Option<u64>) -> Result<()> {
    require_key!(key, count != Some(0), "must be at least 1");
    Ok(())
}

pub(crate) fn fraction(key: &str, value: f64) -> Result<()> {
    require_key!(key, (0.0..1.0).contains(&value), "must be at least 0 and below 1, not {value}");
    Ok(())
}
