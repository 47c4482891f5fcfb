//! A game whose operator is a Python function.

use acvi::Catalogue;
use acvi::bindings::FunctionGame;
use acvi::solve::Request;
use pyo3::prelude::*;

use crate::numbers::{Numbers, json, of_bytes};
use crate::watch::{raise, watch};

/// Each function takes the bytes of a point in f64, and gives as many.
#[derive(FromPyObject)]
pub(crate) struct Game {
    operator: Py<PyAny>,
    preference: Option<Py<PyAny>>,
    start: Vec<u8>,
    players: Option<Vec<usize>>,
    constraints: String,
}

#[pyfunction]
pub(crate) fn methods() -> Vec<&'static str> {
    Catalogue::default().methods().into_iter().map(|method| method.name()).collect()
}

#[pyfunction]
pub(crate) fn solve(
    py: Python,
    listener: Py<PyAny>,
    game: Game,
    method: &str,
    settings: Vec<String>,
    steps: Option<u64>,
    tolerance: Option<f64>,
) -> PyResult<String> {
    watch(py, Some(&listener), |progress| {
        let mut request = Request::default();
        request.problem = "the game".into();
        request.methods = vec![request.catalogue.method(method)?];
        request.settings = settings;
        request.steps = steps;
        request.tolerance = tolerance;
        let game = FunctionGame {
            operator: field(game.operator),
            preference: game.preference.map(field),
            start: of_bytes(&game.start),
            players: game.players,
            constraints: game.constraints,
        };
        json(&game.solve(&request, progress)?[0])
    })
}

fn field(function: Py<PyAny>) -> acvi::bindings::Field {
    Box::new(move |point| {
        let call = |py: Python| -> PyResult<Vec<f64>> {
            let image = function.bind(py).call1((Numbers::from(point.to_vec()),))?;
            Ok(of_bytes(image.extract()?))
        };
        Python::attach(call).unwrap_or_else(|exception| raise(exception))
    })
}
