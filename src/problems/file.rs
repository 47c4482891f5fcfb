//! A user's own problem: an affine operator or a payoff matrix, with constraints.

use std::path::{Path, PathBuf};
use std::rc::Rc;

use nalgebra::{DMatrix, DVector, DVectorView};
use serde::Deserialize;
use toml::Table;

use super::Definition;
use super::definition::sizes_of;
use super::matrices::{SIMPLICES, bilinear};
use crate::constraint::{Constraint, Numbers};
use crate::game::Regularity::Affine;
use crate::{Catalogue, Context, Result, files, invalid, require_key, settings};

#[derive(Deserialize)]
#[serde(untagged, expecting = "expected rows of numbers, or the name of a file")]
enum Matrix {
    Rows(Vec<Vec<f64>>),
    File(PathBuf),
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
struct ProblemFile {
    matrix: Option<Matrix>,
    offset: Option<Numbers>,
    players: Option<Vec<usize>>,
    payoff: Option<Matrix>,
    start: Option<Numbers>,
    solution: Option<Numbers>,
    #[serde(deserialize_with = "settings::one_or_many")]
    constraints: Vec<Constraint>,
    method: Table,
}

/// A TOML problem, or a bare table of numbers, which is taken as a payoff matrix.
pub(super) fn load(path: &Path, catalogue: &Catalogue) -> Result<Definition> {
    let opened = files::open(path)?;
    let is_toml =
        opened.format == files::Format::Text && files::read_text(path).is_ok_and(|text| text.lines().any(is_toml_line));
    if !is_toml {
        let of_payoff = ProblemFile { payoff: Some(Matrix::File(path.to_owned())), ..ProblemFile::default() };
        return of_payoff.define(Path::new(""), catalogue);
    }
    let file: ProblemFile = settings::decode(settings::read(path)?).in_file(path)?;
    file.define(files::folder_of(path), catalogue).in_file(path)
}

/// Excel's `sep=;` is the one line with an equals sign that a table may have.
fn is_toml_line(line: &str) -> bool {
    line.contains('=') && !line.trim_start_matches('"').starts_with("sep=")
}

impl Matrix {
    fn read(self, key: &str, folder: &Path) -> Result<DMatrix<f64>> {
        let rows = match self {
            Self::Rows(rows) => rows,
            Self::File(file) => files::matrix::read_matrix(&files::resolve(folder, &file))?,
        };
        let columns = rows.first().map_or(0, Vec::len);
        require_key!(key, columns > 0 && rows.iter().all(|row| row.len() == columns), "needs rows of equal length");
        require_key!(key, rows.iter().flatten().all(|value| value.is_finite()), "must hold finite numbers only");
        Ok(DMatrix::from_row_iterator(rows.len(), columns, rows.into_iter().flatten()))
    }
}

impl ProblemFile {
    fn define(self, folder: &Path, catalogue: &Catalogue) -> Result<Definition> {
        let mut definition = match (self.matrix, self.payoff) {
            (Some(matrix), None) => affine(matrix.read("matrix", folder)?, self.offset, self.players)?,
            (None, Some(payoff)) if self.offset.is_none() && self.players.is_none() => {
                zero_sum(payoff.read("payoff", folder)?)
            }
            _ => {
                return Err(invalid!("give either `payoff`, or `matrix` with an optional `offset` and `players`"));
            }
        };
        definition.constrain(self.constraints, folder, catalogue)?;
        let size = definition.start.len();
        self.start.map_or(Ok(()), |start| definition.start_at(&start.expand("start", size)?))?;
        let solution = self.solution.map(|solution| solution.expand("solution", size)).transpose()?;
        Ok(Definition { solutions: solution.into_iter().collect(), settings: self.method, ..definition })
    }
}

fn affine(matrix: DMatrix<f64>, offset: Option<Numbers>, players: Option<Vec<usize>>) -> Result<Definition> {
    let size = matrix.nrows();
    let columns = matrix.ncols();
    require_key!("matrix", columns == size, "must be square, not {size}×{columns}; for a two-player game use `payoff`");
    let offset = DVector::from_vec(offset.unwrap_or(Numbers::One(0.0)).expand("offset", size)?);
    require_key!("offset", offset.sum().is_finite(), "must hold finite numbers only");
    let sizes = sizes_of(players, size)?;
    let matrix = Rc::new(matrix);
    let shared = matrix.clone();
    let operator = move |z: &[f64]| (&*matrix * DVectorView::from(z) + &offset).data.into();
    Ok(Definition {
        transposed: Some(Box::new(move |z| shared.tr_mul(&DVectorView::from(z)).data.into())),
        ..Definition::new(&sizes, vec![0.0; size], Affine, operator)
    })
}

/// The row player wins `xᵀ·payoff·y` from the column player. Both start with every move equally likely.
fn zero_sum(payoff: DMatrix<f64>) -> Definition {
    let sizes = [payoff.nrows(), payoff.ncols()];
    let loss = Rc::new(-payoff);
    let start = sizes.iter().flat_map(|&size| vec![1.0 / size as f64; size]).collect();
    let shared = loss.clone();
    Definition {
        // The operator's matrix is skew.
        transposed: Some(Box::new(move |z| bilinear(&shared, z).into_iter().map(|value| -value).collect())),
        ..Definition::new(&sizes, start, Affine, move |z| bilinear(&loss, z)).within(SIMPLICES)
    }
}
