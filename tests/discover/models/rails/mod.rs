//! Rails, through its own `rails runner`.

use super::*;

const RAILS: &str = "APP_PATH = File.expand_path('config/application'); require 'rails/commands'";

const DATABASE: &str = "development:
  adapter: postgresql
  host: 127.0.0.1
  port: <%= ENV['DB_PORT'] %>
  username: postgres
  password: s3cret
  database: <%= ENV['DB_NAME'] %>";

/// Only eager loading finds these models, and the first one ends it.
const FILES: [(&str, &str); 2] = [
    (
        "app/models/broken.rb",
        "class Broken < ApplicationRecord; self.table_name = 'posts'
         has_many :likes, as: :likeable, dependent: :destroy; raise 's3cret'; end",
    ),
    (
        "app/models/sticker.rb",
        "class Sticker < ApplicationRecord; self.table_name = 'labels'
         has_many :likes, as: :likeable, dependent: :destroy_async; end",
    ),
];

/// An application with these models, if Rails is installed.
fn application(models: &str) -> Option<App> {
    let app = App::new("", "");
    let gems = "%w[railties activerecord pg paranoia].each { |name| gem name }";
    if !has(&app, "ruby", &["-e", gems]) {
        return None;
    }
    let home = &app.home;
    home.write("bin/rails", RAILS);
    home.write("config/application.rb", include_str!("application.rb"));
    home.write("config/environment.rb", "Rails.application.initialize!");
    home.write("config/initializers/blog.rb", models);
    home.write("config/database.yml", DATABASE);
    home.write("script.rb", script(&app, "rails"));
    Some(app)
}

#[test]
fn rows_that_rails_may_keep_are_reported() {
    let Some(app) = application(include_str!("awkward.rb")) else {
        return;
    };
    let runner = |code: &str| framework(&app, "ruby", &["bin/rails", "runner", code]);
    runner("migrate").run().exits(0);
    save_models(&app, runner("script.rb"));
    assert_eq!(
        adopt(&app).0,
        [
            "marks(markable_type, markable_id) report: Marked=markeds",
            "notes(notable_type, notable_id) delete: Single=singles Tagged=taggeds Whole=wholes",
            "notes(notable_type, notable_id) report: Badged=badgeds Crowded=crowdeds Latest=latests \
             Numbered=numbereds Numbered=numbereds Queried=querieds Signed=signeds",
        ]
    );
}

#[test]
fn the_printed_file_cleans_as_rails_destroys() {
    let Some(app) = application(include_str!("blog.rb")) else {
        return;
    };
    let home = &app.home;
    for (name, source) in FILES {
        home.write(name, source);
    }
    let runner = |code: &str| framework(&app, "ruby", &["bin/rails", "runner", code]);

    runner("migrate").run().exits(0);
    save_models(&app, runner("script.rb"));
    let (pairs, printed) = adopt(&app);
    assert_eq!(
        pairs,
        [
            "Remarks(commentable_type, commentable_id) delete: Page=pages Post=posts Topic=topics",
            "Remarks(commentable_type, commentable_id) set_null: Legacy::Post=wp_entries",
            "Remarks(commentable_type, commentable_id) report: Invoice=invoices",
            "attachments(record_type, record_id) delete: Photo=photos",
            "attachments(record_type, record_id) delete: Post=posts",
            "attachments(record_type, record_id) report: Invoice=invoices",
            "drafts(, comment_id) delete: =Remarks",
            "flags(flaggable_type, flaggable_id) report: Photo=photos",
            "labellings(, comment_id) delete: =Remarks",
            "likes(likeable_type, likeable_id) delete: Comment=Remarks",
            "likes(likeable_type, likeable_id) delete: Sticker=labels",
            "likes(likeable_type, likeable_id) report: Invoice=invoices",
            "notes(notable_type, notable_id) delete: Topic=topics",
            "notes(notable_type, notable_id) update: Post=posts Topic=topics; set deleted_at = now(), updated_at = now()",
        ],
        "{printed}"
    );
    for note in [
        "Skipped broken.rb: reading it raised RuntimeError",
        "Skipped Report: it is in another database",
    ] {
        assert!(printed.contains(note), "{note} in {printed}");
    }
    assert_eq!(found_offline(home), pairs);

    runner("fill").run().exits(0);
    ends_like_the_framework(
        &app,
        runner("delete"),
        r#"DELETE FROM posts WHERE id IN (1, 3);
           DELETE FROM wp_entries WHERE "ID" = 1;
           DELETE FROM pages;
           DELETE FROM photos WHERE id::text LIKE 'a%';
           DELETE FROM invoices;
           UPDATE topics SET deleted_at = now() WHERE id = 1;
           DELETE FROM topics WHERE id = 2"#,
    );
    assert_eq!(app.count(r#""Remarks""#), 10);
}
