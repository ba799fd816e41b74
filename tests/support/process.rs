//! A command in the background, most often the daemon.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::os::unix::process::ExitStatusExt;
use std::process::Child;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use super::wait::LIMIT;
use super::{Invocation, Output, wait_for};

/// Killed on drop. Its log is printed if the test is failing.
pub struct Process {
    child: Mutex<Child>,
    captured: TempDir,
    invocation: Invocation,
}

pub struct Response {
    pub status: u16,
    pub head: String,
    pub body: String,
}

impl Process {
    pub(super) fn spawn(mut invocation: Invocation) -> Self {
        // Files, because a full pipe would stall the process.
        let captured = TempDir::with_prefix("polyfk-output-").unwrap();
        let file = |name| File::create(captured.path().join(name)).unwrap();
        let command = invocation
            .command
            .stdout(file("stdout"))
            .stderr(file("stderr"));
        let child = command
            .spawn()
            .unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
        Self {
            child: Mutex::new(child),
            captured,
            invocation,
        }
    }

    pub fn pid(&self) -> u32 {
        self.child().id()
    }

    pub fn is_running(&self) -> bool {
        self.exit_code().is_none()
    }

    #[track_caller]
    pub fn signal(&self, signal: Signal) {
        assert!(self.is_running(), "the process has ended already");
        kill_process(Pid::from_child(&self.child()), signal).unwrap();
    }

    /// Waits for the process to end.
    #[track_caller]
    pub fn wait(&self) -> Output {
        let code = wait_for("the process to end", || {
            self.exit_code().ok_or_else(String::new)
        });
        Output {
            code,
            stdout: self.read("stdout"),
            stderr: self.log(),
        }
    }

    /// Sends SIGTERM, and asserts exit status 0.
    #[track_caller]
    pub fn stop(&self) -> Output {
        self.signal(Signal::TERM);
        self.wait().exits(0)
    }

    /// `kill -9`.
    #[track_caller]
    pub fn kill(&self) {
        self.signal(Signal::KILL);
        self.wait();
    }

    /// Stderr so far.
    pub fn log(&self) -> String {
        self.read("stderr")
    }

    /// Waits for a log line that has all the fragments, and returns it.
    #[track_caller]
    pub fn wait_for_log(&self, fragments: &[&str]) -> String {
        self.wait_while_running(&format!("a log line with {fragments:?}"), || {
            let log = self.log();
            let mut whole_lines = log
                .split_inclusive('\n')
                .filter(|line| line.ends_with('\n'));
            let line = whole_lines.find(|line| fragments.iter().all(|part| line.contains(part)));
            line.map(|line| line.trim_end().to_owned())
                .ok_or_else(String::new)
        })
    }

    /// Where the daemon serves HTTP, read from its log in either format.
    #[track_caller]
    pub fn address(&self) -> SocketAddr {
        let line = self.wait_for_log(&["listening", "address"]);
        let mut words = line.split([' ', '=', '"']);
        words
            .find_map(|word| word.parse().ok())
            .expect("no address in the log line")
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Response {
        http_get(self.address(), path).expect("the HTTP request failed")
    }

    /// The sum of the matching series, if there are any. `series` is a name, and may go on with some
    /// of the labels: `polyfk_pending_keys{state="failed"}`.
    #[track_caller]
    pub fn metric(&self, series: &str) -> Option<f64> {
        sum_of(&self.get("/metrics").body, series)
    }

    #[track_caller]
    pub fn wait_for_metric(&self, series: &str, expected: impl Into<f64>) {
        let (address, expected) = (self.address(), expected.into());
        self.wait_while_running(&format!("{series} to be {expected}"), || {
            let response = http_get(address, "/metrics").map_err(|error| error.to_string())?;
            match sum_of(&response.body, series) {
                Some(value) if value == expected => Ok(()),
                other => Err(format!("it is {other:?}")),
            }
        });
    }

    #[track_caller]
    pub fn wait_until_active(&self) {
        self.wait_for_metric("polyfk_active", 1);
    }

    /// Ready is active or standby.
    #[track_caller]
    pub fn wait_until_ready(&self) {
        let address = self.address();
        self.wait_while_running("/readyz", || match http_get(address, "/readyz") {
            Ok(response) if response.status == 200 => Ok(()),
            Ok(response) => Err(response.body),
            Err(error) => Err(error.to_string()),
        });
    }

    #[track_caller]
    fn wait_while_running<T>(&self, what: &str, mut probe: impl FnMut() -> Result<T, String>) -> T {
        let outcome = wait_for(what, || match (self.exit_code(), probe()) {
            (_, Ok(value)) => Ok(Ok(value)),
            (Some(code), Err(_)) => Ok(Err(code)),
            (None, Err(seen)) => Err(seen),
        });
        match outcome {
            Ok(value) => value,
            Err(code) => panic!("the process ended with status {code} during the wait for {what}"),
        }
    }

    fn exit_code(&self) -> Option<i32> {
        let status = self.child().try_wait().unwrap()?;
        status.code().or(status.signal().map(|signal| 128 + signal))
    }

    fn child(&self) -> MutexGuard<'_, Child> {
        self.child.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn read(&self, name: &str) -> String {
        let bytes = fs::read(self.captured.path().join(name)).unwrap_or_default();
        String::from_utf8_lossy(&bytes).into_owned()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child().kill();
        let _ = self.child().wait();
        if thread::panicking() {
            let args: Vec<_> = self.invocation.command.get_args().collect();
            eprintln!("--- log of {args:?} ---\n{}", self.log());
        }
    }
}

pub fn http_get(address: SocketAddr, path: &str) -> io::Result<Response> {
    let mut stream = TcpStream::connect(address)?;
    stream.set_read_timeout(Some(*LIMIT))?;
    // HTTP/1.0, so that the body is never chunked and ends with the connection.
    stream.write_all(format!("GET {path} HTTP/1.0\r\nHost: {address}\r\n\r\n").as_bytes())?;
    let mut text = String::new();
    stream.read_to_string(&mut text)?;
    let response = text.split_once("\r\n\r\n").and_then(|(head, body)| {
        let status = head.split(' ').nth(1)?.parse().ok()?;
        Some(Response {
            status,
            head: head.to_owned(),
            body: body.to_owned(),
        })
    });
    response.ok_or_else(|| io::Error::other(format!("not an HTTP response: {text:?}")))
}

fn sum_of(exposition: &str, series: &str) -> Option<f64> {
    fn parts(series: &str) -> (&str, Vec<&str>) {
        match series.split_once('{') {
            Some((name, labels)) => (name, labels.trim_end_matches("\"}").split("\",").collect()),
            None => (series, Vec::new()),
        }
    }
    let (name, labels) = parts(series);
    let values = exposition.lines().filter_map(|line| {
        let (series, value) = line.rsplit_once(' ')?;
        let (its_name, its_labels) = parts(series);
        let matches = its_name == name && labels.iter().all(|label| its_labels.contains(label));
        matches.then(|| value.parse::<f64>().unwrap())
    });
    values.reduce(|sum, value| sum + value)
}
