//! Ends a command at once on SIGINT or SIGTERM.
//!
//! The default action cannot be relied on: a container's first process has none, and a shell starts
//! its background jobs with SIGINT ignored. A thread of its own waits for the signals, because the
//! command's thread may be parsing sources or writing to a full pipe. Ending without warning is
//! safe, since the server rolls back the transaction that is open.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc;
use std::time::Duration;
use std::{process, thread};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use signal_hook::low_level;

/// How long the last log line may take. Nobody may be reading stderr.
const LAST_WORDS: Duration = Duration::from_millis(200);

static DEFERRED: AtomicBool = AtomicBool::new(false);

/// From now on, either signal ends the process.
pub fn watch() -> io::Result<()> {
    let mut signals = Signals::new([SIGINT, SIGTERM])?;
    thread::Builder::new().spawn(move || {
        for signal in &mut signals {
            if !DEFERRED.load(Ordering::SeqCst) {
                end(signal);
            }
        }
    })?;
    Ok(())
}

/// Leaves the signals to the caller's own handlers, for a step that must be taken back properly.
pub fn defer() -> Deferred {
    DEFERRED.store(true, Ordering::SeqCst);
    Deferred(())
}

#[must_use = "signals end the process again once this is dropped"]
pub struct Deferred(());

impl Drop for Deferred {
    fn drop(&mut self) {
        DEFERRED.store(false, Ordering::SeqCst);
    }
}

fn end(signal: i32) -> ! {
    let (said, heard) = mpsc::channel();
    let _ = thread::Builder::new().spawn(move || {
        let signal = low_level::signal_name(signal);
        tracing::warn!(signal, "interrupted before the command had finished");
        said.send(())
    });
    let _ = heard.recv_timeout(LAST_WORDS);
    // A shell stops its script only if the signal itself ended the command. Process 1 cannot end
    // that way, so it exits with the status that a shell would report.
    if process::id() != 1 {
        let _ = low_level::emulate_default_handler(signal);
    }
    low_level::exit(128 + signal)
}
