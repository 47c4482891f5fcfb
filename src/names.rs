//! Names that users type.

use itertools::Itertools;

use crate::{Error, Result};

/// The least likeness, of at most 2, at which a name is suggested.
const CLOSE: f64 = 1.15;

/// `PI_ACVI` and `pi acvi` both mean `pi-acvi`.
pub(crate) fn normalise(name: &str) -> String {
    name.trim().to_lowercase().replace(['_', ' '], "-")
}

/// Says that `given` is unknown, suggests a near name and lists them all.
pub(crate) fn unknown(what: &str, given: &str, known: &[impl AsRef<str>]) -> Error {
    let typed = normalise(given);
    let likeness = |name: &str| {
        let name = normalise(name);
        strsim::normalized_damerau_levenshtein(&typed, &name) + strsim::jaro_winkler(&typed, &name)
    };
    let mut names = known.iter().map(AsRef::as_ref);
    let nearest = names.clone().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
    let nearest =
        nearest.filter(|name| likeness(name) >= CLOSE || normalise(name).contains(&typed) || typed.contains(*name));
    let hint = nearest.map_or_else(String::new, |name| format!("did you mean `{name}`? "));
    let message = format!("unknown {what} `{given}`; {hint}The choices are {}", names.join(", "));
    Error::Unknown { name: given.into(), message }.if_detailed()
}

/// Fails unless `given` is exactly one of the names.
pub(crate) fn check_known(what: &str, given: &str, known: &[impl AsRef<str>]) -> Result<()> {
    if known.iter().any(|name| name.as_ref() == given) { Ok(()) } else { Err(unknown(what, given, known)) }
}

/// Declares an enum that is parsed, printed and serialised by name. A variant after a semicolon
/// holds any other name, which is printed but not parsed.
macro_rules! named_enum {
    ($(#[$meta:meta])* $vis:vis enum $name:ident as $what:literal { $($(#[$doc:meta])* $variant:ident = $text:literal,)+ $(; $(#[$other_doc:meta])* $other:ident)? }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        $vis enum $name { $($(#[$doc])* $variant,)+ $($(#[$other_doc])* $other(&'static str),)? }

        impl $name {
            /// Every choice.
            $vis const ALL: &[Self] = &[$(Self::$variant),+];

            /// The name that users type.
            $vis fn name(self) -> &'static str {
                match self { $(Self::$variant => $text,)+ $(Self::$other(name) => name,)? }
            }
        }

        impl std::str::FromStr for $name {
            type Err = $crate::Error;

            fn from_str(text: &str) -> $crate::Result<Self> {
                let wanted = $crate::names::normalise(text);
                let found = Self::ALL.iter().copied().find(|choice| choice.name() == wanted);
                found.ok_or_else(|| $crate::names::unknown($what, text, &[$($text),+]))
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
                f.pad(self.name())
            }
        }

        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
                serializer.serialize_str(self.name())
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
                String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
            }
        }
    };
}
pub(crate) use named_enum;

/// With a mark in place of each character that XML or a table cannot hold.
pub(crate) fn printable(text: &str) -> String {
    let is_unfit =
        |letter: char| letter.is_control() && !"\t\n\r".contains(letter) || "\u{fffe}\u{ffff}".contains(letter);
    text.replace(is_unfit, "\u{fffd}")
}
