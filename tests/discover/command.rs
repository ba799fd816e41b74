//! Options, errors and the comparison with an existing configuration.

use super::{comments, database, discover, summary, tables};
use crate::support::Home;

const POSTS_ONLY: &str = r#"
[[association]]
table = "COMMENTS"
type_column = "commentable_type"
id_column = "commentable_id"
on_delete = "delete"
targets = [{ type = ["Post", "Article"], table = "posts" }]
"#;

#[test]
fn missing_lists_only_the_new_pairs_and_types() {
    let app = database(&(tables("posts photos") + &comments("('Post', 1)")));
    app.configure(POSTS_ONLY);
    let missing = |options: &[&str]| {
        let args = [&["discover", "--missing"], options].concat();
        app.run(&args).exits(0)
    };
    missing(&[]).mentions(&["has every pair and type"]);

    app.execute(
        "INSERT INTO comments (commentable_type, commentable_id) VALUES ('Photo', 1);
         CREATE TABLE likes (likeable_type text NOT NULL, likeable_id int NOT NULL);
         INSERT INTO likes VALUES ('Post', 1)",
    );
    assert_eq!(
        summary(&missing(&["--json"])),
        [
            "comments(commentable_type, commentable_id) delete: Photo=photos",
            "likes(likeable_type, likeable_id) delete: Post=posts",
        ]
    );

    app.configure(&format!("{POSTS_ONLY}\n{}", missing(&[]).stdout));
    let rest = missing(&[]).mentions(&["Add to the targets of comments.commentable_id", "Photo"]);
    assert!(!rest.stdout.contains("likes"), "{rest}");
}

#[test]
fn the_file_that_the_shell_has_just_emptied_is_not_read() {
    let app = database(&(tables("posts") + &comments("('Post', 1)")));
    app.home.write("polyfk.toml", "");
    discover(&app, &[]).mentions(&["[[association]]"]);
}

#[test]
fn a_named_configuration_gives_the_database() {
    let app = database(&(tables("posts") + &comments("('Post', 1)")));
    let output = app.run(&["discover", "--config", "polyfk.toml"]);
    output.exits(0).mentions(&["[[association]]"]);
}

#[test]
fn progress_goes_to_stderr_and_finding_nothing_is_fine() {
    let output = discover(&database(&tables("posts")), &[]);
    assert!(
        output.stdout.contains("found no polymorphic association"),
        "{output}"
    );
    assert!(output.stderr.contains("sampling tables"), "{output}");
}

#[test]
fn bad_usage_names_the_fix() {
    let home = Home::new();
    home.write("docs/notes.txt", "");
    home.write("src/A.java", "class A {}");
    let cases: [(&[&str], &str); 8] = [
        (&["--hibernate", "nowhere"], "cannot read nowhere"),
        (
            &["--hibernate", "docs"],
            "docs has no .java or .hbm.xml file",
        ),
        (
            &["--hibernate", "src", "--hibernate", "docs"],
            "docs has no .java",
        ),
        (&["--url", ""], "--url is empty"),
        (&["--naming", "spring"], "--hibernate"),
        (&["--sample-rows", "0"], "--sample-rows"),
        (&["--sample-timeout", "0s"], "from 1ms to 1h"),
        (&["--missing"], "polyfk.toml"),
    ];
    for (options, message) in cases {
        let output = home.polyfk(&[&["discover"], options].concat()).run();
        assert_eq!(output.exits(2).mentions(&[message]).stdout, "");
    }
}
