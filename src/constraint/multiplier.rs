//! The scalar equation behind the projection onto, and the barrier of, one constraint.

/// The `ν > 0` with `level(ν) + weight/ν = 0`, from the feasible side.
///
/// `level(ν)` is the constraint's value at the minimiser of `½‖y − t‖² + ν·g(y)`, so it falls as
/// `ν` grows. `None` means that it never becomes negative: the set has no interior.
pub(super) fn solve(weight: f64, mut level: impl FnMut(f64) -> f64) -> Option<f64> {
    const WIDENING: f64 = 16.0;
    let mut inside = |nu: f64| level(nu) + weight / nu <= 0.0;
    let mut high = 1.0;
    while !inside(high) {
        high *= WIDENING;
        if high > 1e200 {
            return None;
        }
    }
    while high > 1e-200 && inside(high / WIDENING) {
        high /= WIDENING;
    }
    let mut low = high / WIDENING;
    for _ in 0..56 {
        let middle = 0.5 * (low + high);
        if inside(middle) { high = middle } else { low = middle }
    }
    Some(high)
}

/// The factor by which the barrier of `|y| ≤ radius` shrinks a target of this length.
pub(super) fn shrinkage(length: f64, radius: f64, weight: f64) -> f64 {
    let factor = |nu: f64| (1.0 + 2.0 * nu).recip();
    solve(weight, |nu| (length * factor(nu)).powi(2) - radius * radius).map_or(0.0, factor)
}
