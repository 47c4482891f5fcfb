//! The built-in methods. Each file holds a method's keys, checks, needs and step, or those of a family.
//!
//! [`MethodSpec::edit`](super::MethodSpec::edit) changes a method's keys through its `Settings`.

pub mod acvi;
pub mod cgm;
mod frank_wolfe;
pub mod hoeg;
pub mod lagrangian;
pub mod lookahead;
pub mod mirror;
pub mod projected;
mod proximal_point;
pub mod selection;

use super::entry::Entry;

/// In the order in which they are listed to users.
pub(super) fn all() -> Vec<Entry> {
    vec![
        Entry::of::<projected::Settings>("gda"),
        Entry::of::<projected::Settings>("eg"),
        Entry::of::<projected::Settings>("ogda"),
        Entry::of::<lookahead::Settings>("lookahead"),
        Entry::of::<proximal_point::Settings>("proximal-point"),
        Entry::of::<mirror::Settings>(mirror::DESCENT),
        Entry::of::<mirror::Settings>(mirror::PROX),
        Entry::of::<frank_wolfe::Settings>("frank-wolfe"),
        Entry::of::<acvi::Settings>("acvi"),
        Entry::of::<acvi::Settings>("v-acvi"),
        Entry::of::<acvi::Settings>("i-acvi"),
        Entry::of::<acvi::Settings>("p-acvi"),
        Entry::of::<acvi::Settings>("pi-acvi"),
        Entry::of::<cgm::Settings>("cgm"),
        Entry::of::<lagrangian::Settings>("augmented-lagrangian"),
        Entry::of::<selection::Settings>(selection::CONVEX),
        Entry::of::<selection::Settings>(selection::STRONGLY_CONVEX),
        Entry::of::<selection::Settings>(selection::SMOOTH),
        Entry::of::<hoeg::Settings>("hoeg"),
    ]
}
