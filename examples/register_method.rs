//! A method of your own with the whole `acvi` command. This ranks it against `gda`:
//! `cargo run --release --example register_method -- compare examples/reflected.toml --out checkpoints/reflected`

use acvi::method::{Common, Method, Problem, Recipe, State, Stepper, Sweep};
use acvi::{Catalogue, Result, cli};
use serde::{Deserialize, Serialize};

/// Each field is a key of `[method]`, beside `lr` and the other common ones.
#[derive(Default, Serialize, Deserialize)]
struct Settings {
    /// How far past `x` the gradient is taken, in lengths of the last step. At 0, this is `gda`.
    reach: f64,
}

impl Recipe for Settings {
    fn build(&self, common: &Common, problem: &Problem) -> Result<Box<dyn Method>> {
        Ok(Box::new(Reflected { reach: self.reach, stepper: common.stepper(problem)?, sweep: common.sweep() }))
    }
}

/// `x ← Π(x − γF(x + reach·(x − x₋₁)))`. At a reach of 1, it is Malitsky's reflected gradient.
struct Reflected {
    reach: f64,
    stepper: Stepper,
    sweep: Sweep,
}

impl Method for Reflected {
    // Whatever goes into the state is checkpointed.
    fn init(&self, problem: &Problem, state: &mut State) -> Result<()> {
        state.x = problem.project(state.x.clone())?;
        state.set_point("previous", state.x.clone());
        self.stepper.init(state);
        Ok(())
    }

    fn step(&self, problem: &Problem, state: &mut State) -> Result<()> {
        let here = state.x.clone();
        state.x = here.towards(state.point("previous"), -self.reach);
        self.sweep.run(problem, state, |state, turn| {
            let reached = self.stepper.descend(state, turn.player, &here[turn.player], turn.gradient);
            problem.set(turn.player).project(reached)
        })?;
        state.set_point("previous", here);
        Ok(())
    }
}

#[global_allocator]
static ALLOCATOR: cli::Allocator = cli::Allocator;

fn main() -> std::process::ExitCode {
    cli::run(Catalogue::default().with_method::<Settings>("reflected"))
}
