//! `flatten` and `reshape`.

use serde::{Deserialize, Serialize};

use crate::kernels::Step;
use crate::nn::{Extent, Layer, LayerRecipe, Role};
use crate::{Result, invalid, require};

#[derive(Serialize, Deserialize)]
pub(super) struct Flatten {}

impl LayerRecipe for Flatten {
    fn fit(&self, input: Extent, _: Option<Extent>) -> Result<Layer> {
        let output = Extent::Vector(input.size());
        Ok(Layer::new(Step::Reshape(output.dims()), input, output, "Flatten()".into()))
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct Reshape {
    #[serde(alias = "unflattened_size")]
    shape: Option<Vec<usize>>,
}

impl LayerRecipe for Reshape {
    fn fit(&self, input: Extent, goal: Option<Extent>) -> Result<Layer> {
        input.check_vector()?;
        let dims @ [channels, height, width] = match (self.shape.as_deref(), goal) {
            (Some(&[channels, height, width]), _) => [channels, height, width],
            (None, Some(Extent::Image(dims))) => dims,
            _ => return Err(invalid!("give `shape` as [channels, height, width]")),
        };
        let output = Extent::Image(dims);
        let size = output.size();
        require!(size == input.size(), "{output} has {size} numbers, but it gets {input}; make the two agree");
        let module = format!("Unflatten(1, ({channels}, {height}, {width}))");
        Ok(Layer::new(Step::Reshape(dims), input, output, module))
    }

    fn role(&self) -> Role {
        Role::Unflattens
    }
}
