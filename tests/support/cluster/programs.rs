//! PostgreSQL's programs, the user they run as, and the data directory they start from.

use std::env;
use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::LazyLock;

use rustix::process::geteuid;
use tempfile::TempDir;

pub(super) const DATABASE: &str = "app";
const NOBODY: u32 = 65534;
const INITDB: &str =
    "--username=postgres --auth=trust --encoding=UTF8 --no-locale --no-sync --wal-segsize=1";

/// The directory of `initdb` and `postgres`.
pub static BIN: LazyLock<PathBuf> = LazyLock::new(|| {
    if let Some(directory) = env::var_os("POLYFK_TEST_PG_BIN") {
        return directory.into();
    }
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/postgres");
    succeed(&mut Command::new(script)).trim_end().into()
});

/// A data directory to copy, which is much quicker than `initdb`. Kept between runs.
pub(super) static TEMPLATE: LazyLock<PathBuf> = LazyLock::new(|| {
    let mut hasher = DefaultHasher::new();
    let version = succeed(server_command("postgres").arg("--version"));
    (&*BIN, version, INITDB, DATABASE).hash(&mut hasher);
    let cache = Path::new(env!("CARGO_TARGET_TMPDIR"));
    let template = cache.join(format!("cluster-{:x}", hasher.finish()));
    if !template.exists() {
        let scratch = server_directory();
        let data = scratch.path().join("data");
        succeed(server_command("initdb").args(INITDB.split(' ')).arg(&data));
        let sql = scratch.path().join("create.sql");
        fs::write(&sql, format!("CREATE DATABASE {DATABASE}\n")).unwrap();
        succeed(
            server_command("postgres")
                .args(["--single", "-F", "-D"])
                .args([data.as_path(), Path::new("postgres")])
                .stdin(File::open(sql).unwrap()),
        );
        fs::create_dir_all(cache).unwrap();
        let staged = TempDir::new_in(cache).unwrap();
        copy_tree(&data, &staged.path().join("data"), |_| ());
        // Losing the race to another test process is as good as winning it.
        let renamed = fs::rename(staged.path().join("data"), &template);
        assert!(template.exists(), "cannot keep the template: {renamed:?}");
    }
    template
});

/// Makes the command run as `nobody` if the tests run as root, which servers refuse.
pub fn unprivileged(command: &mut Command) -> &mut Command {
    if geteuid().is_root() {
        command.uid(NOBODY).gid(NOBODY);
    }
    command.current_dir("/")
}

/// A temporary directory that belongs to the user of [`unprivileged`] commands.
pub fn server_directory() -> TempDir {
    let directory = TempDir::with_prefix("polyfk-pg-").unwrap();
    give_to_server(directory.path());
    directory
}

pub(super) fn give_to_server(path: &Path) {
    if geteuid().is_root() {
        chown(path, Some(NOBODY), Some(NOBODY)).unwrap();
    }
}

pub(super) fn server_command(program: &str) -> Command {
    let mut command = Command::new(BIN.join(program));
    unprivileged(&mut command)
        .env_clear()
        .env("LC_ALL", "C")
        .stdin(Stdio::null());
    command
}

fn succeed(command: &mut Command) -> String {
    let output = command
        .output()
        .unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?} failed:\n{stderr}");
    String::from_utf8_lossy(&output.stdout).into_owned()
}

pub(super) fn copy_tree(from: &Path, to: &Path, adopt: fn(&Path)) {
    if from.is_dir() {
        fs::create_dir(to).unwrap();
        fs::set_permissions(to, fs::Permissions::from_mode(0o700)).unwrap();
        for entry in fs::read_dir(from).unwrap() {
            let entry = entry.unwrap();
            copy_tree(&entry.path(), &to.join(entry.file_name()), adopt);
        }
    } else {
        fs::copy(from, to).unwrap();
    }
    adopt(to);
}
