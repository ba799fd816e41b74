//! Running the `polyfk` binary, cut off from the developer's own settings.

use std::ffi::OsStr;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::{env, fmt, fs};

use tempfile::TempDir;

use super::Process;

/// A directory that is the home and the working directory of the commands made from it.
pub struct Home(Arc<TempDir>);

impl Home {
    pub fn new() -> Self {
        Self(Arc::new(TempDir::with_prefix("polyfk-home-").unwrap()))
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    /// Writes a file with mode 0600, and the directories above it.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, content).unwrap();
        fs::set_permissions(&path, fs::Permissions::from_mode(0o600)).unwrap();
        path
    }

    pub fn polyfk(&self, args: &[&str]) -> Invocation {
        self.program(env!("CARGO_BIN_EXE_polyfk"), args)
    }

    pub fn program(&self, program: impl AsRef<OsStr>, args: &[&str]) -> Invocation {
        let mut command = Command::new(program);
        for (name, _) in env::vars_os() {
            let text = name.to_string_lossy();
            if text.starts_with("PG")
                || text.starts_with("POLYFK_")
                || ["DATABASE_URL", "RUST_LOG", "NO_COLOR"].contains(&&*text)
            {
                command.env_remove(&name);
            }
        }
        command
            .args(args)
            .env("HOME", self.path())
            // Else a command with no URL would find the developer's own server by its socket.
            .env("PGHOST", self.path())
            .current_dir(self.path())
            .stdin(Stdio::null());
        Invocation {
            command,
            _home: Arc::clone(&self.0),
        }
    }
}

pub struct Invocation {
    pub command: Command,
    _home: Arc<TempDir>,
}

impl Invocation {
    pub fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.command.env(name, value);
        self
    }

    /// Runs to the end.
    #[track_caller]
    pub fn run(self) -> Output {
        self.spawn().wait()
    }

    /// Starts in the background, and waits for nothing.
    pub fn spawn(self) -> Process {
        Process::spawn(self)
    }

    /// Starts a daemon, and waits until it is the active instance.
    #[track_caller]
    pub fn start(self) -> Process {
        let daemon = self.spawn();
        daemon.wait_until_active();
        daemon
    }
}

pub struct Output {
    /// 128 plus the signal's number, if one ended the process.
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert!(self.code == code, "expected exit status {code}, got {self}");
        self
    }

    /// Asserts that each fragment is in stdout or stderr.
    #[track_caller]
    pub fn mentions(self, fragments: &[&str]) -> Self {
        for fragment in fragments {
            assert!(self.contains(fragment), "expected {fragment:?}, got {self}");
        }
        self
    }

    pub fn contains(&self, fragment: &str) -> bool {
        self.stdout.contains(fragment) || self.stderr.contains(fragment)
    }

    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        match serde_json::from_str(&self.stdout) {
            Ok(value) => value,
            Err(error) => panic!("stdout is not JSON ({error}), with {self}"),
        }
    }
}

impl fmt::Display for Output {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            code,
            stdout,
            stderr,
        } = self;
        write!(
            f,
            "exit status {code}\n--- stdout ---\n{stdout}--- stderr ---\n{stderr}"
        )
    }
}
