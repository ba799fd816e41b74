//! Pairs whose type is a key into a table of class or table names.

use super::{database, discover, found, tables};

const CONTENT_TYPES: &str = "
    CREATE TABLE django_content_type (id int PRIMARY KEY, app_label text, model text);
    INSERT INTO django_content_type VALUES
        (1, 'cms', 'page'), (2, 'blog', 'post'), (3, 'blog', 'gone'), (4, 'blog', 'draft');";

#[test]
fn any_table_of_class_or_table_names_gives_the_types() {
    let app = database(&format!(
        "{}
        CREATE TABLE kinds (id int PRIMARY KEY, caption text, table_name text);
        CREATE TABLE object_lookups (id int PRIMARY KEY, name text);
        CREATE TABLE classname_ (classnameid bigint PRIMARY KEY, value text);
        CREATE TABLE sorts (code text PRIMARY KEY, class text);
        INSERT INTO kinds VALUES (1, 'Posts', 'blog_posts'), (2, 'Pictures', 'photos');
        INSERT INTO object_lookups VALUES (1, 'BlogPost'), (2, 'Photo');
        INSERT INTO classname_ VALUES (20, 'com.example.model.Photo');
        INSERT INTO sorts VALUES ('P', 'Photo');
        CREATE TABLE notes (kind_id int NOT NULL REFERENCES kinds, record_id int NOT NULL);
        CREATE TABLE avatars (object_lookup_id int NOT NULL, o_id int NOT NULL, user_id int);
        CREATE TABLE ratings (classnameid bigint NOT NULL, classpk bigint NOT NULL);
        CREATE TABLE stars (target_type text NOT NULL REFERENCES sorts, target_id int NOT NULL);
        INSERT INTO notes VALUES (1, 1), (2, 1);
        INSERT INTO avatars VALUES (1, 1, 1);
        INSERT INTO ratings VALUES (20, 1);
        INSERT INTO stars VALUES ('P', 1)",
        tables("posts blog_posts photos users")
    ));
    assert_eq!(
        found(&app),
        [
            "avatars(object_lookup_id, o_id) delete: 1=blog_posts",
            "notes(kind_id, record_id) delete: 1=blog_posts 2=photos",
            "ratings(classnameid, classpk) delete: 20=photos",
            "stars(target_type, target_id) delete: P=photos",
        ]
    );
}

#[test]
fn a_table_of_other_names_and_a_rows_own_class_make_no_pair() {
    let app = database(&format!(
        "{}
        CREATE TABLE colours (id int PRIMARY KEY, name text);
        CREATE TABLE roles (id int PRIMARY KEY, name text);
        INSERT INTO colours VALUES (1, 'red'), (2, 'green');
        INSERT INTO roles VALUES (1, 'user'), (2, 'admin');
        CREATE TABLE swatches (colour_id int REFERENCES colours, item_id int);
        CREATE TABLE nodes (role_id int REFERENCES roles, parent_id int, user_id int);
        CREATE TABLE grants (role_id int NOT NULL REFERENCES roles,
            resource_type text NOT NULL, resource_id int NOT NULL);
        CREATE TABLE people (id int PRIMARY KEY, type text);
        CREATE TABLE visits (person_id int REFERENCES people, item_id int);
        INSERT INTO people VALUES (1, 'Admin'), (2, 'Admin'), (3, 'Admin');
        INSERT INTO visits VALUES (1, 1);
        INSERT INTO swatches VALUES (1, 1);
        INSERT INTO nodes VALUES (1, 1, 1);
        INSERT INTO grants VALUES (1, 'Post', 1)",
        tables("users admins posts")
    ));
    assert_eq!(
        found(&app),
        ["grants(resource_type, resource_id) delete: Post=posts"]
    );
}

#[test]
fn of_two_content_types_for_one_id_the_base_is_taken_or_both_are_named() {
    let app = database(&format!(
        "{}{CONTENT_TYPES}
        CREATE TABLE cms_note (object_id int NOT NULL,
            content_type_id int NOT NULL REFERENCES django_content_type,
            base_content_type_id int NOT NULL REFERENCES django_content_type);
        CREATE TABLE cms_vote (LIKE cms_note);
        ALTER TABLE cms_vote RENAME base_content_type_id TO root_content_type_id;
        INSERT INTO cms_note VALUES (1, 2, 1);
        INSERT INTO cms_vote VALUES (1, 2, 1)",
        tables("cms_page blog_post")
    ));
    assert_eq!(
        found(&app),
        [
            "cms_note(base_content_type_id, object_id) delete: cms.page=cms_page",
            "cms_vote(content_type_id, object_id) report: blog.post=blog_post",
        ]
    );
    discover(&app, &[]).mentions(&["either content_type_id or root_content_type_id"]);
}

#[test]
fn an_empty_django_pair_takes_every_content_type_that_has_a_table() {
    let app = database(&format!(
        "{}{CONTENT_TYPES}
        CREATE TABLE blog_draft (id uuid PRIMARY KEY);
        CREATE TABLE taggit_taggeditem (object_id int NOT NULL, tag_id int NOT NULL,
            content_type_id int NOT NULL REFERENCES django_content_type);
        CREATE TABLE blog_imageattachment (object_id int NOT NULL, file text,
            content_type_id int NOT NULL REFERENCES django_content_type)",
        tables("cms_page blog_post gones")
    ));
    let pair = "(content_type_id, object_id) delete: blog.post=blog_post cms.page=cms_page";
    assert_eq!(
        found(&app),
        ["blog_imageattachment", "taggit_taggeditem"].map(|table| format!("{table}{pair}"))
    );
    discover(&app, &[]).mentions(&["[targets]", "blog.gone"]);
}
