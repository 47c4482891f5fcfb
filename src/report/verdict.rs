//! Comparing two entries' FIDs on a log scale.
//!
//! A poor run's FID is off by a factor, and not by an amount. On a linear scale, its spread would hide any difference.

use statrs::distribution::{ContinuousCDF, StudentsT};

use crate::named_enum;

/// The chance that any interval of a ranking misses its true ratio.
pub(super) const RISK: f64 = 0.05;
/// The search for the number of seeds that would decide ends here.
pub(super) const MOST_SEEDS: usize = 1000;
/// Rounding can leave a FID at zero, or a hair below.
const LEAST_FID: f64 = 1e-9;

named_enum! {
    /// What the seeds show of an entry against the first.
    pub enum Verdict as "verdict" {
        /// It is the first.
        Best = "best",
        /// The interval of its ratio lies above 1, and reaches beyond the margin.
        Worse = "worse",
        /// The whole interval lies within the margin.
        Level = "level",
        /// Neither is shown.
        Undecided = "undecided",
    }
}

/// A mean, with what is known of its error.
#[derive(Clone)]
pub(super) struct Estimate {
    pub mean: f64,
    /// The independent samples that it rests on.
    samples: Vec<Sample>,
}

#[derive(Clone, Copy)]
struct Sample {
    variance: f64,
    count: usize,
}

pub(super) fn mean(values: &[f64]) -> Option<f64> {
    (!values.is_empty()).then(|| values.iter().sum::<f64>() / values.len() as f64)
}

pub(super) fn logs(fids: &[f64]) -> Vec<f64> {
    fids.iter().map(|fid| fid.max(LEAST_FID).ln()).collect()
}

impl Estimate {
    pub(super) fn of(values: &[f64]) -> Option<Self> {
        let mean = mean(values)?;
        let count = values.len();
        let variance = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1).max(1) as f64;
        Some(Self { mean, samples: vec![Sample { variance, count }] })
    }

    /// The difference from an independent estimate.
    pub(super) fn minus(&self, other: &Self) -> Self {
        Self { mean: self.mean - other.mean, samples: [&self.samples[..], &other.samples].concat() }
    }

    /// Half the width of Student's interval, which for two samples is Welch's. One value shows no spread.
    pub(super) fn half_width(&self, risk: f64) -> Option<f64> {
        if self.samples.iter().any(|sample| sample.count < 2) {
            return None;
        }
        let part = |sample: &Sample| sample.variance / sample.count as f64;
        let variance: f64 = self.samples.iter().map(part).sum();
        if variance == 0.0 {
            return Some(0.0);
        }
        let inverse_freedom = |sample: &Sample| (part(sample) / variance).powi(2) / (sample.count - 1) as f64;
        let freedom = self.samples.iter().map(inverse_freedom).sum::<f64>().recip();
        Some(StudentsT::new(0.0, 1.0, freedom).ok()?.inverse_cdf(1.0 - risk / 2.0) * variance.sqrt())
    }

    /// For a mean of logarithms, the interval of what they are logarithms of.
    pub(super) fn exponential_interval(&self, risk: f64) -> Option<[f64; 2]> {
        let half = self.half_width(risk)?;
        Some([self.mean - half, self.mean + half].map(|end| end.exp().min(f64::MAX)))
    }

    fn with_seeds(&self, count: usize) -> Self {
        Self { mean: self.mean, samples: self.samples.iter().map(|sample| Sample { count, ..*sample }).collect() }
    }
}

/// How all the comparisons of one ranking are judged.
#[derive(Clone, Copy)]
pub(super) struct Rule {
    /// For each comparison.
    pub risk: f64,
    margin: f64,
}

impl Rule {
    /// Bonferroni's correction, over all pairs and not only those with the first: the scores chose the first.
    pub(super) fn new(entries: usize, margin: f64) -> Self {
        let pairs = entries * entries.saturating_sub(1) / 2;
        Self { risk: RISK / pairs.max(1) as f64, margin }
    }

    pub(super) fn verdict(self, log_ratio: &Estimate) -> Verdict {
        let widest = 1.0 + self.margin;
        match log_ratio.exponential_interval(self.risk) {
            Some([low, high]) if low >= widest.recip() && high <= widest => Verdict::Level,
            Some([low, _]) if low > 1.0 => Verdict::Worse,
            _ => Verdict::Undecided,
        }
    }

    /// The seeds in all that would decide, if the ratio and the spread stayed as they are.
    pub(super) fn seeds_needed(self, log_ratio: &Estimate) -> Option<usize> {
        let fewest = log_ratio.samples.iter().map(|sample| sample.count).min().filter(|count| *count >= 2)?;
        let counts: Vec<usize> = (fewest + 1..=MOST_SEEDS).collect();
        let too_few = counts.partition_point(|&count| self.verdict(&log_ratio.with_seeds(count)) == Verdict::Undecided);
        counts.get(too_few).copied()
    }
}
