//! Linear constraints with few rows and any number of columns.
//!
//! All the searching happens on the rows' m×m Gram matrix: in f64 on the host, or in f32 where a GPU
//! projects onto half-spaces by itself. The rows are read once for `A·x`, and once more, only those
//! that matter, for the correction.

pub(super) mod dual;
mod estimates;
pub(super) mod rows;
mod weighted;

pub(crate) use estimates::limit_by_estimates;
