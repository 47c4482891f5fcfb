//! `residual`.

use itertools::Itertools;

use crate::kernels::Step;
use crate::nn::fitting::{first_role, fit_in_turn};
use crate::nn::{Extent, Layer, LayerRecipe, LayerSpec, Role};
use crate::{Context, Result, require, require_key};

/// The sum of what its two lists make of the input.
pub(crate) struct Residual {
    pub layers: Vec<LayerSpec>,
    pub shortcut: Vec<LayerSpec>,
}

impl LayerRecipe for Residual {
    fn fit(&self, input: Extent, goal: Option<Extent>) -> Result<Layer> {
        require_key!("layers", !self.layers.is_empty(), "is missing or empty; list the block's layers");
        let block = fit_in_turn(&self.layers, input, goal.unwrap_or(input)).within("in `layers`")?;
        let output = block[block.len() - 1].output;
        let shortcut = fit_in_turn(&self.shortcut, input, output).within("in `shortcut`")?;
        let passed = shortcut.last().map_or(input, |last| last.output);
        require!(
            passed == output,
            "its `layers` give {output}, which cannot be added to the {passed} of its `shortcut`; \
             list what makes them agree there, such as a conv with `kernel = 1`, an upsample or an avg-pool"
        );
        let branches = [block, shortcut];
        let sequence =
            |layers: &Vec<Layer>| format!("Sequential({})", layers.iter().map(|layer| &layer.module).join(", "));
        let module =
            format!("Residual({})", branches.iter().filter(|layers| !layers.is_empty()).map(sequence).join(", "));
        Ok(Layer { branches: Some(branches), ..Layer::new(Step::Join, input, output, module) })
    }

    fn role(&self) -> Role {
        first_role(&self.layers).or(first_role(&self.shortcut)).unwrap_or(Role::Other)
    }

    fn count(&self) -> usize {
        1 + self.layers.iter().chain(&self.shortcut).map(|spec| spec.recipe.count()).sum::<usize>()
    }
}
