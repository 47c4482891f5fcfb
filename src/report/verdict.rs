//! Comparing two entries' FIDs on a log scale.
//!
//! A poor run's FID is off by a factor, and not by an amount. On a linear scale, its spread would hide any difference.

use statrs::distribution::{ContinuousCDF, StudentsT};

use super::sequence::critical_t;
use crate::named_enum;

/// How a report names the rule of its verdicts.
pub(super) const RULE: &str = "confidence sequence";
/// The chance that any interval of a ranking ever misses its true ratio, however seeds are added.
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

impl Sample {
    /// One value shows no spread.
    fn standard_error(self) -> Option<f64> {
        (self.count >= 2).then(|| (self.variance / self.count as f64).sqrt())
    }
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

    /// Half the width of Student's interval for one sample, which holds at a number of seeds fixed beforehand.
    pub(super) fn student_half_width(&self) -> Option<f64> {
        let [sample] = self.samples[..] else { return None };
        let distribution = StudentsT::new(0.0, 1.0, sample.count as f64 - 1.0).ok()?;
        Some(distribution.inverse_cdf(1.0 - RISK / 2.0) * sample.standard_error()?)
    }

    /// Half the width of an interval that holds at all numbers of seeds at once. Independent samples each get their
    /// own, with a share of the risk, so either may grow alone.
    fn lasting_half_width(&self, risk: f64) -> Option<f64> {
        let of_sample = |sample: &Sample| {
            let error = sample.standard_error()?;
            let critical = critical_t(sample.count, risk / self.samples.len() as f64);
            Some(if critical.is_finite() { critical * error } else { critical })
        };
        self.samples.iter().map(of_sample).sum()
    }

    /// For a mean of logarithms, the interval of what they are logarithms of.
    pub(super) fn exponential_interval(&self, half_width: f64) -> [f64; 2] {
        [self.mean - half_width, self.mean + half_width].map(|end| end.exp().min(f64::MAX))
    }

    fn with_seeds(&self, count: usize) -> Self {
        Self { mean: self.mean, samples: self.samples.iter().map(|sample| Sample { count, ..*sample }).collect() }
    }
}

/// How all the comparisons of one ranking are judged.
#[derive(Clone, Copy)]
pub(super) struct Rule {
    /// For each comparison.
    risk: f64,
    margin: f64,
}

impl Rule {
    /// Bonferroni's correction, over all pairs and not only those with the first: the scores chose the first.
    pub(super) fn new(entries: usize, margin: f64) -> Self {
        let pairs = entries * entries.saturating_sub(1) / 2;
        Self { risk: RISK / pairs.max(1) as f64, margin }
    }

    pub(super) fn interval(self, log_ratio: &Estimate) -> Option<[f64; 2]> {
        Some(log_ratio.exponential_interval(log_ratio.lasting_half_width(self.risk)?))
    }

    pub(super) fn verdict(self, log_ratio: &Estimate) -> Verdict {
        let widest = 1.0 + self.margin;
        match self.interval(log_ratio) {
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Stream;

    const STUDIES: u64 = 2000;

    /// Whether a study of two methods ever calls one worse. `next` gives the seeds of each further look.
    fn ever_worse(log_ratios: &[f64], first: usize, next: impl Fn(Rule, &Estimate, usize) -> Option<usize>) -> bool {
        let rule = Rule::new(2, 0.25);
        let mut seeds = Some(first);
        while let Some(count) = seeds {
            let estimate = Estimate::of(&log_ratios[..count]).unwrap();
            // The lower FID is ranked first.
            let ranked = Estimate { mean: estimate.mean.abs(), ..estimate };
            match rule.verdict(&ranked) {
                Verdict::Undecided => seeds = next(rule, &ranked, count),
                verdict => return verdict == Verdict::Worse,
            }
        }
        false
    }

    fn share_worse(ratio: f64, deviation: f64, next: impl Fn(Rule, &Estimate, usize) -> Option<usize>) -> f64 {
        let is_worse = |study: &u64| {
            let noise = Stream::new(3, &format!("log ratios {deviation}"), *study).normals(MOST_SEEDS);
            let log_ratios: Vec<f64> = noise.into_iter().map(|z| ratio.ln() + deviation * f64::from(z)).collect();
            ever_worse(&log_ratios, 3, &next)
        };
        (0..STUDIES).filter(is_worse).count() as f64 / STUDIES as f64
    }

    #[test]
    fn equal_methods_are_called_worse_in_at_most_one_study_of_twenty_however_seeds_are_added() {
        for deviation in [0.2, 0.3, 0.5] {
            let as_advised = share_worse(1.0, deviation, |rule, ratio, _| rule.seeds_needed(ratio));
            let one_by_one = share_worse(1.0, deviation, |_, _, seeds| (seeds < 40).then_some(seeds + 1));
            println!("deviation {deviation}: {as_advised} as advised, {one_by_one} seed by seed");
            assert!(as_advised <= RISK && one_by_one <= RISK, "{as_advised} {one_by_one}");
        }
    }

    #[test]
    fn the_advice_leads_to_a_true_difference() {
        assert!(share_worse(1.4, 0.3, |rule, ratio, _| rule.seeds_needed(ratio)) > 0.95);
    }
}
