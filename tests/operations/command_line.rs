use std::fs::File;
use std::io;
use std::process::Stdio;

use super::Offline;
use crate::support::{Home, tool};

const COMMANDS: [&str; 12] = [
    "run",
    "check",
    "setup",
    "teardown",
    "sweep",
    "status",
    "retry",
    "journal",
    "undo",
    "discover",
    "health",
    "completions",
];

fn closed_pipe() -> Stdio {
    let (reader, writer) = io::pipe().unwrap();
    drop(reader);
    writer.into()
}

#[test]
fn every_command_is_listed_and_has_examples() {
    let home = Home::new();
    let help = home.polyfk(&["--help"]).run().exits(0);
    let help = help.mentions(&["Examples:", "Exit status:", "POLYFK_CONFIG"]);
    for command in COMMANDS {
        assert!(help.stdout.contains(&format!("\n  {command} ")), "{help}");
        let own = home.polyfk(&[command, "--help"]).run().exits(0);
        own.mentions(&["Example", &format!("polyfk {command}"), "--config"]);
    }
}

#[test]
fn the_version_is_the_packages() {
    let output = Home::new().polyfk(&["--version"]).run().exits(0);
    let expected = concat!("polyfk ", env!("CARGO_PKG_VERSION"), "\n");
    assert_eq!(output.stdout, expected);
}

#[test]
fn bad_usage_exits_with_2_and_leaves_stdout_empty() {
    for (args, hint) in [
        (&[][..], "Usage:"),
        (&["swep"], "'sweep'"),
        (&["completions", "csh"], "bash"),
    ] {
        let output = Home::new().polyfk(args).run().exits(2).mentions(&[hint]);
        assert_eq!(output.stdout, "");
    }
}

#[test]
fn the_option_names_the_file_before_the_variable_and_the_default() {
    let home = Home::new();
    let run = |args: &[&str]| home.polyfk(args).env("POLYFK_CONFIG", "variable.toml");
    let names = |command: crate::support::Invocation, file| {
        command.run().exits(2).mentions(&[file, "help:"]);
    };
    names(home.polyfk(&["run"]), "polyfk.toml");
    names(run(&["run"]), "variable.toml");
    names(run(&["run", "--config", "option.toml"]), "option.toml");
    names(run(&["--config", "option.toml", "run"]), "option.toml");
}

#[test]
fn completions_are_printed_for_each_shell() {
    for shell in ["bash", "zsh", "fish", "powershell", "elvish"] {
        let script = Home::new().polyfk(&["completions", shell]).run().exits(0);
        script.mentions(&COMMANDS).mentions(&["dry-run"]);
    }
}

#[test]
fn bash_completes_a_command() {
    let Some(bash) = tool("bash") else { return };
    let home = Home::new();
    let script = home.polyfk(&["completions", "bash"]).run().stdout;
    let press_tab = r#"COMP_WORDS=(polyfk swe) COMP_CWORD=1; _polyfk polyfk swe polyfk; echo "${COMPREPLY[*]}""#;
    home.write("tab.bash", format!("{script}\n{press_tab}"));
    let output = home.program(bash, &["tab.bash"]).run().exits(0);
    assert_eq!(output.stdout, "sweep\n");
}

#[test]
fn colour_needs_a_terminal_and_yields_to_no_color() {
    let Some(script) = tool("script") else { return };
    let home = Home::new();
    // Help, a problem on stdout, and a failure on stderr.
    for argument in ["--help", "check", "run"] {
        let on_terminal = |no_color| {
            let line = format!("\"$BINARY\" {argument}");
            let command = home.program(&script, &["-qc", &line, "/dev/null"]);
            let command = command.env("BINARY", env!("CARGO_BIN_EXE_polyfk"));
            let output = command.env("TERM", "xterm").env("NO_COLOR", no_color).run();
            output.mentions(&["help"])
        };
        assert!(on_terminal("").contains("\x1b["), "{argument}");
        assert!(!on_terminal("1").contains("\x1b"), "{argument}");
        assert!(!home.polyfk(&[argument]).run().contains("\x1b"));
    }
}

#[test]
fn a_closed_stdout_ends_quietly() {
    let app = super::demo();
    for args in [
        &["--help"][..],
        &["completions", "bash"],
        &["setup", "--print"],
        &["status"],
        &["status", "--json"],
        &["sweep", "--dry-run"],
        &["check"],
    ] {
        let mut invocation = app.polyfk(args);
        let output = invocation.command.stdout(closed_pipe()).output().unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(0), "{args:?}: {stderr}");
        assert!(!stderr.to_lowercase().contains("pipe"), "{stderr}");
    }
}

#[test]
fn a_closed_stderr_keeps_the_exit_status() {
    let offline = Offline::new();
    for format in ["text", "json"] {
        let mut invocation = offline.polyfk(&["sweep"]).env("POLYFK_LOG__FORMAT", format);
        let status = invocation.command.stderr(closed_pipe()).status().unwrap();
        assert_eq!(status.code(), Some(1), "{format}");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_is_a_failure() {
    let full = File::options().write(true).open("/dev/full").unwrap();
    let mut invocation = Home::new().polyfk(&["completions", "bash"]);
    let output = invocation.command.stdout(full).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains("No space left"));
}
