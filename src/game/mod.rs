//! Games as operators.
//!
//! A game asks for `x` in a set `C` with `⟨F(x), z − x⟩ ≥ 0` for all `z` in `C`. The part of `F`
//! that belongs to a player is the gradient of that player's loss.

mod layout;
mod modules;
mod point;
pub(crate) mod vector;

use std::collections::BTreeMap;

use burn::tensor::Tensor;

pub use layout::{Layout, Parameter};
pub use modules::{FlatModule, ModuleGame};
pub use point::Point;

/// The operator of a game.
///
/// Here the first player minimises `x·y`, and the second maximises it:
///
/// ```
/// use acvi::burn::tensor::{Device, Tensor};
/// use acvi::device::upload;
/// use acvi::game::{Game, Point};
///
/// struct Bilinear;
///
/// impl Game for Bilinear {
///     fn start(&self) -> Point {
///         [2.0, 3.0].into_iter().map(|value| upload(vec![value], [1], &Device::flex())).collect()
///     }
///
///     fn gradient(&self, player: usize, x: &Point, _draw: u64) -> Tensor<1> {
///         if player == 0 { x[1].clone() } else { -x[0].clone() }
///     }
/// }
///
/// assert_eq!(Bilinear.operator(&Bilinear.start(), 0).to_vec(), [3.0, -2.0]);
/// ```
pub trait Game {
    /// Where the players start. It fixes their number, sizes, device and precision.
    fn start(&self) -> Point;

    /// The gradient of one player's loss.
    ///
    /// `draw` counts this player's earlier gradients. A stochastic game must derive its batch from
    /// it alone (see [`Stream`](crate::Stream)); resuming is then exact.
    fn gradient(&self, player: usize, x: &Point, draw: u64) -> Tensor<1>;

    /// All the players' gradients at one point. Override it if they share work.
    fn operator(&self, x: &Point, draw: u64) -> Point {
        (0..x.players()).map(|player| self.gradient(player, x, draw)).collect()
    }

    /// What settings and messages call a player.
    fn player_name(&self, player: usize) -> String {
        (player + 1).to_string()
    }

    /// What may be assumed about the operator.
    fn regularity(&self) -> Regularity {
        Regularity::Stochastic
    }

    /// The Jacobian of the operator over all players, column after column. Without it, methods
    /// that need one take finite differences.
    fn jacobian(&self, _x: &Point) -> Option<Vec<f64>> {
        None
    }

    /// The gradient of the objective that chooses among equilibria. Without it, that objective
    /// is `½‖x‖²`.
    fn preference(&self, _x: &Point) -> Option<Point> {
        None
    }

    /// How many constraints `gⱼ(x) ≤ 0` of this player can only be estimated from a batch. They
    /// have no projection, so only CGM and the augmented Lagrangian serve them.
    fn estimated_constraints(&self, _player: usize) -> usize {
        0
    }

    /// One estimate of each of those constraints. `draw` is as in [`Game::gradient`].
    fn estimate(&self, _player: usize, _x: &Point, _draw: u64) -> Vec<Estimate> {
        Vec::new()
    }

    /// Numbers worth logging, such as the latest losses.
    fn diagnostics(&self) -> BTreeMap<String, f64> {
        BTreeMap::new()
    }
}

/// A constraint `g(x) ≤ 0` as one batch shows it.
#[derive(derive_new::new)]
#[non_exhaustive]
pub struct Estimate {
    /// `g(x)`.
    pub level: f64,
    /// Its gradient by the player's own tensor.
    pub gradient: Tensor<1>,
}

/// What a method may assume about an operator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Regularity {
    /// Each call sees another batch, as when training networks.
    Stochastic,
    /// Deterministic and differentiable.
    Smooth,
    /// `F(x) = Mx + q`.
    Affine,
}
