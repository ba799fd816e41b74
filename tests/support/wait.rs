//! Waiting on conditions.

use std::sync::LazyLock;
use std::time::{Duration, Instant};
use std::{env, thread};

/// How long any one wait may last. Only a failing test should ever reach it.
pub static LIMIT: LazyLock<Duration> = LazyLock::new(|| {
    let seconds = env::var("POLYFK_TEST_TIMEOUT").map_or(120, |text| {
        text.parse()
            .expect("POLYFK_TEST_TIMEOUT is a number of seconds")
    });
    Duration::from_secs(seconds)
});

/// Polls until `probe` gives a value. Its last error says what was seen instead.
#[track_caller]
pub fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Result<T, String>) -> T {
    let deadline = Instant::now() + *LIMIT;
    let mut pause = Duration::from_millis(5);
    loop {
        match probe() {
            Ok(value) => return value,
            Err(seen) => assert!(
                Instant::now() < deadline,
                "gave up waiting for {what}\n{seen}"
            ),
        }
        thread::sleep(pause);
        pause = (pause * 3 / 2).min(Duration::from_millis(200));
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    wait_for(what, || condition().then_some(()).ok_or_else(String::new));
}
