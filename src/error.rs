//! What can go wrong.

use std::fmt::Display;
use std::panic::PanicHookInfo;
use std::path::{Path, PathBuf};

/// The result of anything in this crate that can fail.
pub type Result<T> = std::result::Result<T, Error>;

/// A failure, with a message that names its cause and, where there is one, the fix.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file, key or argument is wrong.
    #[error("{0}")]
    Input(String),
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
    #[error("the GPU failed: {0}. Try --device cpu or, if memory ran out, a smaller batch")]
    Device(String),
    /// The work was stopped on request, after saving whatever can be continued.
    #[error("interrupted")]
    Interrupted,
    /// The input was good, but the work could not be done.
    #[error("{0}")]
    Failed(String),
}

impl Error {
    /// Whether the fault lies in what the user gave, and not in what happened afterwards.
    pub fn is_input(&self) -> bool {
        matches!(self, Self::Input(_) | Self::EmptySet(_))
    }

    pub(crate) fn file(path: &Path, cause: impl Display) -> Self {
        // A parser's message may run over several lines, and quote raw bytes.
        let cause = cause.to_string().replace(char::is_control, " ");
        Self::Input(format!("{}: {}", path.display(), cause.split_whitespace().collect::<Vec<_>>().join(" ")))
    }

    pub(crate) fn writing(path: &Path) -> impl Fn(std::io::Error) -> Self {
        |source| Self::Write { path: path.to_owned(), source }
    }

    /// Says where a bad input was found.
    pub(crate) fn within(self, place: impl Display) -> Self {
        match self {
            Self::Input(cause) => Self::Input(format!("{place}: {}", cause.replace(char::is_control, " "))),
            Self::EmptySet(cause) => Self::EmptySet(format!("{place}: {cause}")),
            other => other,
        }
    }
}

/// The first few items for a message, and how many more there are.
pub(crate) fn listed(items: impl IntoIterator<Item = impl Display>) -> String {
    const MOST_SHOWN: usize = 12;
    let mut items = items.into_iter();
    let shown: Vec<String> = items.by_ref().take(MOST_SHOWN).map(|item| item.to_string()).collect();
    let text = shown.join(", ").replace(char::is_control, " ");
    match items.count() {
        0 => text,
        more => format!("{text} and {more} more"),
    }
}

/// As [`listed`], for names in backquotes.
pub(crate) fn quoted(names: impl IntoIterator<Item = impl Display>) -> String {
    listed(names.into_iter().map(|name| format!("`{name}`")))
}

/// Text as one word of a shell command.
pub(crate) fn shell_word(text: &str) -> String {
    let is_plain = !text.is_empty() && text.chars().all(|letter| letter.is_alphanumeric() || "/._-".contains(letter));
    if is_plain { text.into() } else { format!("'{}'", text.replace('\'', r"'\''")) }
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
pub(crate) use require;
