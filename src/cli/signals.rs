//! Turning the system's requests to end into a flag, so that a run can save first.
//!
//! Where a handler cannot be set, the request ends the process, which a run survives too.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

/// The status of a command that was stopped on request.
pub(super) const INTERRUPTED: u8 = 130;

/// From now on Ctrl-C and SIGTERM set `stop`, and a second Ctrl-C ends the process.
#[cfg(unix)]
pub(super) fn catch(stop: Arc<AtomicBool>) {
    use signal_hook::consts::{SIGINT, SIGTERM};
    use signal_hook::flag;

    let impatient = Arc::new(AtomicBool::new(false));
    let _ = flag::register_conditional_shutdown(SIGINT, INTERRUPTED.into(), impatient.clone());
    for (signal, flag) in [(SIGINT, &impatient), (SIGINT, &stop), (SIGTERM, &stop)] {
        let _ = flag::register(signal, flag.clone());
    }
}

/// From now on Ctrl-C, Ctrl-Break and closing the console set `stop`, and a second Ctrl-C ends the process.
#[cfg(windows)]
pub(super) fn catch(stop: Arc<AtomicBool>) {
    let _ = listen_to_console(stop);
}

#[cfg(windows)]
fn listen_to_console(stop: Arc<AtomicBool>) -> std::io::Result<()> {
    use std::sync::atomic::Ordering;
    use std::task::{Context, Poll};

    use tokio::signal::windows::{ctrl_break, ctrl_c, ctrl_close};

    let runtime = tokio::runtime::Builder::new_current_thread().build()?;
    let mut interrupts = ctrl_c()?;
    let mut breaks = ctrl_break()?;
    let mut closings = ctrl_close()?;
    let mut is_impatient = false;
    let listen = move |context: &mut Context| {
        while interrupts.poll_recv(context).is_ready() {
            if std::mem::replace(&mut is_impatient, true) {
                std::process::exit(INTERRUPTED.into());
            }
            stop.store(true, Ordering::Relaxed);
        }
        if breaks.poll_recv(context).is_ready() || closings.poll_recv(context).is_ready() {
            stop.store(true, Ordering::Relaxed);
        }
        Poll::<()>::Pending
    };
    std::thread::spawn(move || runtime.block_on(std::future::poll_fn(listen)));
    Ok(())
}
