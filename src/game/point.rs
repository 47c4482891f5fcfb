//! A point of a game.

use std::ops::{Index, IndexMut};

use burn::tensor::{Device, Tensor};

use super::vector;
use crate::backend::{move_to, read, upload_like};
use crate::kernels::Blend;

/// One flat tensor for each player. Cloning shares the storage.
#[derive(Clone, Debug, Default)]
pub struct Point(Vec<Tensor<1>>);

impl Point {
    /// The number of players.
    pub fn players(&self) -> usize {
        self.0.len()
    }

    /// The players' tensors.
    pub fn iter(&self) -> impl Iterator<Item = &Tensor<1>> {
        self.0.iter()
    }

    /// Applies `rule` to each player's tensor.
    pub fn map(&self, rule: impl Fn(Tensor<1>) -> Tensor<1>) -> Self {
        self.iter().cloned().map(rule).collect()
    }

    /// Combines each player's tensors of two points.
    pub fn zip(&self, other: &Self, rule: impl Fn(Tensor<1>, Tensor<1>) -> Tensor<1>) -> Self {
        self.iter().zip(other.iter()).map(|(a, b)| rule(a.clone(), b.clone())).collect()
    }

    /// `self + factor · other`.
    pub fn add_scaled(&self, factor: f64, other: &Self) -> Self {
        self.zip(other, |a, b| Blend::AddScaled(factor).of(a, b))
    }

    /// The point that lies `share` of the way from `self` to `other`.
    pub fn towards(&self, other: &Self, share: f64) -> Self {
        self.zip(other, |a, b| Blend::Towards(share).of(a, b))
    }

    /// The origin, with the same shapes.
    pub fn zeros_like(&self) -> Self {
        self.map(|x| x.zeros_like())
    }

    /// The dot product over all players. On a GPU it waits for the device.
    pub fn dot(&self, other: &Self) -> f64 {
        self.iter().zip(other.iter()).map(|(a, b)| vector::dot(a, b)).sum()
    }

    /// The Euclidean norm over all players.
    pub fn norm(&self) -> f64 {
        self.dot(self).sqrt()
    }

    /// The Euclidean distance to `other`.
    pub fn distance(&self, other: &Self) -> f64 {
        self.zip(other, |a, b| a - b).norm()
    }

    /// All coordinates, player after player.
    pub fn to_vec(&self) -> Vec<f64> {
        self.iter().flat_map(read::<f64, 1>).collect()
    }

    pub(crate) fn sizes(&self) -> Vec<usize> {
        self.iter().map(|x| x.dims()[0]).collect()
    }

    /// A point like this one, with other coordinates.
    pub(crate) fn with_values(&self, mut values: &[f64]) -> Self {
        let next = |like: &Tensor<1>| {
            let (own, rest) = values.split_at(like.dims()[0]);
            values = rest;
            upload_like(own.to_vec(), like)
        };
        self.iter().map(next).collect()
    }

    pub(crate) fn move_to(&self, device: &Device) -> Self {
        self.map(|x| move_to(&x, device))
    }

    /// Takes one player's tensor out, so that a kernel can update it in place. It must be put back.
    pub(crate) fn take(&mut self, player: usize) -> Tensor<1> {
        self.0.remove(player)
    }

    pub(crate) fn put_back(&mut self, player: usize, x: Tensor<1>) {
        self.0.insert(player, x);
    }
}

impl FromIterator<Tensor<1>> for Point {
    fn from_iter<I: IntoIterator<Item = Tensor<1>>>(players: I) -> Self {
        Self(players.into_iter().collect())
    }
}

impl IntoIterator for Point {
    type Item = Tensor<1>;
    type IntoIter = std::vec::IntoIter<Tensor<1>>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

impl Index<usize> for Point {
    type Output = Tensor<1>;

    fn index(&self, player: usize) -> &Tensor<1> {
        &self.0[player]
    }
}

impl IndexMut<usize> for Point {
    fn index_mut(&mut self, player: usize) -> &mut Tensor<1> {
        &mut self.0[player]
    }
}
