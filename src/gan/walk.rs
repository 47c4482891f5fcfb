//! The way from one input of the generator to another.

/// The input at this share of the way. Its first `latent` numbers are noise, which keeps to a great circle, since
/// the middle of a straight line is shorter than any latent that was trained on. A class fades into the other.
pub(super) fn between([from, to]: &[Vec<f32>; 2], latent: usize, share: f64) -> impl Iterator<Item = f32> {
    let dot = |a: &[f32], b: &[f32]| a[..latent].iter().zip(b).map(|(a, b)| f64::from(a * b)).sum::<f64>();
    let angle = (dot(from, to) / (dot(from, from) * dot(to, to)).sqrt()).clamp(-1.0, 1.0).acos();
    let straight = [1.0 - share, share];
    let curved = if angle.sin() > 1e-3 { straight.map(|part| (part * angle).sin() / angle.sin()) } else { straight };
    from.iter().zip(to).enumerate().map(move |(at, (from, to))| {
        let [of_from, of_to] = if at < latent { curved } else { straight };
        (of_from * f64::from(*from) + of_to * f64::from(*to)) as f32
    })
}
