//! From stated layers to ones of known size, with an error for the first that does not fit.

use super::layer::{Extent, LARGEST_SAMPLE, Layer, Role};
use super::spec::LayerSpec;
use crate::{Context, Result, invalid, require};

const MOST_LAYERS: usize = 256;

/// What a network takes and what it must give.
pub(crate) struct Ends {
    /// A vector is taken as an image of one pixel, if a convolution comes first.
    pub input: Extent,
    pub output: Extent,
    /// What the output is, in words.
    pub purpose: String,
}

pub(super) fn fit(specs: &[LayerSpec], ends: &Ends) -> Result<Vec<Layer>> {
    let count: usize = specs.iter().map(|spec| spec.recipe.count()).sum();
    require!(count <= MOST_LAYERS, "its {count} layers are over the limit of {MOST_LAYERS}");
    let Some(last_product) = last_product(specs) else {
        return Err(invalid!("it has nothing to train; add a linear, conv or conv-transpose layer"));
    };
    let starts_with_image = first_role(specs) == Some(Role::Convolves);
    let input = if starts_with_image { Extent::Image(ends.input.dims()) } else { ends.input };
    let layers = fit_in_turn(specs, input, ends.output)?;
    let extent = layers[layers.len() - 1].output;
    let advice = match (extent, ends.output) {
        _ if extent.dims() == ends.output.dims() => return Ok(layers),
        (Extent::Vector(_), Extent::Image(_)) if extent.size() == ends.output.size() => "add \"reshape\"".into(),
        (Extent::Image([_, sides @ ..]), wanted) if sides != wanted.dims()[1..] => {
            "change a kernel, a stride or a padding, or `data.shape`".into()
        }
        _ => format!("leave out the `outputs` of layer {last_product}, which then fit"),
    };
    let last = format!("layer {} ({})", specs.len() - 1, specs[specs.len() - 1].kind);
    Err(invalid!("{last} ends it in {extent}, but it must give {}, {}; {advice}", ends.output, ends.purpose))
}

/// From the last layer with weights on, sizes that are left out are taken from `goal`.
pub(super) fn fit_in_turn(specs: &[LayerSpec], input: Extent, goal: Extent) -> Result<Vec<Layer>> {
    let last_product = last_product(specs).unwrap_or(0);
    let mut extent = input;
    let mut layers = Vec::new();
    for (position, spec) in specs.iter().enumerate() {
        let goal = (position >= last_product).then_some(goal);
        let layer = spec.recipe.fit(extent, goal).and_then(|layer| spec.check_input(extent).map(|()| layer));
        let layer = layer.and_then(within_limit).within(format!("layer {position} ({})", spec.kind))?;
        extent = layer.output;
        layers.push(layer);
    }
    Ok(layers)
}

pub(super) fn first_role(specs: &[LayerSpec]) -> Option<Role> {
    specs.iter().map(|spec| spec.recipe.role()).find(|role| *role != Role::Other)
}

fn last_product(specs: &[LayerSpec]) -> Option<usize> {
    specs.iter().rposition(|spec| matches!(spec.recipe.role(), Role::Convolves | Role::MixesFeatures))
}

fn within_limit(layer: Layer) -> Result<Layer> {
    let output = layer.output;
    require!(
        output.size() <= LARGEST_SAMPLE,
        "it makes {output} of each sample, over the limit of {LARGEST_SAMPLE} numbers; use fewer outputs"
    );
    Ok(layer)
}
