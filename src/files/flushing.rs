//! Flushing a file to the disk, as far as its file system can.

use std::fs::File;
use std::io;

/// Network and FUSE volumes may refuse, above all on macOS, where `sync_all` asks for the drive's own cache to be
/// emptied. That is no failure.
#[cfg(unix)]
pub(crate) fn flush(file: &File) -> io::Result<()> {
    use rustix::io::Errno;

    let refusals = [Errno::NOTSUP, Errno::OPNOTSUPP, Errno::INVAL, Errno::NOTTY, Errno::NOSYS];
    let is_refusal = |cause: &io::Error| Errno::from_io_error(cause).is_some_and(|code| refusals.contains(&code));
    match file.sync_all() {
        Err(cause) if is_refusal(&cause) => match rustix::fs::fsync(file) {
            Err(code) if !refusals.contains(&code) => Err(code.into()),
            _ => Ok(()),
        },
        outcome => outcome,
    }
}

/// Network and virtual drives may refuse. That is no failure.
#[cfg(windows)]
pub(crate) fn flush(file: &File) -> io::Result<()> {
    const INVALID_FUNCTION: i32 = 1;
    const NOT_SUPPORTED: i32 = 50;
    match file.sync_all() {
        Err(cause) if matches!(cause.raw_os_error(), Some(INVALID_FUNCTION | NOT_SUPPORTED)) => Ok(()),
        outcome => outcome,
    }
}
