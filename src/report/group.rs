//! Entries that may be ranked together.

use super::Entry;

pub(super) struct Group {
    pub heading: Heading,
    pub entries: Vec<Entry>,
}

#[derive(Clone, Default)]
pub(super) struct Heading {
    pub title: String,
    pub conditions: String,
    pub target_fid: Option<f64>,
    pub margin: Option<f64>,
    /// What the entries differ in, beside their methods.
    pub differences: Vec<String>,
    /// Whether a study gave all the same budget.
    pub is_budget_shared: bool,
}
