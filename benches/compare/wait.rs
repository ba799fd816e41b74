//! Waiting for work done elsewhere, without taking a core from it.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

pub const LIMIT: Duration = Duration::from_secs(300);

/// Pauses for a hundredth of the time gone since `started`. The end is then seen at most 1% late,
/// and the looks grow rarer the longer the work takes.
pub fn until(started: Instant, what: &str, mut done: impl FnMut() -> Result<bool>) -> Result<()> {
    while !done()? {
        let elapsed = started.elapsed();
        ensure!(elapsed < LIMIT, "waited {LIMIT:?} for {what}");
        thread::sleep((elapsed / 100).max(Duration::from_millis(2)));
    }
    Ok(())
}
