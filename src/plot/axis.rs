//! A linear or logarithmic axis with round ticks.

use std::ops::Range;

use itertools::Itertools;
use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};

#[derive(Clone)]
pub(crate) struct Axis {
    pub label: String,
    log: bool,
    /// In decades, on a log axis.
    pub ends: [f64; 2],
}

impl Axis {
    /// An axis with a small margin around the values.
    pub(crate) fn fitting(label: &str, log: bool, values: impl Iterator<Item = f64>) -> Self {
        let placed = values.map(|value| if log { value.log10() } else { value }).filter(|value| value.is_finite());
        let (low, high) = placed.minmax().into_option().unwrap_or((0.0, 1.0));
        let margin = if high - low > 1e-9 * high.abs() { 0.04 * (high - low) } else { 0.5 * high.abs().max(1.0) };
        Self { label: label.to_owned(), log, ends: [low - margin, high + margin] }
    }

    fn ticks(&self) -> Vec<f64> {
        let [low, high] = self.ends;
        if self.log && high - low > 0.7 {
            let (multiples, every): (&[f64], _) =
                if high - low > 2.5 { (&[1.0], ((high - low) / 7.0).ceil() as i32) } else { (&[1.0, 2.0, 5.0], 1) };
            let decades = (low.floor() as i32..=high as i32).filter(|decade| decade % every == 0);
            let ticks = decades.flat_map(|decade| multiples.iter().map(move |multiple| multiple * 10_f64.powi(decade)));
            return ticks.filter(|tick| (low..=high).contains(&tick.log10())).collect();
        }
        let Range { start, end } = self.range();
        let unit = 10_f64.powf(((end - start) / 6.0).log10().floor());
        let steps = [1.0, 2.0, 5.0].map(|multiple| multiple * unit);
        let step = steps.into_iter().find(|step| (end - start) / step <= 7.0).unwrap_or(10.0 * unit);
        ((start / step).ceil() as i64..=(end / step).floor() as i64).map(|index| index as f64 * step).collect()
    }
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (first, last): (i32, i32)) -> i32 {
        let share = (if self.log { value.log10() } else { *value } - self.ends[0]) / (self.ends[1] - self.ends[0]);
        first + (share.clamp(0.0, 1.0) * f64::from(last - first)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        if hint.weight().allow_light_points() { Vec::new() } else { self.ticks() }
    }

    fn range(&self) -> Range<f64> {
        let [start, end] = self.ends.map(|end| if self.log { 10_f64.powf(end) } else { end });
        start..end
    }
}

impl ValueFormatter<f64> for Axis {
    fn format(value: &f64) -> String {
        let rounded: f64 = format!("{value:.5e}").parse().unwrap_or(*value);
        let is_short = rounded == 0.0 || (1e-3..1e6).contains(&rounded.abs());
        if is_short { rounded.to_string() } else { format!("{rounded:e}") }
    }
}
