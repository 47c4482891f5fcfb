//! Random changes to all that the discriminator sees (Zhao et al., 2020).

use serde::{Deserialize, Deserializer};
use toml::Value;

use super::PixelRange;
use crate::data::Shape;
use crate::kernels::Change;
use crate::names::normalise;
use crate::{Result, Stream, invalid, named_enum};

named_enum! {
    /// A kind of change that each image gets in a random measure.
    pub enum Augmentation as "augmentation" {
        /// Brightness, saturation and contrast.
        Colour = "colour",
        /// Left and right are swapped in half of the images.
        Mirror = "mirror",
        /// By up to an eighth of each side.
        Shift = "shift",
        /// A rectangle of half of each side is blanked.
        CutOut = "cut-out",
    }
}

/// DiffAugment's and torchvision's words.
const SYNONYMS: [(&str, Augmentation); 5] = [
    ("color", Augmentation::Colour),
    ("flip", Augmentation::Mirror),
    ("hflip", Augmentation::Mirror),
    ("translation", Augmentation::Shift),
    ("cutout", Augmentation::CutOut),
];

impl Augmentation {
    /// From a list of names, from names between commas, or from `true` for all but mirroring.
    pub(crate) fn list<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<Self>, D::Error> {
        let named = Self::named(&Value::deserialize(from)?).map_err(serde::de::Error::custom)?;
        Ok(Self::ALL.iter().copied().filter(|kind| named.contains(kind)).collect())
    }

    fn named(value: &Value) -> Result<Vec<Self>> {
        let one = |name: &str| {
            let synonym = SYNONYMS.iter().find(|(synonym, _)| *synonym == normalise(name));
            synonym.map_or_else(|| name.parse(), |(_, kind)| Ok(*kind))
        };
        match value {
            Value::Boolean(false) => Ok(Vec::new()),
            Value::Boolean(true) => Ok(vec![Self::Colour, Self::Shift, Self::CutOut]),
            Value::String(names) => names.trim_matches(['[', ']']).split_terminator(',').map(one).collect(),
            Value::Array(each) => Ok(each.iter().map(Self::named).collect::<Result<Vec<_>>>()?.concat()),
            other => Err(invalid!("{other} is no augmentation; give true, or a list such as [\"shift\", \"cut-out\"]")),
        }
    }

    fn added_to(self, change: Change, stream: &mut Stream, shape: Shape, range: PixelRange) -> Change {
        let sides = [shape.height, shape.width];
        let mut below = |end: usize| stream.uniform(0.0, end as f64).floor() as f32;
        match self {
            Self::Colour => recoloured(change, stream, range),
            Self::Mirror => Change { mirrors: below(2), ..change },
            Self::Shift => Change { shift: sides.map(|side| below(side / 8 * 2 + 1) - (side / 8) as f32), ..change },
            Self::CutOut => {
                // It may hang over any edge by half its size.
                let cut_start = sides.map(|side| below(side + 1 - side / 2 % 2) - (side / 4) as f32);
                Change { cut_start, cut_end: [0, 1].map(|axis| cut_start[axis] + (sides[axis] / 2) as f32), ..change }
            }
        }
    }
}

/// The kinds of change, and the chance that an image gets each.
#[derive(Clone)]
pub(crate) struct Augmenting {
    pub kinds: Vec<Augmentation>,
    pub chance: f64,
}

impl Augmenting {
    /// A change for each of so many images, unless it is off.
    pub(crate) fn draw(
        &self,
        stream: &mut Stream,
        count: usize,
        shape: Shape,
        range: PixelRange,
    ) -> Option<Vec<Change>> {
        let mut with = |change: Change, kind: &Augmentation| {
            let is_taken = self.chance == 1.0 || stream.uniform(0.0, 1.0) < self.chance;
            if is_taken { kind.added_to(change, stream, shape, range) } else { change }
        };
        (!self.kinds.is_empty()).then(|| (0..count).map(|_| self.kinds.iter().fold(Change::NONE, &mut with)).collect())
    }
}

/// Contrast is about middle grey, since an image's own mean would take a GPU further launches.
fn recoloured(change: Change, stream: &mut Stream, range: PixelRange) -> Change {
    let to_pixels = range.to_pixels();
    let middle = (0.5 - to_pixels.offset) / to_pixels.scale;
    let brightness = stream.uniform(-0.25, 0.25) as f32 / to_pixels.scale;
    let saturation = stream.uniform(0.0, 2.0) as f32;
    let contrast = stream.uniform(0.5, 1.5) as f32;
    Change {
        gain: contrast * saturation,
        grey_gain: contrast * (1.0 - saturation),
        offset: brightness + (1.0 - contrast) * middle,
        ..change
    }
}
