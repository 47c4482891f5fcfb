//! Constrained minimisation is a game of one player. This finds the portfolio of least variance
//! with no short position and at most half in any asset, and stops through an observer.

use std::ops::ControlFlow;
use std::sync::Arc;

use acvi::Result;
use acvi::burn::tensor::{Device, Tensor};
use acvi::constraint::{Bounds, Intersection, Simplex};
use acvi::device::upload;
use acvi::game::{Game, Point, Regularity};
use acvi::method::{Driver, MethodName, MethodSpec, Problem, Purpose};

/// The variances of independent assets.
struct Risk(Tensor<1>);

impl Game for Risk {
    fn start(&self) -> Point {
        Point::from_iter([self.0.ones_like() / 3.0])
    }

    fn gradient(&self, _: usize, x: &Point, _: u64) -> Tensor<1> {
        x[0].clone() * self.0.clone() * 2.0
    }

    fn regularity(&self) -> Regularity {
        Regularity::Affine
    }
}

fn main() -> Result<()> {
    let game = Risk(upload(vec![0.1_f64, 1.0, 4.0], [3], &Device::flex()));
    let (budget, cap) = (Simplex::new(3, 0.0, 1.0)?, Bounds::new(f64::NEG_INFINITY, 0.5)?);
    let set = Intersection::new(vec![Arc::new(budget), Arc::new(cap)], &game.start()[0])?;
    let problem = Problem::new(game, vec![Arc::new(set)])?;
    let method = MethodSpec::new(MethodName::PAcvi, Purpose::SmallGames)?.build(&problem)?;

    let mut driver = Driver::new(problem, method)?;
    let mut before = driver.solution();
    driver.run(10_000, &mut |driver: &Driver| {
        let moved = driver.solution().distance(&std::mem::replace(&mut before, driver.solution()));
        Ok(if moved < 1e-12 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    })?;
    let shares = driver.deliver()?.to_vec();
    println!("{shares:.4?} after {} steps", driver.state().step);
    assert!(shares.iter().zip([0.5, 0.4, 0.1]).all(|(got, by_hand)| (got - by_hand).abs() < 1e-6));
    Ok(())
}
