//! The shape of an image, and how a source's shape is chosen.

use std::str::FromStr;

use serde::{Deserialize, Serialize};
use toml::Value;

use crate::error::shell_word;
use crate::names::normalise;
use crate::{Error, Result, invalid, require};

/// The height and width of an image of [`Shape::DIGITS`].
pub const SIDE: usize = 28;
/// The pixels of such an image.
pub const PIXELS: usize = SIDE * SIDE;
pub(super) const SHORTEST_SIDE: usize = 8;
pub(super) const LONGEST_SIDE: usize = 128;
/// How to have images read as they are.
pub(super) const ASK_FOR_NATIVE: &str = "set `data.shape = \"native\"`, or give <shape> native";
pub(super) const SHAPE_SETS_THAT: &str = "`data.shape` or <shape> sets that";
/// The longer side of images on which a CPU trains in minutes.
const QUICK_SIDE: usize = 32;

/// Grey or colour, and 8 to 128 pixels a side. It is written as `[channels, height, width]`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, derive_more::Display)]
#[display("{height}×{width} {}", if *channels == 1 { "grey" } else { "colour" })]
#[serde(into = "[usize; 3]", try_from = "[usize; 3]")]
pub struct Shape {
    pub(crate) channels: usize,
    pub(crate) height: usize,
    pub(crate) width: usize,
}

impl Shape {
    /// That of MNIST, and of the built-in classifiers.
    pub const DIGITS: Self = Self { channels: 1, height: SIDE, width: SIDE };

    /// Fails for a shape beyond the limits.
    pub fn new(channels: usize, height: usize, width: usize) -> Result<Self> {
        require!(
            matches!(channels, 1 | 3),
            "a shape is [channels, height, width], with 1 channel for grey or 3 for colour, not {channels}"
        );
        let fits = [height, width].iter().all(|side| (SHORTEST_SIDE..=LONGEST_SIDE).contains(side));
        require!(fits, "height and width must be from {SHORTEST_SIDE} to {LONGEST_SIDE}, not {height} and {width}");
        Ok(Self { channels, height, width })
    }

    /// Channels, height and width.
    pub fn dims(self) -> [usize; 3] {
        [self.channels, self.height, self.width]
    }

    /// How many numbers an image has.
    pub fn size(self) -> usize {
        self.channels * self.height * self.width
    }

    /// The shape of a tensor of so many images.
    pub(crate) fn batch(self, count: usize) -> [usize; 4] {
        [count, self.channels, self.height, self.width]
    }

    pub(crate) fn transposed(self) -> Self {
        Self { height: self.width, width: self.height, ..self }
    }

    /// As [`Sizing`] parses it.
    pub(crate) fn as_argument(self) -> String {
        format!("{}x{}x{}", self.channels, self.height, self.width)
    }

    /// How to train sooner, if images of this shape take long.
    pub(crate) fn advice_on_time(self) -> Option<String> {
        let small = self.within(QUICK_SIDE);
        let factor = self.size() / small.size();
        let advice = ask_for("shape", &small.as_argument());
        (factor > 1).then(|| format!("images of {small} have 1/{factor} of the pixels and train sooner; {advice}"))
    }

    /// The nearest shape with no longer side, in the same proportions where the limits allow it.
    pub(crate) fn within(self, longest_side: usize) -> Self {
        let longest = self.height.max(self.width).max(longest_side);
        let scaled = |side: usize| ((side * longest_side + longest / 2) / longest).max(SHORTEST_SIDE);
        Self { channels: self.channels.min(3), height: scaled(self.height), width: scaled(self.width) }
    }
}

/// Advice to give a key of `[data]`, or the argument of the same name, this value.
pub(super) fn ask_for(key: &str, value: &str) -> String {
    format!("set `data.{key} = {value:?}`, or give <{key}> {}", shell_word(value))
}

impl From<Shape> for [usize; 3] {
    fn from(shape: Shape) -> Self {
        shape.dims()
    }
}

impl TryFrom<[usize; 3]> for Shape {
    type Error = Error;

    fn try_from([channels, height, width]: [usize; 3]) -> Result<Self> {
        Self::new(channels, height, width)
    }
}

/// The shape that a source's images are brought to. This is the key `data.shape`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Sizing {
    /// 28×28 grey. Other pictures are squeezed to that, and other arrays are refused.
    Digits,
    /// The images' own, or the nearest within the limits.
    #[default]
    Native,
    /// As `Native`, but with no side over 32 pixels, which a CPU learns in minutes.
    Small,
    /// Images of another shape are cropped about their centre and resized.
    Exact(Shape),
}

impl Sizing {
    /// Whether the shape follows from the images.
    pub(crate) fn is_own(self) -> bool {
        matches!(self, Self::Native | Self::Small)
    }

    /// What images that are stored in this shape become.
    pub(super) fn target(self, stored: Shape) -> Shape {
        match self {
            Self::Digits => Shape::DIGITS,
            Self::Native => stored.within(LONGEST_SIDE),
            Self::Small => stored.within(QUICK_SIDE),
            Self::Exact(shape) => shape,
        }
    }

    /// For further images, which must match those that were read as `shape`.
    pub(crate) fn matching(self, shape: Shape) -> Self {
        if self == Self::Digits { self } else { Self::Exact(shape) }
    }

    /// For images whose rows and columns are swapped after reading.
    pub(crate) fn before_transposing(self, transpose: bool) -> Self {
        match self {
            Self::Exact(shape) if transpose => Self::Exact(shape.transposed()),
            other => other,
        }
    }
}

/// Reads `native`, `small`, `digits`, or three numbers as in `3x32x32` or `[3, 32, 32]`.
impl FromStr for Sizing {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match &*normalise(text) {
            "native" => return Ok(Self::Native),
            "small" => return Ok(Self::Small),
            "digits" => return Ok(Self::Digits),
            _ => {}
        }
        let parts = text.split(['x', 'X', '×', ',', ' ', '[', ']', '(', ')']).filter(|part| !part.is_empty());
        match parts.map(str::parse).collect::<Result<Vec<usize>, _>>().as_deref() {
            Ok(&[channels, height, width]) => Shape::new(channels, height, width).map(Self::Exact),
            _ => Err(invalid!("a shape is \"native\", \"small\", \"digits\" or [channels, height, width], not {text}")),
        }
    }
}

impl Serialize for Sizing {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Digits => serializer.serialize_str("digits"),
            Self::Native => serializer.serialize_str("native"),
            Self::Small => serializer.serialize_str("small"),
            Self::Exact(shape) => shape.serialize(serializer),
        }
    }
}

impl<'de> Deserialize<'de> for Sizing {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = Value::deserialize(deserializer)?;
        value.as_str().map_or_else(|| value.to_string().parse(), str::parse).map_err(serde::de::Error::custom)
    }
}
