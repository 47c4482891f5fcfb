//! What can go wrong.

use std::fmt::Display;
use std::panic::PanicHookInfo;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use itertools::Itertools;

/// The result of anything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

static IS_DETAILED: AtomicBool = AtomicBool::new(false);

/// A failure, with a message that names its cause and, where there is one, the fix. A message writes the
/// name of a function's argument, or of a field of its options, as in `<out>`.
///
/// Bad input is an [`Error::Input`] until the program calls [`Error::use_details`]. From then on, it has a
/// variant of its own wherever one key, argument, name or file is at fault:
///
/// ```
/// use acvi::Error;
/// use acvi::train::Config;
///
/// let load = || Config::load("quickstart", &["model.width=0".into()]);
/// assert!(matches!(load(), Err(Error::Input(_))));
///
/// Error::use_details();
/// assert!(matches!(load(), Err(Error::Key { key, .. }) if key == "model.width"));
/// ```
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file, key or argument is wrong.
    #[error("{0}")]
    Input(String),
    /// A key of the settings is missing, or has a value that cannot be used.
    #[error("{message}")]
    Key {
        /// With dots, as in `model.width` or `constraints.0.radius`.
        key: String,
        /// What is wrong, in full.
        message: String,
    },
    /// The same for a function's argument, or a field of its options.
    #[error("{message}")]
    Argument {
        /// Its name.
        name: String,
        /// What is wrong, in full.
        message: String,
    },
    /// There is no key, method, preset or the like of this name.
    #[error("{message}")]
    Unknown {
        /// The name as it was given.
        name: String,
        /// What is wrong, with the names that there are.
        message: String,
    },
    /// A file or folder is missing, damaged or unfit.
    #[error("{message}")]
    File {
        /// Its path.
        path: PathBuf,
        /// What is wrong, in full.
        message: String,
    },
    /// No point satisfies the constraints.
    #[error("the feasible set is empty: {0}")]
    EmptySet(String),
    /// The iterates stopped being finite.
    #[error("diverged: {0}")]
    Diverged(String),
    /// A file could not be written.
    #[error("cannot write {}: {source}", path.display())]
    Write {
        /// The file.
        path: PathBuf,
        /// What the system said.
        source: std::io::Error,
    },
    /// A GPU was lost, or ran out of memory.
    #[error("the GPU failed: {0}. Try <device> cpu or, if memory ran out, a smaller batch")]
    Device(String),
    /// The work was stopped on request, after saving whatever can be continued.
    #[error("interrupted")]
    Interrupted,
    /// The input was good, but the work could not be done.
    #[error("{0}")]
    Failed(String),
}

impl Error {
    /// From now on, bad input gives [`Error::Key`], [`Error::Argument`], [`Error::Unknown`] and [`Error::File`],
    /// in the whole process. It must be asked for, because other programs match [`Error::Input`] for all of these.
    pub fn use_details() {
        IS_DETAILED.store(true, Ordering::Relaxed);
    }

    /// Whether the fault lies in what the user gave, and not in what happened afterwards.
    pub fn is_input(&self) -> bool {
        !matches!(self, Self::Diverged(_) | Self::Write { .. } | Self::Device(_) | Self::Interrupted | Self::Failed(_))
    }

    /// This error, or the plain one with its message.
    pub(crate) fn if_detailed(self) -> Self {
        if IS_DETAILED.load(Ordering::Relaxed) { self } else { Self::Input(self.to_string()) }
    }

    /// The message goes on from the key, which is an argument if it is written as in `<out>`.
    pub(crate) fn key(key: &str, cause: impl Display) -> Self {
        let message = format!("`{key}` {cause}");
        match key.strip_prefix('<').and_then(|rest| rest.strip_suffix('>')) {
            Some(name) => Self::Argument { name: name.into(), message }.if_detailed(),
            None => Self::Key { key: key.into(), message }.if_detailed(),
        }
    }

    pub(crate) fn file(path: &Path, cause: impl Display) -> Self {
        // A parser's message may run over several lines, and quote raw bytes.
        let cause = cause.to_string().replace(char::is_control, " ");
        let visible = |sign: char| if sign.is_control() { sign.escape_default().collect() } else { sign.to_string() };
        let name: String = path.to_string_lossy().chars().map(visible).collect();
        let message = format!("{name}: {}", cause.split_whitespace().join(" "));
        Self::File { path: path.into(), message }.if_detailed()
    }

    pub(crate) fn writing(path: &Path) -> impl Fn(std::io::Error) -> Self {
        |source| Self::Write { path: path.to_owned(), source }
    }
}

/// Says where a bad input was found.
pub(crate) trait Context: Sized {
    fn within(self, place: impl Display) -> Self;

    /// The file is at fault, unless something in it is.
    fn in_file(self, path: &Path) -> Self;

    /// Any key that is at fault lies under this one, and otherwise this one is at fault. The message stays.
    fn under_key(self, outer: &str) -> Self;
}

impl<T> Context for Result<T> {
    fn within(mut self, place: impl Display) -> Self {
        use Error::{Argument, EmptySet, File, Input, Key, Unknown};
        if let Err(Input(message) | EmptySet(message))
        | Err(Key { message, .. } | Argument { message, .. } | Unknown { message, .. } | File { message, .. }) =
            &mut self
        {
            *message = format!("{place}: {}", message.replace(char::is_control, " "));
        }
        self
    }

    fn in_file(self, path: &Path) -> Self {
        match self.within(path.display()) {
            Err(Error::Input(message)) => Err(Error::File { path: path.into(), message }.if_detailed()),
            other => other,
        }
    }

    fn under_key(self, outer: &str) -> Self {
        match self {
            Err(Error::Input(message)) => Err(Error::Key { key: outer.into(), message }.if_detailed()),
            Err(Error::Key { key, message }) => Err(Error::Key { key: format!("{outer}.{key}"), message }),
            other => other,
        }
    }
}

/// The first few items for a message, and how many more there are.
pub(crate) fn listed(items: impl IntoIterator<Item = impl Display>) -> String {
    const MOST_SHOWN: usize = 12;
    let mut items = items.into_iter();
    let text = items.by_ref().take(MOST_SHOWN).join(", ").replace(char::is_control, " ");
    match items.count() {
        0 => text,
        more => format!("{text} and {more} more"),
    }
}

/// As [`listed`], for names in backquotes.
pub(crate) fn quoted(names: impl IntoIterator<Item = impl Display>) -> String {
    listed(names.into_iter().map(|name| format!("`{name}`")))
}

/// Text as one word of a command in this system's shell.
pub(crate) fn shell_word(text: &str) -> String {
    let plain_signs = if cfg!(windows) { r"/._-\:" } else { "/._-" };
    match () {
        () if !text.is_empty() && text.chars().all(|sign| sign.is_alphanumeric() || plain_signs.contains(sign)) => {
            text.into()
        }
        // The only quotes that both cmd and PowerShell read.
        () if cfg!(windows) => format!(r#""{}""#, text.replace('"', r#""""#)),
        () => format!("'{}'", text.replace('\'', r"'\''")),
    }
}

/// Keeps the panics that `is_handled` accepts from being printed, for the rest of the process.
pub(crate) fn silence_panics(is_handled: fn(&PanicHookInfo) -> bool) {
    let earlier = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !is_handled(panic) {
            earlier(panic);
        }
    }));
}

/// Returns an [`Error::Input`] unless the condition holds. A comparison with NaN does not hold.
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::Error::Input(format!($($message)+)));
        }
    };
}

/// As `require!`, for [one key](Error::key).
macro_rules! require_key {
    ($key:expr, $condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::Error::key($key, format_args!($($message)+)));
        }
    };
}

/// As `require!`, for [one file](Error::file).
macro_rules! require_file {
    ($path:expr, $condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::Error::file($path, format_args!($($message)+)));
        }
    };
}

/// An [`Error::Input`], with a message as for `format!`.
macro_rules! invalid {
    ($($message:tt)+) => { $crate::Error::Input(format!($($message)+)) };
}

/// An [`Error::Failed`], likewise.
macro_rules! failed {
    ($($message:tt)+) => { $crate::Error::Failed(format!($($message)+)) };
}

pub(crate) use failed;
pub(crate) use invalid;
pub(crate) use require;
pub(crate) use require_file;
pub(crate) use require_key;
