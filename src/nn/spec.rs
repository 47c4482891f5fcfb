//! A layer as a config states it.

use serde::{Deserialize, Serialize};
use toml::{Table, Value};

use crate::names::normalise;
use crate::{Context, Error, Result, named_enum, require_key, settings};

named_enum! {
    pub enum LayerKind as "layer" {
        Linear = "linear",
        Conv = "conv",
        ConvTranspose = "conv-transpose",
        BatchNorm = "batch-norm",
        Flatten = "flatten",
        Reshape = "reshape",
        Relu = "relu",
        LeakyRelu = "leaky-relu",
        Elu = "elu",
        Gelu = "gelu",
        Silu = "silu",
        Sigmoid = "sigmoid",
        Tanh = "tanh",
    }
}

impl LayerKind {
    /// Whether it has a weight matrix or a kernel.
    pub fn mixes_channels(self) -> bool {
        matches!(self, Self::Linear | Self::Conv | Self::ConvTranspose)
    }

    fn keys(self) -> &'static [&'static str] {
        match self {
            Self::Linear => &["outputs", "bias"],
            Self::Conv => &["outputs", "kernel", "stride", "padding", "bias"],
            Self::ConvTranspose => &["outputs", "kernel", "stride", "padding", "output_padding", "bias"],
            Self::Reshape => &["shape"],
            Self::LeakyRelu => &["slope"],
            _ => &[],
        }
    }

    /// PyTorch's names serve too, such as `ConvTranspose2d` and `Unflatten`.
    fn named(text: &str) -> Result<Self> {
        let letters = |name: &str| normalise(name).replace('-', "");
        let wanted = letters(text).replace("unflatten", "reshape").replace("norm1d", "norm");
        let found = Self::ALL.iter().find(|kind| letters(kind.name()) == wanted.trim_end_matches("2d"));
        found.map_or_else(|| text.parse(), |kind| Ok(*kind))
    }
}

/// A number for both axes, or one for the rows and one for the columns.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged, expecting = "expected a whole number, or [rows, columns]")]
pub enum Pair {
    Both(usize),
    Each([usize; 2]),
}

impl Pair {
    pub fn get(self) -> [usize; 2] {
        match self {
            Self::Both(value) => [value; 2],
            Self::Each(values) => values,
        }
    }
}

impl From<[usize; 2]> for Pair {
    fn from([rows, columns]: [usize; 2]) -> Self {
        if rows == columns { Self::Both(rows) } else { Self::Each([rows, columns]) }
    }
}

/// As Python writes it.
impl std::fmt::Display for Pair {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Both(value) => write!(f, "{value}"),
            Self::Each([rows, columns]) => write!(f, "({rows}, {columns})"),
        }
    }
}

/// Keys left out take PyTorch's defaults.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LayerSpec {
    pub kind: LayerKind,
    /// Channels or features. The last layer that has any may leave them to what the network must end in.
    #[serde(alias = "out_channels", alias = "out_features")]
    pub outputs: Option<usize>,
    #[serde(alias = "kernel_size")]
    pub kernel: Option<Pair>,
    pub stride: Option<Pair>,
    pub padding: Option<Pair>,
    pub output_padding: Option<Pair>,
    pub bias: Option<bool>,
    #[serde(alias = "negative_slope")]
    pub slope: Option<f64>,
    pub shape: Option<Vec<usize>>,
}

impl LayerSpec {
    pub fn new(kind: LayerKind) -> Self {
        let (kernel, stride, padding, output_padding) = (None, None, None, None);
        Self { kind, outputs: None, kernel, stride, padding, output_padding, bias: None, slope: None, shape: None }
    }

    /// From a table, or from the name of a layer that needs no keys.
    fn read(value: Value) -> Result<Self> {
        let mut table = match value {
            Value::Table(table) => table,
            name => Table::from_iter([("kind".into(), name)]),
        };
        let name = table.get("kind").and_then(Value::as_str);
        let kind = LayerKind::named(name.ok_or_else(|| Error::Input("give its `kind`, such as \"conv\"".into()))?)?;
        table.insert("kind".into(), kind.name().into());
        let (spec, own): (Self, _) = (settings::decode(table)?, kind.keys());
        for key in settings::to_table(&spec).keys().filter(|key| *key != "kind") {
            let advice = if own.is_empty() { "remove it".into() } else { format!("its keys are {}", own.join(", ")) };
            require_key!(key, own.contains(&&**key), "does not apply to {kind}; {advice}");
        }
        Ok(spec)
    }
}

/// A network's layers, in order. Mistakes are told by position.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct LayerSpecs(pub Vec<LayerSpec>);

impl<'de> Deserialize<'de> for LayerSpecs {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let read = |(position, value)| LayerSpec::read(value).within(format!("layer {position}"));
        let specs: Result<_> = Vec::<Value>::deserialize(deserializer)?.into_iter().enumerate().map(read).collect();
        specs.map(Self).map_err(serde::de::Error::custom)
    }
}
