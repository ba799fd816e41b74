//! Django, through its own `manage.py shell`.

use super::*;

const PYTHON: &str = "/usr/bin/python3";

/// A project with these models, if Django is installed.
fn project(models: &str) -> Option<App> {
    let app = App::new("", "");
    app.home.write("manage.py", include_str!("project.py"));
    app.home.write("blog/__init__.py", "");
    app.home.write("blog/models.py", models);
    has(&app, PYTHON, &["-c", "import django, psycopg2"]).then_some(app)
}

#[test]
fn rows_that_django_keeps_are_reported() {
    let Some(app) = project(include_str!("awkward.py")) else {
        return;
    };
    let args = ["manage.py", "shell", "-c", &script(&app, "django")];
    save_models(&app, framework(&app, PYTHON, &args));
    assert_eq!(
        found_offline(&app.home),
        [
            "blog_entry(content_type_id, object_id) report: blog.post=blog_post",
            "blog_like(content_type_id, object_id) delete: blog.post=blog_post",
            "blog_note(content_type_id, object_id) report: blog.post=blog_post",
        ]
    );
}

#[test]
fn the_printed_file_cleans_as_django_deletes() {
    let Some(app) = project(include_str!("blog.py")) else {
        return;
    };
    let manage = |args: &[&str]| framework(&app, PYTHON, &[&["manage.py"], args].concat());
    let call = |name: &str| {
        manage(&[
            "shell",
            "-c",
            &format!("import blog.models as m; m.{name}()"),
        ])
    };

    // The script needs no database, and runs both from standard input and as a command.
    let file = app.home.write("script.py", script(&app, "django"));
    let mut piped = manage(&["shell"]).env("DB_NAME", "s3cret");
    piped.command.stdin(std::fs::File::open(file).unwrap());
    let piped = piped.run().exits(0).stdout;
    manage(&["migrate", "--run-syncdb"]).run().exits(0);
    save_models(&app, manage(&["shell", "-c", &script(&app, "django")]));
    let saved = std::fs::read_to_string(app.home.path().join("models.json"));
    assert_eq!(saved.unwrap(), piped);

    let (pairs, printed) = adopt(&app);
    let (reports, cleans): (Vec<_>, Vec<_>) = pairs.iter().partition(|p| p.contains(" report:"));
    assert_eq!(
        cleans,
        [
            "Remarks(content_type_id, object_id) delete: blog.photo=blog_photo blog.poll=blog_poll blog.post=wp_entries",
            "blog_draft(, comment_id) delete: =Remarks",
            "blog_like(content_type_id, object_id) delete: blog.comment=Remarks blog.review=blog_review",
            "blog_pin(kind, Number) delete: blog.featured=wp_entries blog.poll=blog_poll blog.post=wp_entries",
        ],
        "{printed}"
    );
    assert!(matches!(reports[..], [only] if only.starts_with("blog_audit")));
    for note in [
        "Skipped blog.Legacy: it is unmanaged",
        "Skipped blog.Report: it is in another database",
        "PROTECT",
        "[targets]",
    ] {
        assert!(printed.contains(note), "{note} in {printed}");
    }

    call("fill").run().exits(0);
    let missing = discover(&app, &["--missing", "--models", "models.json"]);
    missing.mentions(&[r#"django_model = "blog.invoice""#, "0 of 2 sampled ids"]);
    ends_like_the_framework(
        &app,
        call("delete"),
        "DELETE FROM blog_photo WHERE uuid = '00000000-0000-0000-0000-00000000000a';
         DELETE FROM blog_poll WHERE post_ptr_id = 5;
         DELETE FROM wp_entries WHERE id IN (1, 3, 5);
         DELETE FROM blog_invoice WHERE id = 1",
    );
    assert_eq!(app.count(r#""Remarks""#), 12);
}
