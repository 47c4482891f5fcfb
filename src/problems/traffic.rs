//! Wardrop's equilibrium on the Nguyen-Dupuis network, as a complementarity problem in the path
//! flows `h` and the trip costs `u`: `F = (path costs − u, flows − demands)` on `h, u ≥ 0`.

use nalgebra::{DMatrix, DVector, DVectorView};

use super::Definition;
use crate::Result;
use crate::game::Regularity;
use crate::settings::within;

/// From, to, free-flow time, capacity.
#[rustfmt::skip]
const ARCS: [(u8, u8, f64, f64); 19] = [
    (1, 5, 7.0, 750.0), (1, 12, 9.0, 350.0), (4, 5, 9.0, 150.0), (4, 9, 12.0, 750.0), (5, 6, 3.0, 300.0),
    (5, 9, 9.0, 350.0), (6, 7, 5.0, 750.0), (6, 10, 13.0, 200.0), (7, 8, 5.0, 200.0), (7, 11, 9.0, 250.0),
    (8, 2, 9.0, 500.0), (9, 10, 10.0, 500.0), (9, 13, 9.0, 550.0), (10, 11, 5.0, 650.0), (11, 2, 9.0, 450.0),
    (11, 3, 8.0, 250.0), (12, 6, 7.0, 150.0), (12, 8, 14.0, 350.0), (13, 3, 11.0, 550.0),
];
/// Origin, destination, demand.
const TRIPS: [(u8, u8, f64); 4] = [(1, 2, 400.0), (1, 3, 800.0), (4, 2, 600.0), (4, 3, 450.0)];
const CONGESTION: f64 = 0.15;

/// Each route as its arcs. The network has no cycle.
fn routes(from: u8, to: u8) -> Vec<Vec<usize>> {
    if from == to {
        return vec![Vec::new()];
    }
    let through = |arc: usize| routes(ARCS[arc].1, to).into_iter().map(move |rest| [vec![arc], rest].concat());
    (0..ARCS.len()).filter(|&arc| ARCS[arc].0 == from).flat_map(through).collect()
}

/// An arc takes `t₀·(1 + 0.15·(flow/capacity)^power)`. Equilibria are ranked by the sum of the path costs.
pub(super) fn define(power: f64) -> Result<Definition> {
    within("power", power, 1.0..=10.0)?;
    let of_trip = |trip: usize| routes(TRIPS[trip].0, TRIPS[trip].1).into_iter().map(move |arcs| (trip, arcs));
    let paths: Vec<(usize, Vec<usize>)> = (0..TRIPS.len()).flat_map(of_trip).collect();
    let count = paths.len();
    let uses = DMatrix::from_fn(ARCS.len(), count, |arc, path| f64::from(paths[path].1.contains(&arc)));
    let serves = DMatrix::from_fn(TRIPS.len(), count, |trip, path| f64::from(paths[path].0 == trip));
    let loads = {
        let uses = uses.clone();
        move |z: &[f64]| (&uses * DVectorView::from(&z[..count])).map_with_location(|arc, _, flow| flow / ARCS[arc].3)
    };
    let preference = {
        let uses = uses.clone();
        let loads = loads.clone();
        move |z: &[f64]| {
            let slope = |arc: usize, _, load: f64| {
                ARCS[arc].2 * CONGESTION * power * load.abs().powf(power - 1.0) / ARCS[arc].3
            };
            let slopes = loads(z).map_with_location(slope).component_mul(&uses.column_sum());
            uses.tr_mul(&slopes).iter().copied().chain([0.0; TRIPS.len()]).collect()
        }
    };
    let operator = move |z: &[f64]| {
        // Odd in the load, so that methods that leave the set still meet a monotone operator.
        let times = loads(z)
            .map_with_location(|arc, _, load| ARCS[arc].2 * (1.0 + CONGESTION * load.abs().powf(power).copysign(load)));
        let detours = uses.tr_mul(&times) - serves.tr_mul(&DVectorView::from(&z[count..]));
        let surplus = &serves * DVectorView::from(&z[..count]) - DVector::from(TRIPS.map(|trip| trip.2).to_vec());
        detours.iter().chain(&surplus).copied().collect()
    };
    let size = count + TRIPS.len();
    let regularity = if power == 1.0 { Regularity::Affine } else { Regularity::Smooth };
    let definition =
        Definition::new(&[size], vec![0.0; size], regularity, operator).within(r#"{ kind = "box", min = 0 }"#);
    let settings = "lr = 0.25\ni-acvi.lr = 0.02\npi-acvi.lr = 0.02\nacvi.beta = 0.01\np-acvi.beta = 0.01";
    Ok(Definition { preference: Some(Box::new(preference)), ..definition.tuned(settings) })
}
