//! `--models` takes a script's output as a shell saves it, and refuses anything else by name.

use std::fs::File;

use super::*;

const FOUND: [&str; 1] = ["comments(commentable_type, commentable_id) delete: Café=cafes"];

fn output() -> String {
    document(&[model("Café", "cafes", &[has_comments("delete", json!({}))])])
}

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

#[test]
fn banners_and_encodings_make_no_difference() {
    let banner = "Psy Shell {v0.12} — \"x\"\r\n{\"level\":\"info\"}\r\n{ half\r\n\
                  >>> print({\"polyfk_models\": 1, \"models\": models})\r\n>>> ";
    let text = format!("{banner}{}\r\n=> {{}} }}\r\n", output());
    let marked = format!("\u{feff}{text}");
    let home = Home::new();
    for saved in [
        text.clone().into_bytes(),
        format!("\u{feff}{}", output()).into_bytes(),
        output().replace('{', "{\r\n  ").into_bytes(),
        [b"D\xe9marr\xe9\n", output().as_bytes()].concat(),
        (output().replace('{', "\x1b[1;39m{\x1b[0m\x1b[?25l") + "\x1b[").into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&text, u16::to_le_bytes),
        utf16(&text, u16::to_be_bytes),
    ] {
        home.write("models.json", saved);
        assert_eq!(found_offline(&home), FOUND);
    }
}

#[test]
fn a_dash_reads_standard_input() {
    let home = Home::new();
    let file = File::open(home.write("saved", output())).unwrap();
    let mut command = home.polyfk(&["discover", "--no-database", "--models", "-", "--json"]);
    command.command.stdin(file);
    assert_eq!(summary(&command.run().exits(0)), FOUND);
}

#[test]
fn anything_else_is_refused_with_its_cause() {
    let (home, whole) = (Home::new(), output());
    let refuses = |file: &str, cause: &str| {
        let output = home.polyfk(&["discover", "--models", file]).run().exits(2);
        assert!(output.stdout.is_empty() && !output.contains("s3cret"));
        output.mentions(&[file, cause, "--script"]);
    };
    for (saved, cause) in [
        ("\n".to_owned(), "is empty"),
        ("Traceback: s3cret".to_owned(), "not the output of a script"),
        (r#"{"models": []}"#.to_owned(), "not the output of a script"),
        (whole[..60].to_owned(), "ends in the middle"),
        (format!("{}\nKilled\n", &whole[..60]), "cut short"),
        (format!("{whole}\n{}", document(&[])), "several runs"),
        (format!("{whole}\n{}", &whole[..60]), "several runs"),
        (whole.replace(":1,", ":2,"), "another version of polyfk"),
        (whole.replace("\"key\"", "\"k\""), "missing field `key`"),
        (whole.replace("\"cafes\"", ""), "lacks the name of a table"),
        (
            whole.replace(":1,", &format!(":{}", "[".repeat(9999))),
            "damaged",
        ),
    ] {
        home.write("saved", saved);
        refuses("saved", cause);
    }
    refuses("nowhere", "cannot be read");
    refuses("/dev/zero", "32 MiB");
}

#[test]
fn a_script_needs_no_database_and_takes_no_other_option() {
    let home = Home::new();
    let run = |args: &[&str]| home.polyfk(&[&["discover"], args].concat()).run();
    run(&["--script", "rails"]).exits(0).mentions(&["runner"]);
    let unknown = run(&["--script", "phoenix"]);
    unknown.exits(2).mentions(&["django, rails, laravel"]);
    for other in [
        "--json",
        "--missing",
        "--models=m",
        "--url=u",
        "--hibernate=.",
    ] {
        let both = run(&["--script", "rails", other]);
        both.exits(2).mentions(&["cannot be used with"]);
    }
    let alone = run(&["--no-database"]);
    alone.exits(2).mentions(&["--models", "--hibernate"]);
}
