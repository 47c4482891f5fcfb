//! Choosing the settings that a method is tried with.

use std::cmp::Ordering;

use itertools::Itertools;
use toml::Value;

use super::plan::Candidate;
use crate::{Result, Stream, invalid, require, require_key, settings};

pub(super) const MOST_RUNS: usize = 100_000;

/// A value for each tuned key.
pub(super) type Setting = Vec<(String, Value)>;

/// The keys that one method is tuned over.
pub(super) struct Space(Vec<(String, Axis)>);

enum Axis {
    Listed(Vec<Value>),
    Range(Range),
}

struct Range {
    low: f64,
    high: f64,
    is_log: bool,
    /// Whether its key takes whole numbers only.
    is_whole: bool,
}

impl Space {
    /// Both tables come as dotted keys. `takes` says whether the method accepts a value for a key.
    pub(super) fn new(grid: Setting, ranges: Setting, takes: impl Fn(&str, f64) -> bool) -> Result<Self> {
        let mut axes = Vec::new();
        for (key, values) in grid {
            let values = values.as_array().cloned().unwrap_or_else(|| vec![values]);
            require_key!(&format!("grid.{key}"), !values.is_empty(), "is empty");
            axes.push((key, Axis::Listed(values)));
        }
        for (key_and_scale, ends) in ranges {
            let (key, mut range) = Range::read(&key_and_scale, &ends)?;
            require_key!(&key, axes.iter().all(|(other, _)| *other != key), "is tuned twice; keep one grid or range");
            range.is_whole = range.low.fract() == 0.0 && range.high.fract() == 0.0 && !takes(&key, range.low + 0.5);
            axes.push((key, Axis::Range(range)));
        }
        Ok(Self(axes))
    }

    pub(super) fn keys(&self) -> impl Iterator<Item = &String> {
        self.0.iter().map(|(key, _)| key)
    }

    /// The number of settings in its grid. With a range there is no end to them.
    pub(super) fn size(&self) -> Option<usize> {
        self.0.iter().try_fold(1, |size: usize, (_, axis)| Some(size.saturating_mul(axis.listed()?.len())))
    }

    /// A seeded draw from the grid, or else points that are spread evenly over the ranges.
    pub(super) fn settings(&self, trials: usize) -> Result<Vec<Setting>> {
        let Some(size) = self.size() else { return Ok(self.spread(trials)) };
        require!(size <= MOST_RUNS, "its grid has over {MOST_RUNS} settings; use `range`");
        let drawn = Stream::new(0, "trials", 0).permutation(size).into_iter().take(trials);
        Ok(drawn.sorted().map(|index| self.grid_point(index)).collect())
    }

    /// The last key changes fastest.
    fn grid_point(&self, mut index: usize) -> Setting {
        let mut setting = Vec::new();
        for (key, values) in self.0.iter().rev().filter_map(|(key, axis)| Some((key, axis.listed()?))) {
            setting.insert(0, (key.clone(), values[index % values.len()].clone()));
            index /= values.len();
        }
        setting
    }

    /// A Hammersley set, moved onto a Latin hypercube: every key gets `trials` evenly spaced places,
    /// so methods with the same range of step sizes try the very same ones.
    fn spread(&self, trials: usize) -> Vec<Setting> {
        let axes = self.0.iter().sorted_by_key(|(key, _)| key != "lr");
        let primes = (2..).filter(|number: &usize| (2..*number).all(|factor| !number.is_multiple_of(factor)));
        let orders =
            std::iter::once((0..trials).collect::<Vec<usize>>()).chain(primes.map(|base| places(base, trials)));
        let mut settings = vec![Vec::new(); trials];
        for ((key, axis), places) in axes.zip(orders) {
            for (setting, place) in settings.iter_mut().zip(places) {
                let value = match axis {
                    Axis::Listed(values) => values[place * values.len() / trials].clone(),
                    Axis::Range(range) => range.at(place, trials),
                };
                setting.push((key.clone(), value));
            }
        }
        settings
    }
}

/// The place of each trial when all are sorted by their digits in `base`, last digit first.
fn places(base: usize, trials: usize) -> Vec<usize> {
    // Unscrambled, a base above the number of trials would only repeat their order.
    let scrambled = Stream::new(0, "digits", base as u64).permutation(base);
    let digits = |&trial: &usize| -> Vec<usize> {
        (0..=trials.ilog(base)).map(|power| scrambled[trial / base.pow(power) % base]).collect()
    };
    let mut places = vec![0; trials];
    for (place, trial) in (0..trials).sorted_by_cached_key(digits).enumerate() {
        places[trial] = place;
    }
    places
}

impl Axis {
    fn listed(&self) -> Option<&[Value]> {
        if let Self::Listed(values) = self { Some(values) } else { None }
    }
}

impl Range {
    fn read(key_and_scale: &str, ends: &Value) -> Result<(String, Self)> {
        let place = format!("range.{key_and_scale}");
        let advice = "write a range as `lr.log = [1e-4, 1e-2]` or `adam_beta1.linear = [0, 0.9]`";
        let malformed = || invalid!("`{place}`: {advice}");
        let (key, scale) = key_and_scale.rsplit_once('.').ok_or_else(malformed)?;
        let ends: Option<Vec<f64>> = ends.as_array().and_then(|ends| ends.iter().map(number).collect());
        let (Some(&[low, high]), "log" | "linear") = (ends.as_deref(), scale) else { return Err(malformed()) };
        require_key!(&place, low < high && (high - low).is_finite(), "needs two finite ends, the lower first");
        require_key!(&place, scale == "linear" || low > 0.0, "needs positive ends; or make it `linear`");
        Ok((key.to_owned(), Self { low, high, is_log: scale == "log", is_whole: false }))
    }

    /// One of `count` evenly spaced values, from end to end.
    fn at(&self, place: usize, count: usize) -> Value {
        let steps = count.saturating_sub(1).max(1) as f64;
        let share = if count == 1 { 0.5 } else { place as f64 / steps };
        let exact = self.along(share);
        if self.is_whole {
            return Value::Integer(exact.round() as i64);
        }
        if share == 0.0 || share == 1.0 {
            return Value::Float(if share == 0.0 { self.low } else { self.high });
        }
        // Few digits are easier to read, and are the same on every machine.
        let slack = (self.along(share + 0.05 / steps) - exact).abs();
        let mut rounded = (1..17).filter_map(|decimals| format!("{exact:.decimals$e}").parse::<f64>().ok());
        Value::Float(rounded.find(|short| (short - exact).abs() <= slack).unwrap_or(exact))
    }

    fn along(&self, share: f64) -> f64 {
        let between = |low: f64, high: f64| low + share * (high - low);
        if self.is_log { between(self.low.ln(), self.high.ln()).exp() } else { between(self.low, self.high) }
    }
}

fn number(value: &Value) -> Option<f64> {
    value.as_float().or_else(|| value.as_integer().map(|whole| whole as f64))
}

pub(super) fn describe(setting: &Setting) -> String {
    setting.iter().map(|(key, value)| format!("{key} = {value}")).join(", ")
}

/// The numbers of the winning setting beyond which nothing was tried, as in `lr = 0.003 is the highest tried`.
///
/// Only trials count that made the same choices, such as `alternating = true`: another branch has its own best.
pub(crate) fn edges(candidates: &[Candidate], winner: usize) -> Vec<String> {
    let setting_of = |candidate: &Candidate| -> Setting {
        let table = format!("{{{}}}", candidate.setting).parse::<Value>().ok();
        settings::flatten(table.as_ref().and_then(Value::as_table).cloned().unwrap_or_default())
    };
    let choices_of = |setting: &Setting| -> Setting {
        setting.iter().filter(|(_, value)| number(value).is_none()).cloned().collect()
    };
    let all = candidates.iter().map(setting_of).collect_vec();
    let choices = choices_of(&all[winner]);
    let branch = all.iter().filter(|setting| choices_of(setting) == choices).cloned().collect_vec();
    let edge = |(key, value): &(String, Value)| {
        let own = number(value)?;
        let sides = |tried: &[Setting]| {
            let others =
                || tried.iter().flatten().filter(|(other, _)| other == key).filter_map(|(_, value)| number(value));
            [Ordering::Less, Ordering::Greater].map(|side| others().any(|other| other.total_cmp(&own) == side))
        };
        let is_of_branch = sides(&branch) != sides(&all);
        let place = match sides(&branch) {
            [true, false] => "highest",
            [false, true] => "lowest",
            [false, false] if is_of_branch => "only one",
            _ => return None,
        };
        let scope = if is_of_branch { format!(" with {}", describe(&choices)) } else { String::new() };
        Some(format!("{key} = {value} is the {place} tried{scope}"))
    };
    all[winner].iter().filter_map(edge).collect()
}
