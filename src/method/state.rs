//! Everything that a method changes.

use std::collections::BTreeMap;

use crate::game::Point;

/// A method's iterate and whatever else it carries from step to step, by name.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct State {
    /// The current iterate.
    pub x: Point,
    /// Updates done so far.
    pub step: u64,
    pub(crate) points: BTreeMap<String, Point>,
    pub(crate) numbers: BTreeMap<String, f64>,
}

impl State {
    pub(crate) fn new(x: Point) -> Self {
        Self { x, step: 0, points: BTreeMap::new(), numbers: BTreeMap::new() }
    }

    /// Keeps a point under a name.
    pub fn set_point(&mut self, name: &str, point: Point) {
        self.points.insert(name.to_owned(), point);
    }

    /// The point of this name, if the method keeps one.
    pub fn find_point(&self, name: &str) -> Option<&Point> {
        self.points.get(name)
    }

    /// The point of this name.
    ///
    /// # Panics
    /// If [`Method::init`](super::Method::init) did not create it.
    pub fn point(&self, name: &str) -> &Point {
        self.find_point(name).unwrap_or_else(|| panic!("the method's `init` did not create the point `{name}`"))
    }

    /// Keeps a number under a name.
    pub fn set_number(&mut self, name: &str, number: f64) {
        self.numbers.insert(name.to_owned(), number);
    }

    /// The number of this name, if one was set.
    pub fn find_number(&self, name: &str) -> Option<f64> {
        self.numbers.get(name).copied()
    }

    /// Takes a point out, so that its storage can be reused. It must be put back.
    pub(super) fn take_point(&mut self, name: &str) -> Point {
        let point = self.point(name).clone();
        self.points.remove(name);
        point
    }

    /// The iterate under the name `x`, then the other points.
    pub(crate) fn all_points(&self) -> impl Iterator<Item = (&str, &Point)> {
        std::iter::once(("x", &self.x)).chain(self.points.iter().map(|(name, point)| (&**name, point)))
    }
}
