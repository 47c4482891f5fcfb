//! From stated constraints to one set for a player.

use std::ops::Range;
use std::sync::Arc;

use burn::tensor::Tensor;
use itertools::Itertools;

use super::product::{Factor, Product};
use super::{Constraint, Intersection, On, Set, Site, Unconstrained};
use crate::game::{Layout, Parameter};
use crate::{Error, Result, require};

const MOST_CONSTRAINTS: usize = 1000;
/// Dykstra's iteration keeps a whole point for each set that overlaps the others.
const MOST_CORRECTIONS: usize = 1 << 28;

/// Refuses a list of constraints that is too long to project onto.
pub(crate) fn check_count(specs: &[Constraint]) -> Result<()> {
    let count = specs.len();
    let advice = "join rows in one `halfspaces` or `equalities`, and like sets on many tensors with `each = true`";
    require!(
        count <= MOST_CONSTRAINTS,
        "there are {count} constraints, over the limit of {MOST_CONSTRAINTS}; {advice}"
    );
    Ok(())
}

/// The flat vector that constraints are placed on.
pub(crate) struct Space<'a> {
    pub player: &'a str,
    pub seed: u64,
    /// Any point of the space, on the CPU.
    pub start: &'a Tensor<1>,
    /// Draws the initial weights of another network of this shape.
    pub template: Option<&'a dyn Fn() -> Vec<f32>>,
}

/// A player's set, with the constraints that it is made of.
#[derive(Clone)]
pub(crate) struct Feasible {
    pub set: Arc<dyn Set>,
    /// The sets of each constraint, under its label, so that a refusal can name it.
    pub parts: Vec<(String, Arc<dyn Set>)>,
}

impl Feasible {
    pub(crate) fn unlabelled(set: Arc<dyn Set>) -> Self {
        Self { set, parts: Vec::new() }
    }
}

/// The intersection of constraints, each given with its position and the parameters it may select from.
pub(crate) fn build(specs: &[(usize, &Constraint, &[Parameter])], space: &Space) -> Result<Feasible> {
    let mut members = Vec::new();
    for &(position, spec, parameters) in specs {
        members.push((spec.label(position), spec.blame(position, place(position, spec, parameters, space))?));
    }
    let parts =
        members.iter().flat_map(|(label, factors)| factors.iter().map(|factor| (label.clone(), factor.set.clone())));
    match combine(&members, space) {
        Err(Error::EmptySet(_)) => {}
        other => return other.map(|set| Feasible { set, parts: parts.collect() }),
    }
    let needed = smallest_contradiction(members, |members| matches!(combine(members, space), Err(Error::EmptySet(_))));
    let labels = needed.into_iter().map(|(label, _)| label).join(" and ");
    Err(Error::EmptySet(format!("{labels} cannot hold together for {}; loosen one", space.player)))
}

/// Leaves of contradictory `members` only those that the contradiction needs.
pub(crate) fn smallest_contradiction<T>(mut members: Vec<T>, is_empty: impl Fn(&[T]) -> bool) -> Vec<T> {
    for index in (0..members.len()).rev() {
        let left_out = members.remove(index);
        if !is_empty(&members) {
            members.insert(index, left_out);
        }
    }
    members
}

/// Factors on separate coordinates share a product, which is projected onto without iterating.
fn combine(members: &[(String, Vec<Factor>)], space: &Space) -> Result<Arc<dyn Set>> {
    let mut layers: Vec<Vec<Factor>> = Vec::new();
    for factor in members.iter().flat_map(|(_, factors)| factors).cloned() {
        match layers.iter_mut().find(|layer| layer.iter().all(|other| !other.overlaps(&factor))) {
            Some(layer) => layer.push(factor),
            None => layers.push(vec![factor]),
        }
    }
    let most = (MOST_CORRECTIONS / space.start.dims()[0].max(1)).max(2);
    require!(
        layers.len() <= most,
        "{} constraints share weights of {}, over the limit of {most} at its size; join or remove some",
        layers.len(),
        space.player
    );
    let mut sets: Vec<_> = layers.into_iter().map(|layer| Product::of(layer, space.start.dims()[0])).collect();
    Ok(match sets.len() {
        0 => Arc::new(Unconstrained),
        1 => sets.swap_remove(0),
        _ => Arc::new(Intersection::new(sets, space.start)?),
    })
}

fn place(position: usize, spec: &Constraint, parameters: &[Parameter], space: &Space) -> Result<Vec<Factor>> {
    require!(spec.target() != On::EachSample, "only a GAN has samples; remove `on`");
    let recipe = spec.recipe()?;
    let mut selected = spec.select(parameters)?;
    if recipe.is_for_each_matrix() && !selected.is_empty() {
        selected.retain(|tensor| tensor.shape.len() > 1);
        require!(!selected.is_empty(), "none of the selected parameters is a matrix or a convolution");
    }
    let group_size = if spec.each == Some(true) || recipe.is_for_each_matrix() { 1 } else { selected.len().max(1) };
    let mut factors = Vec::new();
    for (index, group) in selected.chunks(group_size).enumerate() {
        let mut layout = Layout::default();
        group.iter().for_each(|tensor| layout.push(tensor.name.clone(), &tensor.shape));
        let join = |a: Range<usize>, b: Range<usize>| if a.end == b.start { Ok(a.start..b.end) } else { Err((a, b)) };
        let ranges = group.iter().map(|tensor| tensor.range.clone()).coalesce(join).collect_vec();
        let template = || {
            let weights = space.template?();
            Some(ranges.iter().flat_map(|range| &weights[range.clone()]).map(|&weight| weight.into()).collect())
        };
        let suffix = if index > 0 { format!(".{index}") } else { String::new() };
        let purpose = format!("{} {position}{suffix}", space.player);
        let set =
            recipe.build_at(&Site { selected: &layout, seed: space.seed, purpose: &purpose, template: &template })?;
        factors.push(Factor { ranges, set });
    }
    Ok(factors)
}
