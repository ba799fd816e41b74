//! Laravel's Eloquent, without the rest of the framework.

use super::*;

/// Nothing loads the first class, and the second one must not be loaded.
const FILES: [(&str, &str); 2] = [
    (
        "app/Models/Video.php",
        r"<?php namespace App\Models;
          use App\Models\Record as Base;
          class Video extends Base {
              public function tags() { return $this->morphToMany(Tag::class, 'taggable'); }
              public function likes() { return $this->morphMany(Like::class, 'likeable'); }
              public function reactions() { return $this->morphMany(Reaction::class, 'subject'); }
          }",
    ),
    (
        "app/Failure.php",
        "<?php namespace App; touch('called');\nclass Failure extends \\Exception {}",
    ),
];

/// An application with these models, if Eloquent is installed.
fn application(models: &str) -> Option<App> {
    let app = App::new("", "");
    let needs =
        "require 'Illuminate/Database/autoload.php'; require 'Illuminate/Events/autoload.php';
                 exit(extension_loaded('pdo_pgsql') ? 0 : 1);";
    if !has(&app, "php", &["-r", needs]) {
        return None;
    }
    let home = &app.home;
    home.write("artisan", include_str!("artisan.php"));
    home.write("blog.php", models);
    home.write("script.php", script(&app, "laravel"));
    Some(app)
}

fn short(pair: &str) -> String {
    pair.replace(r"App\Models\", "").replace("=app_", "=")
}

#[test]
fn rows_that_laravel_may_keep_are_reported_or_left_out() {
    let Some(app) = application(include_str!("awkward.php")) else {
        return;
    };
    let execute = |code: &str| framework(&app, "php", &["artisan", code]);
    execute(r"App\Models\migrate();").run().exits(0);
    save_models(&app, execute("require 'script.php';"));
    assert!(!app.home.path().join("called").exists());
    let (pairs, printed) = adopt(&app);
    assert_eq!(
        Vec::from_iter(pairs.iter().map(|pair| short(pair))),
        [
            "app_flags(subject_type, subject_id) report: Post=posts",
            "app_likes(subject_type, subject_id) delete: Overrider=overriders",
            "app_likes(subject_type, subject_id) delete: Narrower=narrowers",
            "app_likes(subject_type, subject_id) report: Latest=latests Local=locals Mover=movers Scoper=scopers Signed=signeds",
            "app_locks(subject_type, subject_id) report: Post=posts",
            "app_notes(subject_type, subject_id) delete: Post=posts",
            "app_purchases(subject_type, subject_id) report: Post=posts",
        ],
        "{printed}"
    );
    for condition in ["name = 'spam'", r#"where = "deleted_at IS NULL""#] {
        assert!(printed.contains(condition), "{condition} in {printed}");
    }
}

#[test]
fn the_printed_file_cleans_as_laravel_deletes() {
    let Some(app) = application(include_str!("blog.php")) else {
        return;
    };
    let home = &app.home;
    for (name, source) in FILES {
        home.write(name, source);
    }
    let execute = |code: &str| framework(&app, "php", &["artisan", code]);

    execute(r"App\Models\migrate();").run().exits(0);
    save_models(&app, execute(&script(&app, "laravel")));
    let typed_in = found_offline(home);
    save_models(&app, execute("require 'script.php';"));
    assert_eq!(found_offline(home), typed_in);
    assert!(!home.path().join("called").exists());

    let (pairs, printed) = adopt(&app);
    assert_eq!(
        Vec::from_iter(pairs.iter().map(|pair| short(pair))),
        [
            "app_drafts(, comment_id) delete: =remarks",
            "app_images(kind, ref) delete: photo=photos",
            "app_images(kind, ref) delete: Article=wp_entries post=wp_entries",
            "app_likes(likeable_type, likeable_id) delete: Comment=remarks",
            "app_likes(likeable_type, likeable_id) report: Video=videos",
            "app_notes(notable_type, notable_id) update: Article=wp_entries post=wp_entries; set deleted_at = now(), updated_at = now()",
            "app_payments(payable_type, payable_id) report: Article=wp_entries post=wp_entries",
            "app_reactions(subject_type, subject_id) delete: Video=videos",
            "app_remarks(commentable_type, commentable_id) delete: Article=wp_entries Page=pages Topic=topics post=wp_entries",
            "app_remarks(commentable_type, commentable_id) report: Invoice=invoices",
            "app_taggables(taggable_type, taggable_id) delete: Article=wp_entries post=wp_entries",
            "app_taggables(taggable_type, taggable_id) delete: Video=videos",
        ],
        "{printed}"
    );
    for note in [
        r"Skipped App\Models\Eager: reading it raised",
        r"Skipped App\Models\Invoice::liked: it may do more",
        r"Skipped App\Models\Invoice::logged: it may do more",
        r"Skipped App\Models\Report: it is in another database",
    ] {
        assert!(printed.contains(note), "{note} in {printed}");
    }

    execute(r"App\Models\fill();").run().exits(0);
    ends_like_the_framework(
        &app,
        execute(r"App\Models\delete();"),
        "DELETE FROM app_wp_entries WHERE id IN (1, 3);
         DELETE FROM app_photos WHERE uuid::text LIKE 'a%';
         UPDATE app_topics SET deleted_at = now() WHERE id = 1;
         UPDATE app_pages SET deleted_at = now() WHERE id = 1;
         DELETE FROM app_pages WHERE id = 2;
         DELETE FROM app_invoices",
    );
    assert_eq!(app.count("app_remarks"), 4);
}
