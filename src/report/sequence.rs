//! A confidence sequence for the mean of normal values, whose variance is unknown.
//!
//! The t statistic of `n` values is `B(g)` times as likely if the mean, in deviations, was drawn from `N(0, g)`, as if
//! it is zero:
//!
//! ```text
//! B(g) = (1 + ng)^(−1/2) · [(1 + t²/(n − 1)) / (1 + t²/((n − 1)(1 + ng)))]^(n/2)
//! ```
//!
//! Under a mean of zero this is a martingale in `n`, and so is any mixture over `g`. By Ville's inequality, the chance
//! that it ever reaches `1/risk` is at most `risk`.

/// The mixture gives `g = 4ᵏ` the weight `2⁻ᵏ`, for `k` from 1 to this. Its long tail lets three values decide a huge
/// difference. Two never do.
const SCALES: i32 = 12;
const LARGEST_T: f64 = 1e9;

fn evidence(t: f64, count: usize) -> f64 {
    let n = count as f64;
    let strength = t * t / (n - 1.0);
    let term = |k: i32| {
        let spread = 1.0 + n * 4_f64.powi(k);
        0.5_f64.powi(k) * ((1.0 + strength) / (1.0 + strength / spread)).powf(n / 2.0) / spread.sqrt()
    };
    (1..=SCALES).map(term).sum()
}

/// What takes the place of Student's quantile, for two values or more. It is infinite if they are too few.
pub(super) fn critical_t(count: usize, risk: f64) -> f64 {
    let rejects = |t: f64| evidence(t, count) * risk >= 1.0;
    if !rejects(LARGEST_T) {
        return f64::INFINITY;
    }
    let mut low = 1.0;
    let mut high = LARGEST_T;
    for _ in 0..45 {
        let middle = (low * high).sqrt();
        if rejects(middle) { high = middle } else { low = middle }
    }
    high
}
