//! Commands end on a signal even where they start with it ignored, as a shell's background job does.
//! A container's first process is in the same position: only a handler hears the signal.

use std::net::TcpListener;

use crate::support::*;

fn ignoring_signals(home: &Home, args: &[&str]) -> Invocation {
    let script = r#"trap '' INT TERM; exec "$0" "$@""#;
    home.program(
        "sh",
        &[&["-c", script, env!("CARGO_BIN_EXE_polyfk")], args].concat(),
    )
}

#[test]
fn every_command_ends_while_the_server_is_silent() {
    let home = Home::new();
    home.write("polyfk.toml", super::ASSOCIATIONS);
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    silent.set_nonblocking(true).unwrap();
    let url = format!("postgres://me@{}/app", silent.local_addr().unwrap());
    for command in [
        "sweep",
        "undo --since 1h",
        "retry",
        "discover",
        "journal",
        "check",
        "teardown",
        "setup",
        "status",
    ] {
        for (signal, status) in [(Signal::INT, 130), (Signal::TERM, 143)] {
            let args: Vec<_> = command.split(' ').collect();
            let process = ignoring_signals(&home, &args)
                .env("DATABASE_URL", &url)
                .env("POLYFK_DATABASE__TIMEOUT", "1h")
                .spawn();
            let _link = wait_for("a connection", || {
                silent.accept().map_err(|error| error.to_string())
            });
            process.signal(signal);
            process.wait().exits(status);
        }
    }
}

#[test]
fn a_sweep_ends_in_the_middle_of_a_statement() {
    let app = library::with(3);
    app.configure(library::TAGS);
    app.execute("DELETE FROM book");
    let gate = Gate::close(&app, "BEFORE DELETE ON tag FOR EACH ROW");
    let sweep = ignoring_signals(&app.home, &["sweep"]).spawn();
    gate.wait_until_reached(&app);
    sweep.signal(Signal::INT);
    sweep.wait().exits(130);
    gate.open();
    app.wait_for_count("pg_stat_activity WHERE application_name LIKE 'polyfk%'", 0);
    assert_eq!(app.count("tag WHERE type = 'Book'"), 3);
}
