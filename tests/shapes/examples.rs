//! Each file in `config/`, as it is, on a schema like the one its framework makes.

use super::Case;
use crate::support::App;

/// `check` has nothing against the file, and it cleans what its comments say.
#[track_caller]
fn works(case: Case) {
    let app = App::new(case.schema, "");
    app.home.write("polyfk.toml", case.associations);
    let check = app
        .polyfk(&["check", "--json"])
        .env("DATABASE_URL", app.cluster.url());
    let report = check.run().exits(0).json();
    let mut problems = report["problems"].as_array().unwrap().iter();
    assert!(
        problems.all(|problem| problem["file"].is_null()),
        "{report:#}"
    );

    // The test's own settings take the place of the file's.
    let find = |header| case.associations.find(header);
    let first = find("\n[targets]").or(find("\n[[association]]")).unwrap();
    Case {
        associations: &case.associations[first..],
        ..case
    }
    .both_ways();
}

#[test]
fn every_example_is_tested() {
    let directory = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/config")).unwrap();
    for file in directory.map(|entry| entry.unwrap().file_name()) {
        let included = format!("config/{}\")", file.display());
        assert!(
            include_str!("examples.rs").contains(&included),
            "{file:?} has no test"
        );
    }
}

#[test]
fn the_annotated_example() {
    works(Case {
        schema: "
            CREATE TABLE string_property (id bigint PRIMARY KEY); INSERT INTO string_property VALUES (1);
            CREATE TABLE integer_property (id bigint PRIMARY KEY); INSERT INTO integer_property VALUES (1);
            CREATE TABLE property_holder (id bigint PRIMARY KEY, property_type varchar(255), property_id bigint);
            CREATE TABLE repository_properties (repository_id bigint NOT NULL, property_type varchar(255),
                                                property_id bigint NOT NULL);
            CREATE INDEX ON property_holder (property_type, property_id);
            CREATE INDEX ON repository_properties (property_type, property_id);
            INSERT INTO property_holder VALUES (1, 'S', 1), (2, 'I', 1);
            INSERT INTO repository_properties VALUES (9, 'S', 1), (9, 'I', 1)",
        associations: include_str!("../../config/polyfk.toml"),
        change: "DELETE FROM string_property",
        query: "TABLE property_holder UNION ALL TABLE repository_properties ORDER BY 1",
        rows: &["1|NULL|NULL", "2|I|1", "9|I|1"],
    });
}

#[test]
fn hibernate() {
    works(Case {
        schema: "
            CREATE TABLE payment (payment_id bigint PRIMARY KEY); INSERT INTO payment VALUES (1), (2);
            CREATE TABLE card_payment (payment_id bigint PRIMARY KEY REFERENCES payment);
            INSERT INTO card_payment VALUES (1);
            CREATE TABLE voucher (dtype varchar(31) NOT NULL, id bigint PRIMARY KEY, deleted bool NOT NULL);
            INSERT INTO voucher VALUES ('GiftVoucher', 1, false), ('StaffVoucher', 2, false);
            CREATE TABLE bus_ticket (id bigint PRIMARY KEY); INSERT INTO bus_ticket VALUES (1);
            CREATE TABLE train_ticket (id bigint PRIMARY KEY); INSERT INTO train_ticket VALUES (2);
            CREATE TABLE purchase (id bigint PRIMARY KEY, version int, payment_type varchar(255), payment_id bigint);
            CREATE TABLE wallet (id bigint PRIMARY KEY, version int); INSERT INTO wallet VALUES (9, 0);
            CREATE TABLE wallet_items (wallet_id bigint, items_order int CHECK (items_order >= 0),
                item_type varchar(255), item_id bigint NOT NULL, PRIMARY KEY (items_order, wallet_id));
            CREATE INDEX ON purchase (payment_type, payment_id); CREATE INDEX ON wallet_items (item_type, item_id);
            INSERT INTO purchase VALUES (1, 0, 'CARD', 1), (2, 0, 'CASH', 2),
                (3, 0, 'com.example.GiftVoucher', 1), (4, 0, 'com.example.StaffVoucher', 2);
            INSERT INTO wallet_items VALUES (9, 0, 'CARD', 1), (9, 1, 'TICKET', 2), (9, 2, 'TICKET', 1), (9, 3, 'CASH', 2)",
        associations: include_str!("../../config/hibernate.toml"),
        change: "DELETE FROM card_payment; DELETE FROM payment WHERE payment_id = 1;
                 UPDATE voucher SET deleted = true WHERE id = 1; DELETE FROM bus_ticket",
        query: "TABLE purchase UNION ALL TABLE wallet_items ORDER BY 1, 2",
        rows: &[
            "1|1|NULL|NULL",
            "2|0|CASH|2",
            "3|1|NULL|NULL",
            "4|0|com.example.StaffVoucher|2",
            "9|0|TICKET|2",
            "9|1|CASH|2",
        ],
    });
}

#[test]
fn rails() {
    works(Case {
        schema: "
            CREATE TABLE posts (id bigserial PRIMARY KEY); INSERT INTO posts VALUES (1), (2);
            CREATE TABLE admin_notices (id bigserial PRIMARY KEY); INSERT INTO admin_notices VALUES (1), (2);
            CREATE TABLE comments (id bigserial PRIMARY KEY, commentable_type varchar NOT NULL, commentable_id bigint NOT NULL);
            CREATE TABLE active_storage_attachments (id bigserial PRIMARY KEY, record_type varchar NOT NULL,
                record_id bigint NOT NULL, name varchar, blob_id bigint, UNIQUE (record_type, record_id, name, blob_id));
            CREATE TABLE versions (id bigserial PRIMARY KEY, item_type varchar NOT NULL, item_id varchar NOT NULL);
            CREATE INDEX ON comments (commentable_type, commentable_id); CREATE INDEX ON versions (item_type, item_id);
            INSERT INTO comments VALUES (1, 'Post', 1), (2, 'Comment', 1), (3, 'Comment', 2), (4, 'Post', 2),
                                        (5, 'Admin::Notice', 1), (6, 'Admin::Notice', 2);
            INSERT INTO active_storage_attachments VALUES (11, 'Post', 1), (12, 'Comment', 3), (13, 'Comment', 4);
            INSERT INTO versions VALUES (21, 'Post', '1')",
        associations: include_str!("../../config/rails.toml"),
        change: "DELETE FROM posts WHERE id = 1; DELETE FROM admin_notices WHERE id = 2",
        query: "SELECT id FROM comments UNION SELECT id FROM active_storage_attachments
                UNION SELECT id FROM versions ORDER BY 1",
        rows: &["4", "5", "13", "21"],
    });
}

#[test]
fn laravel() {
    works(Case {
        schema: r"
            CREATE TABLE posts (id bigserial PRIMARY KEY); INSERT INTO posts VALUES (1), (2);
            CREATE TABLE videos (id bigserial PRIMARY KEY); INSERT INTO videos VALUES (1);
            CREATE TABLE products (id char(26) PRIMARY KEY); INSERT INTO products VALUES ('01arz3ndektsv4rrffq69g5fav');
            CREATE TABLE users (id bigserial PRIMARY KEY, deleted_at timestamp(0)); INSERT INTO users VALUES (1), (2);
            CREATE TABLE taggables (tag_id bigint, taggable_type varchar(255) NOT NULL, taggable_id bigint NOT NULL);
            CREATE TABLE images (id bigserial PRIMARY KEY, imageable_type varchar(255), imageable_id char(26),
                                 updated_at timestamp(0));
            CREATE TABLE personal_access_tokens (id bigserial PRIMARY KEY, tokenable_type varchar(255) NOT NULL,
                                                 tokenable_id bigint NOT NULL);
            CREATE INDEX ON taggables (taggable_type, taggable_id); CREATE INDEX ON images (imageable_type, imageable_id);
            CREATE INDEX ON personal_access_tokens (tokenable_type, tokenable_id);
            INSERT INTO taggables VALUES (1, 'App\Models\Post', 1), (2, 'post', 1), (3, 'post', 2), (4, 'video', 1);
            INSERT INTO images SELECT 11, 'App\Models\Product', id FROM products;
            INSERT INTO personal_access_tokens VALUES (21, 'App\Models\User', 1), (22, 'App\Models\User', 2)",
        associations: include_str!("../../config/laravel.toml"),
        change: "DELETE FROM posts WHERE id = 1; DELETE FROM products; UPDATE users SET deleted_at = now() WHERE id = 1",
        query: "SELECT tag_id FROM taggables UNION SELECT id FROM personal_access_tokens
                UNION SELECT id FROM images WHERE imageable_id IS NULL AND updated_at IS NOT NULL ORDER BY 1",
        rows: &["3", "4", "11", "22"],
    });
}

#[test]
fn django() {
    works(Case {
        schema: "
            CREATE TABLE django_content_type (id serial PRIMARY KEY, app_label varchar(100), model varchar(100));
            INSERT INTO django_content_type VALUES (7, 'blog', 'post'), (8, 'blog', 'featuredpost'), (9, 'shop', 'product');
            CREATE TABLE blog_post (id bigint PRIMARY KEY); INSERT INTO blog_post VALUES (1), (2);
            CREATE TABLE catalogue (id uuid PRIMARY KEY); INSERT INTO catalogue VALUES (md5('a')::uuid);
            CREATE TABLE taggit_taggeditem (id serial PRIMARY KEY, content_type_id int NOT NULL
                REFERENCES django_content_type, object_id int NOT NULL);
            CREATE TABLE django_comments (id serial PRIMARY KEY, content_type_id int NOT NULL
                REFERENCES django_content_type, object_pk varchar(64) NOT NULL, is_removed bool DEFAULT false);
            CREATE TABLE django_admin_log (id serial PRIMARY KEY, content_type_id int REFERENCES django_content_type,
                                           object_id text);
            CREATE INDEX ON taggit_taggeditem (content_type_id, object_id); CREATE INDEX ON django_comments (object_pk);
            CREATE INDEX ON django_admin_log (content_type_id, object_id);
            INSERT INTO taggit_taggeditem VALUES (1, 7, 1), (2, 8, 1), (3, 7, 2);
            INSERT INTO django_comments VALUES (11, 7, '1'), (12, 7, '2'), (13, 9, md5('a')::uuid);
            INSERT INTO django_admin_log VALUES (21, 7, '1')",
        associations: include_str!("../../config/django.toml"),
        change: "DELETE FROM blog_post WHERE id = 1; DELETE FROM catalogue",
        query: "SELECT id FROM taggit_taggeditem UNION SELECT id FROM django_admin_log
                UNION SELECT id FROM django_comments WHERE is_removed ORDER BY 1",
        rows: &["3", "11", "13", "21"],
    });
}
