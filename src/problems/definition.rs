//! A small game before its sets are built.

use std::sync::Arc;

use toml::Table;

use crate::constraint::{self, Constraint};
use crate::game::Regularity;
use crate::{Result, require};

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
