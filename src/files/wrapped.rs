//! Weights that PyTorch stores in parts, under `spectral_norm`, `weight_norm` or `prune`.

use super::tensors::{Named, Stored};

type Tensor = Stored<f64>;

struct Wrapper {
    name: &'static str,
    /// What follows a layer's name in those of the parts.
    parts: &'static [&'static str],
    weight: fn(&[&Tensor]) -> Option<Tensor>,
}

const WRAPPERS: [Wrapper; 5] = [
    Wrapper { name: "spectral_norm", parts: &["weight_orig", "weight_u", "weight_v"], weight: spectrally_normed },
    Wrapper {
        name: "spectral_norm",
        parts: &["parametrizations.weight.original", "parametrizations.weight.0._u", "parametrizations.weight.0._v"],
        weight: spectrally_normed,
    },
    Wrapper { name: "weight_norm", parts: &["weight_v", "weight_g"], weight: rescaled },
    Wrapper {
        name: "weight_norm",
        parts: &["parametrizations.weight.original1", "parametrizations.weight.original0"],
        weight: rescaled,
    },
    Wrapper { name: "prune", parts: &["weight_orig", "weight_mask"], weight: pruned },
];

/// Puts in place of each layer's parts the `weight` that it computes with in `eval()` mode. Gives the wrappers' names.
pub(crate) fn unwrap(tensors: &mut Named<f64>) -> Vec<&'static str> {
    let mut found = Vec::new();
    for Wrapper { name, parts, weight } in WRAPPERS {
        let layers: Vec<String> = tensors.keys().filter_map(|key| Some(key.strip_suffix(parts[0])?.into())).collect();
        for layer in layers {
            let keys: Vec<String> = parts.iter().map(|part| format!("{layer}{part}")).collect();
            let is_whole =
                |part: &&Tensor| !part.values.is_empty() && part.values.len() == part.shape.iter().product::<usize>();
            let stored: Option<Vec<&Tensor>> = keys.iter().map(|key| tensors.get(key).filter(is_whole)).collect();
            if let Some(weight) = stored.and_then(|stored| weight(&stored)) {
                tensors.retain(|key, _| !keys.contains(key));
                tensors.insert(format!("{layer}weight"), weight);
                found.push(name);
            }
        }
    }
    found.dedup();
    found
}

/// The position along an axis of each value, and its position among all that share that.
fn places(tensor: &Tensor, axis: usize) -> impl Iterator<Item = (usize, usize)> + use<> {
    let inner: usize = tensor.shape[axis + 1..].iter().product();
    let size = tensor.shape[axis];
    (0..tensor.values.len()).map(move |at| (at / inner % size, at / inner / size * inner + at % inner))
}

/// `W / uᵀWv`. The rows are the first axis, or the second of a transposed convolution. Where both fit, the
/// vectors are singular ones only of the right matrix, which therefore gives the larger product.
fn spectrally_normed(parts: &[&Tensor]) -> Option<Tensor> {
    let [weight, u, v] = parts else { return None };
    let fits =
        |axis: &usize| weight.shape[*axis] == u.values.len() && u.values.len() * v.values.len() == weight.values.len();
    let norm = |axis: usize| -> f64 {
        let terms = places(weight, axis).zip(&weight.values);
        terms.map(|((row, column), value)| u.values[row] * value * v.values[column]).sum()
    };
    let axes = 0..if weight.shape.len() > 2 { 2 } else { weight.shape.len().min(1) };
    let norm = axes.filter(fits).map(norm).max_by(|a, b| a.abs().total_cmp(&b.abs()))?;
    Some(Stored { shape: weight.shape.clone(), values: weight.values.iter().map(|value| value / norm).collect() })
}

/// `g v / ‖v‖`, with a norm for each of the lengths `g`.
fn rescaled(parts: &[&Tensor]) -> Option<Tensor> {
    let [direction, lengths] = parts else { return None };
    let groups: Vec<usize> = match lengths.shape.iter().position(|size| *size > 1) {
        None => vec![0; direction.values.len()],
        Some(axis) if direction.shape.get(axis) == Some(&lengths.values.len()) => {
            places(direction, axis).map(|(group, _)| group).collect()
        }
        Some(_) => return None,
    };
    let mut squares = vec![0.0; lengths.values.len()];
    let grouped = || groups.iter().zip(&direction.values);
    grouped().for_each(|(group, value)| squares[*group] += value * value);
    let values = grouped().map(|(group, value)| value * lengths.values[*group] / f64::sqrt(squares[*group]));
    Some(Stored { shape: direction.shape.clone(), values: values.collect() })
}

fn pruned(parts: &[&Tensor]) -> Option<Tensor> {
    let [weight, mask] = parts else { return None };
    let values = weight.values.iter().zip(&mask.values).map(|(value, kept)| value * kept).collect();
    (weight.shape == mask.shape).then(|| Stored { shape: weight.shape.clone(), values })
}
