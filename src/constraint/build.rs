//! From stated constraints to one set for a player.

use std::ops::Range;
use std::sync::Arc;

use burn::tensor::Tensor;

use super::product::{Factor, Product};
use super::smooth::PNorm;
use super::spec::RandomRows;
use super::spectral::SpectralBall;
use super::{
    Bounds, Ellipsoid, Equalities, HalfSpaces, Intersection, Kind, L1Ball, L2Ball, Numbers, On, Projection, Set,
    SetSpec, Simplex, Sublevel, Unconstrained,
};
use crate::game::{Layout, Parameter};
use crate::{Context, Error, Result, require};

/// Sets that factor a dense matrix of the dimension stop here.
const LARGEST_DENSE: usize = 2000;

/// The flat vector that constraints are placed on.
pub struct Space<'a> {
    pub player: &'a str,
    pub seed: u64,
    /// Any point of the space, on the CPU.
    pub start: &'a Tensor<1>,
    /// Draws the initial weights of another network of this shape.
    pub template: Option<&'a dyn Fn() -> Vec<f32>>,
}

/// The intersection of constraints, each given with its position and the parameters it may select from.
pub fn build(specs: &[(usize, &SetSpec, &[Parameter])], space: &Space) -> Result<Arc<dyn Set>> {
    let mut members = Vec::new();
    for &(position, spec, parameters) in specs {
        let label = spec.label(position);
        let factors = place(position, spec, parameters, space).within(&label)?;
        members.push((label, factors));
    }
    match combine(&members, space) {
        Err(Error::EmptySet(_)) => {}
        other => return other,
    }
    let needed = smallest_contradiction(members, |members| matches!(combine(members, space), Err(Error::EmptySet(_))));
    let labels: Vec<String> = needed.into_iter().map(|(label, _)| label).collect();
    Err(Error::EmptySet(format!("{} cannot hold together for {}; loosen one", labels.join(" and "), space.player)))
}

/// Leaves of contradictory `members` only those that the contradiction needs.
pub fn smallest_contradiction<T>(mut members: Vec<T>, is_empty: impl Fn(&[T]) -> bool) -> Vec<T> {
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
    let mut sets: Vec<_> = layers.into_iter().map(|layer| Product::of(layer, space.start.dims()[0])).collect();
    Ok(match sets.len() {
        0 => Arc::new(Unconstrained),
        1 => sets.swap_remove(0),
        _ => Arc::new(Intersection::new(sets, space.start)?),
    })
}

fn place(position: usize, spec: &SetSpec, parameters: &[Parameter], space: &Space) -> Result<Vec<Factor>> {
    require!(spec.target() != On::EachSample, "only a GAN has samples; remove `on`");
    let selected = spec.select(parameters)?;
    if spec.kind == Kind::SpectralNorm {
        let bound = needed("max", spec.max.as_ref())?.single("max")?;
        let factor = |matrix: &&Parameter| {
            Ok(Factor { ranges: vec![matrix.range.clone()], set: Arc::new(SpectralBall::new(matrix.shape[0], bound)?) })
        };
        let matrices: Vec<_> =
            selected.iter().filter(|tensor| tensor.shape.len() > 1).map(factor).collect::<Result<_>>()?;
        require!(
            !matrices.is_empty() || selected.is_empty(),
            "none of the selected parameters is a matrix or a convolution"
        );
        return Ok(matrices);
    }
    let group_size = if spec.each == Some(true) { 1 } else { selected.len().max(1) };
    let mut factors = Vec::new();
    for (index, group) in selected.chunks(group_size).enumerate() {
        let mut ranges: Vec<Range<usize>> = Vec::new();
        for tensor in group {
            match ranges.last_mut() {
                Some(last) if last.end == tensor.range.start => last.end = tensor.range.end,
                _ => ranges.push(tensor.range.clone()),
            }
        }
        let suffix = if index > 0 { format!(".{index}") } else { String::new() };
        let set = match &spec.own {
            Some(own) => own.build(&layout_of(group))?,
            None => make(spec, &ranges, &format!("{} {position}{suffix}", space.player), space)?,
        };
        factors.push(Factor { ranges, set });
    }
    Ok(factors)
}

fn layout_of(tensors: &[&Parameter]) -> Layout {
    let mut layout = Layout::default();
    for tensor in tensors {
        layout.push(tensor.name.clone(), &tensor.shape);
    }
    layout
}

fn make(spec: &SetSpec, ranges: &[Range<usize>], purpose: &str, space: &Space) -> Result<Arc<dyn Set>> {
    let size: usize = ranges.iter().map(Range::len).sum();
    let projection = spec.projection.unwrap_or(Projection::Exact);
    if matches!(spec.kind, Kind::PBall | Kind::Ellipsoid) {
        require!(
            size <= LARGEST_DENSE,
            "it covers {size} coordinates, over the limit of {LARGEST_DENSE} for this kind"
        );
    }
    Ok(match spec.kind {
        Kind::RandomHalfSpaces if spec.rows == Some(RandomRows::Template) => {
            let weights = space.template.ok_or_else(|| Error::Input("`rows = \"template\"` needs a network".into()))?();
            let row: Vec<f64> = ranges.iter().flat_map(|range| &weights[range.clone()]).map(|&a| a.into()).collect();
            Arc::new(HalfSpaces::repeated(space.seed, purpose, needed("count", spec.count)?, &row, projection)?)
        }
        Kind::RandomHalfSpaces => {
            Arc::new(HalfSpaces::random(space.seed, purpose, needed("count", spec.count)?, size, projection)?)
        }
        Kind::HalfSpaces => spec.with_system(size, |a, b| half_spaces(a, b, projection))?,
        Kind::Equalities => Arc::new(spec.with_system(size, Equalities::new)?),
        Kind::L2Ball => Arc::new(L2Ball::new(needed("radius", spec.radius)?)?),
        Kind::L1Ball => Arc::new(L1Ball::new(needed("radius", spec.radius)?)?),
        Kind::PBall => {
            Arc::new(Sublevel::new(PNorm::new(needed("p", spec.p)?, needed("radius", spec.radius)?)?, size)?)
        }
        Kind::Box => bounds(spec, size)?,
        Kind::Simplex => {
            let min = spec.min.as_ref().map_or(Ok(0.0), |min| min.single("min"))?;
            Arc::new(Simplex::new(size, min, spec.total.unwrap_or(1.0))?)
        }
        Kind::Ellipsoid => {
            let (matrix, centre) =
                (needed("matrix", spec.matrix.as_ref())?, spec.center.as_ref().unwrap_or(&Numbers::One(0.0)));
            require!(matrix.iter().all(|row| row.len() == size), "each row of `matrix` needs {size} numbers");
            Arc::new(Sublevel::new(Ellipsoid::new(&matrix.concat(), &centre.expand("center", size)?)?, size)?)
        }
        Kind::SpectralNorm | Kind::MeanInk | Kind::MaskInk | Kind::ClassShare | Kind::Own(_) => {
            return Err(Error::Input("this kind needs a network".into()));
        }
    })
}

fn bounds(spec: &SetSpec, size: usize) -> Result<Arc<dyn Set>> {
    require!(spec.min.is_some() || spec.max.is_some(), "give `min`, `max` or both");
    let min = spec.min.as_ref().unwrap_or(&Numbers::One(f64::NEG_INFINITY));
    let max = spec.max.as_ref().unwrap_or(&Numbers::One(f64::INFINITY));
    if let (Numbers::One(min), Numbers::One(max)) = (min, max) {
        return Ok(Arc::new(Bounds::new(*min, *max)?));
    }
    let pairs = min.expand("min", size)?.into_iter().zip(max.expand("max", size)?);
    let factor = |(i, (min, max))| {
        Ok(Factor { ranges: std::iter::once(i..i + 1).collect(), set: Arc::new(Bounds::new(min, max)?) })
    };
    Ok(Product::of(pairs.enumerate().map(factor).collect::<Result<_>>()?, size))
}

/// A row whose bound is infinite excludes nothing.
fn half_spaces(a: &[f64], b: &[f64], projection: Projection) -> Result<Arc<dyn Set>> {
    if let Some(row) = b.iter().position(|bound| *bound == f64::NEG_INFINITY) {
        return Err(Error::EmptySet(format!("no point is below the bound −inf of row {}", row + 1)));
    }
    if !b.contains(&f64::INFINITY) {
        return Ok(Arc::new(HalfSpaces::new(a, b, projection)?));
    }
    let binding = a.chunks((a.len() / b.len()).max(1)).zip(b).filter(|(_, bound)| **bound != f64::INFINITY);
    let (rows, bounds): (Vec<&[f64]>, Vec<f64>) = binding.unzip();
    if bounds.is_empty() {
        return Ok(Arc::new(Unconstrained));
    }
    let set = HalfSpaces::new(&rows.concat(), &bounds, projection);
    Ok(Arc::new(set.within("among the rows with a finite bound")?))
}

fn needed<T>(key: &str, value: Option<T>) -> Result<T> {
    value.ok_or_else(|| Error::Input(format!("`{key}` is missing")))
}
