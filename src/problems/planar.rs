//! The games with one number for each player.

use super::Definition;
use crate::game::Regularity::{self, Affine, Smooth};
use crate::named_enum;

named_enum! {
    pub(super) enum Variant as "constraint" {
        Ball = "ball",
        Ellipse = "ellipse",
        FirstBounded = "x1",
        SecondBounded = "x2",
        None = "none",
    }
}

impl Variant {
    fn constraints(self) -> &'static str {
        match self {
            Self::Ball => r#"{ player = "joint", kind = "l2-ball", radius = 2 }"#,
            Self::Ellipse => r#"{ player = "joint", kind = "ellipsoid", matrix = [[1, 0], [0, 4]] }"#,
            Self::FirstBounded => r#"{ player = 1, kind = "box", min = 0.08 }"#,
            Self::SecondBounded => r#"{ player = 2, kind = "box", min = 0.4 }"#,
            Self::None => "",
        }
    }
}

fn game(
    start: [f64; 2],
    view: [f64; 2],
    solutions: &[[f64; 2]],
    regularity: Regularity,
    field: impl Fn(f64, f64) -> [f64; 2] + 'static,
) -> Definition {
    let definition = Definition::new(&[1, 1], start.into(), regularity, move |z| field(z[0], z[1]).into());
    let solutions = solutions.iter().map(|solution| solution.to_vec()).collect();
    Definition { view: Some(view), solutions, ..definition }
}

pub(super) fn bilinear() -> Definition {
    game([2.0, 2.0], [-0.4, 2.4], &[[0.0, 0.0]], Affine, |x, y| [y, -x])
        .within(r#"{ kind = "box", min = -0.4, max = 2.4 }"#)
}

pub(super) fn cbg() -> Definition {
    game([0.5, 0.5], [-0.1, 1.0], &[[0.0, 0.0]], Affine, |x, y| [0.1 * x + y, 0.1 * y - x])
        .within(r#"{ kind = "box", min = 0 }"#)
}

/// `⟨x, Ry⟩ / ⟨x, Sy⟩`, in the first coordinate of each player's simplex.
pub(super) fn ratio() -> Definition {
    const R: [f64; 4] = [-0.6, -0.3, 0.6, -0.3];
    const S: [f64; 4] = [0.9, 0.5, 0.8, 0.4];
    let form = |[a, b, c, d]: [f64; 4], p: f64, q: f64| {
        let top = a * q + b * (1.0 - q);
        let bottom = c * q + d * (1.0 - q);
        [p * top + (1.0 - p) * bottom, top - bottom, p * (a - b) + (1.0 - p) * (c - d)]
    };
    let field = move |p: f64, q: f64| {
        let [r, r_by_p, r_by_q] = form(R, p, q);
        let [s, s_by_p, s_by_q] = form(S, p, q);
        [(r_by_p * s - r * s_by_p) / (s * s), (r * s_by_q - r_by_q * s) / (s * s)]
    };
    game([0.5, 0.5], [0.0, 1.0], &[], Smooth, field).within(r#"{ kind = "box", min = 0, max = 1 }"#)
}

/// `x(y − shift) + h(x) − h(y)`, with `h(t) = t²/4 − t⁴/2 + t⁶/6`.
fn forsaken_field(shift: f64) -> impl Fn(f64, f64) -> [f64; 2] {
    let slope = |t: f64| t / 2.0 - 2.0 * t.powi(3) + t.powi(5);
    move |x, y| [y - shift + slope(x), slope(y) - x]
}

pub(super) fn forsaken(variant: Variant) -> Definition {
    let start = match variant {
        Variant::Ellipse => [0.5, 1.0],
        Variant::None => [1.0, 1.0],
        _ => [0.5, 0.5],
    };
    game(start, [-1.6, 1.6], &[], Smooth, forsaken_field(0.45))
        .within(variant.constraints())
        .tuned("hoeg.lipschitz = 20\nacvi = { beta = 0.08, mu = 1e-5, rounds = 1 }")
}

pub(super) fn modified_forsaken() -> Definition {
    game([0.5, 0.5], [0.0, 2.0], &[], Smooth, forsaken_field(1.5)).tuned("lr = 0.05\nhoeg.lipschitz = 20")
}

/// `φ·(variance − θ²)`, with the expectations taken exactly. The ellipse goes with unit variance.
pub(super) fn toy_gan(variant: Variant) -> Definition {
    let (variance, start): (f64, _) = if variant == Variant::Ellipse { (1.0, [0.5, 1.0]) } else { (2.0, [0.5, 0.5]) };
    let solutions = [[variance.sqrt(), 0.0], [-variance.sqrt(), 0.0]];
    game(start, [-2.1, 2.1], &solutions, Smooth, move |theta, phi| [-2.0 * phi * theta, theta * theta - variance])
        .within(variant.constraints())
}

pub(super) fn selection() -> Definition {
    let definition = game([40.0, 40.0], [8.0, 62.0], &[], Affine, |x, y| [1.0 - 0.1 * y, 0.1 * x]).within(
        r#"{ player = 1, kind = "box", min = 11, max = 60 }, { player = 2, kind = "box", min = 10, max = 50 }"#,
    );
    // Half over the Frobenius norm of the matrix.
    let rate = 0.5 / 0.02_f64.sqrt();
    let definition =
        definition.tuned(&["ir-eg-mm", "ir-eg-sm", "ipr-eg"].map(|name| format!("{name}.lr = {rate}\n")).concat());
    Definition { extremes: Some([vec![11.0, 10.0], vec![60.0, 10.0]]), ..definition }
}

pub(super) fn x2y() -> Definition {
    game([1.0, 1.0], [-1.0, 2.0], &[], Smooth, |x, y| [2.0 * x * y, -x * x]).tuned("hoeg.lipschitz = 20")
}
