//! A method of your own: Malitsky's projected reflected gradient, `x ← Π(x − γF(2x − x₋₁))`.

use std::sync::Arc;

use acvi::Result;
use acvi::burn::tensor::{Device, Tensor};
use acvi::constraint::Bounds;
use acvi::device::upload;
use acvi::game::{Game, Point};
use acvi::method::{Driver, Method, Problem, State};

struct Reflected {
    rate: f64,
}

impl Method for Reflected {
    // Whatever goes into the state is checkpointed.
    fn init(&self, _: &Problem, state: &mut State) -> Result<()> {
        state.set_point("previous", state.x.clone());
        Ok(())
    }

    fn step(&self, problem: &Problem, state: &mut State) -> Result<()> {
        let field = problem.operator(&state.point("previous").towards(&state.x, 2.0));
        state.set_point("previous", state.x.clone());
        state.x = problem.project(state.x.add_scaled(-self.rate, &field))?;
        Ok(())
    }
}

/// min max x·y, where plain descent-ascent circles for ever.
struct Bilinear;

impl Game for Bilinear {
    fn start(&self) -> Point {
        [1.0_f64, 1.0].into_iter().map(|value| upload(vec![value], [1], &Device::flex())).collect()
    }

    fn gradient(&self, player: usize, x: &Point, _: u64) -> Tensor<1> {
        if player == 0 { x[1].clone() } else { -x[0].clone() }
    }
}

fn main() -> Result<()> {
    let square = Arc::new(Bounds::new(-1.0, 1.0)?);
    let problem = Problem::new(Bilinear, vec![square.clone(), square])?;
    let mut driver = Driver::new(problem, Box::new(Reflected { rate: 0.3 }))?;
    driver.run(400, &mut ())?;
    println!("after 400 steps: {:?}", driver.solution().to_vec());
    assert!(driver.solution().norm() < 1e-6);
    Ok(())
}
