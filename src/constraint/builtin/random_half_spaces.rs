//! The papers' seeded half-spaces.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use smart_default::SmartDefault;

use super::half_spaces::{HalfSpaces, Projection, random_bounds};
use crate::constraint::linear::rows::MOST_ROWS;
use crate::constraint::{Set, SetRecipe, Site};
use crate::{Result, invalid, named_enum, settings};

named_enum! {
    /// How the rows are drawn.
    pub enum RandomRows as "kind of rows" {
        /// Every entry is a normal draw.
        Independent = "independent",
        /// All rows are the initial weights of one other network.
        Template = "template",
    }
}

/// The keys of `random-halfspaces`.
#[derive(Serialize, Deserialize, SmartDefault)]
#[serde(default)]
#[non_exhaustive]
pub struct Settings {
    /// The number of rows.
    #[default(100)]
    pub count: usize,
    /// How they are drawn.
    #[default(RandomRows::Independent)]
    pub rows: RandomRows,
    /// How a point is brought inside.
    #[default(Projection::Greedy)]
    pub projection: Projection,
}

impl SetRecipe for Settings {
    fn build_at(&self, &Site { selected, seed, purpose, template }: &Site) -> Result<Arc<dyn Set>> {
        if self.rows == RandomRows::Independent {
            return Ok(Arc::new(HalfSpaces::random(seed, purpose, self.count, selected.size(), self.projection)?));
        }
        let row = template().ok_or_else(|| invalid!("`rows = \"template\"` needs one of acvi's own networks"))?;
        // Of copies of one row, only the tightest matters.
        let bound = random_bounds(seed, purpose, self.count).into_iter().fold(f64::INFINITY, f64::min);
        Ok(Arc::new(HalfSpaces::new(&row, &[bound], self.projection)?))
    }

    fn check(&self) -> Result<()> {
        settings::within("count", self.count, 1..=MOST_ROWS)
    }
}
