//! A small game before its sets are built.

use std::path::Path;
use std::sync::Arc;

use toml::Table;

use crate::constraint::{self, Constraint};
use crate::game::Regularity;
use crate::{Catalogue, Result, files, require, require_key};

pub(crate) type Field = Box<dyn Fn(&[f64]) -> Vec<f64>>;

pub(super) enum Constraints {
    Stated(Vec<Constraint>),
    /// One set on all players together, made in code.
    Joint(Arc<dyn constraint::Set>),
}

/// A game before its sets are built.
pub(crate) struct Definition {
    pub(super) operator: Field,
    pub(super) regularity: Regularity,
    pub(super) preference: Option<Field>,
    pub(super) sizes: Vec<usize>,
    pub(super) start: Vec<f64>,
    pub(super) constraints: Constraints,
    /// The solutions that are known, to measure the error from the nearest.
    pub solutions: Vec<Vec<f64>>,
    /// The best and the worst equilibrium, where they are known.
    pub extremes: Option<[Vec<f64>; 2]>,
    /// `[method]` keys that suit this game: bare for all methods, in a table for one.
    pub settings: Table,
    /// Multiplies by the transpose of the matrix. Only a user's own game has it, to find its units.
    pub transposed: Option<Field>,
    /// The square that a plot shows at least.
    pub view: Option<[f64; 2]>,
}

impl Definition {
    pub(super) fn new(
        sizes: &[usize],
        start: Vec<f64>,
        regularity: Regularity,
        operator: impl Fn(&[f64]) -> Vec<f64> + 'static,
    ) -> Self {
        Self {
            operator: Box::new(operator),
            regularity,
            preference: None,
            sizes: sizes.to_vec(),
            start,
            constraints: Constraints::Stated(Vec::new()),
            solutions: Vec::new(),
            extremes: None,
            settings: Table::new(),
            transposed: None,
            view: None,
        }
    }

    /// A user's own function, of which nothing more is known.
    pub(crate) fn of_function(
        operator: Field,
        preference: Option<Field>,
        start: &[f64],
        players: Option<Vec<usize>>,
    ) -> Result<Self> {
        let size = start.len();
        require_key!("<start>", size > 0, "has no numbers");
        let plain = Self::new(&sizes_of(players, size)?, vec![0.0; size], Regularity::Smooth, operator);
        let mut definition = Self { preference, ..plain };
        definition.start_at(start).map(|()| definition)
    }

    /// Puts a user's constraints, if there are any, in place of its own. Their paths start at `folder`.
    pub(crate) fn constrain(&mut self, mut specs: Vec<Constraint>, folder: &Path, catalogue: &Catalogue) -> Result<()> {
        crate::constraint::check_count(&specs)?;
        for (position, spec) in specs.iter_mut().enumerate() {
            let label = spec.label(position);
            require!(spec.parameters.is_empty(), "{label}: `parameters` needs a network; use `player`");
            let resolved = spec.resolve(&catalogue.sets, false);
            spec.blame(position, resolved)?;
            spec.relocate_file(|file| files::resolve(folder, file));
        }
        if !specs.is_empty() {
            self.constraints = Constraints::Stated(specs);
        }
        Ok(())
    }

    /// Adds constraints, written as the items of a TOML list.
    pub(super) fn within(self, constraints: &str) -> Self {
        let list: toml::Value = format!("[{constraints}]").parse().expect("built-in constraints are TOML");
        let mut specs: Vec<Constraint> = list.try_into().expect("built-in constraints are tables");
        let kinds = constraint::builtin::all();
        specs.iter_mut().try_for_each(|spec| spec.resolve(&kinds, false)).expect("built-in constraints are valid");
        Self { constraints: Constraints::Stated(specs), ..self }
    }

    pub(super) fn tuned(self, settings: &str) -> Self {
        Self { settings: settings.parse().expect("built-in settings are TOML"), ..self }
    }

    pub(crate) fn start_at(&mut self, start: &[f64]) -> Result<()> {
        let size = self.start.len();
        require!(start.len() == size, "the start has {} numbers, but the problem has {size}", start.len());
        require!(start.iter().all(|value| value.is_finite()), "the start must be finite");
        self.start = start.to_vec();
        Ok(())
    }
}

/// The coordinates of each player. Unless they are listed, one has them all.
pub(super) fn sizes_of(players: Option<Vec<usize>>, size: usize) -> Result<Vec<usize>> {
    let sizes = players.unwrap_or_else(|| vec![size]);
    let fits = sizes.iter().all(|own| (1..=size).contains(own)) && sizes.iter().sum::<usize>() == size;
    require_key!("players", fits, "must list positive sizes that sum to {size}");
    Ok(sizes)
}
