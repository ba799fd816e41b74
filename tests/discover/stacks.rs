//! The layouts of the frameworks, with rows and without.

use super::{comments, database, found, tables};

#[test]
fn rails_class_names_lead_to_plural_and_namespaced_tables() {
    let rows = "('Post', 1), ('Admin::User', 2), ('User', 2), ('Person', 3), ('Category', 4)";
    let app = database(&(tables("posts users admin_users people categories") + &comments(rows)));
    assert_eq!(
        found(&app),
        ["comments(commentable_type, commentable_id) delete: \
          Admin::User=admin_users Category=categories Person=people Post=posts User=users"]
    );
}

#[test]
fn laravel_stores_class_names_and_aliases_with_any_kind_of_id() {
    let app = database(&format!(
        r"{}
        CREATE TABLE videos (id uuid PRIMARY KEY);
        CREATE TABLE teams (id char(26) PRIMARY KEY);
        CREATE TABLE taggables (tag_id bigint REFERENCES tags,
            taggable_type varchar(255) NOT NULL, taggable_id bigint NOT NULL);
        CREATE TABLE likes (likeable_type varchar(255) NOT NULL, likeable_id uuid NOT NULL);
        CREATE TABLE notifications (notifiable_type varchar(255) NOT NULL,
            notifiable_id char(26) NOT NULL, data text);
        INSERT INTO videos VALUES (gen_random_uuid());
        INSERT INTO teams VALUES ('01HZX3J8Q4V5W6X7Y8Z9A0B1C2');
        INSERT INTO taggables VALUES (1, 'App\Models\BlogPost', 1), (1, 'news_item', 2);
        INSERT INTO likes SELECT 'App\Models\Video', id FROM videos;
        INSERT INTO notifications SELECT 'App\Models\Team', id FROM teams",
        tables("tags blog_posts news_items")
    ));
    assert_eq!(
        found(&app),
        [
            r"likes(likeable_type, likeable_id) delete: App\Models\Video=videos",
            r"notifications(notifiable_type, notifiable_id) delete: App\Models\Team=teams",
            r"taggables(taggable_type, taggable_id) delete: App\Models\BlogPost=blog_posts news_item=news_items",
        ]
    );
}

#[test]
fn django_content_types_name_the_models() {
    let app = database(&format!(
        "{}
        CREATE TABLE django_content_type (id int PRIMARY KEY, app_label text, model text);
        INSERT INTO django_content_type VALUES
            (7, 'shop', 'orderline'), (8, 'shop', 'book'), (9, 'blog', 'book'), (10, 'shop', 'gone');
        CREATE TABLE auth_permission (id int PRIMARY KEY, codename text,
            content_type_id int REFERENCES django_content_type);
        CREATE TABLE shop_vote (id serial PRIMARY KEY, object_id int NOT NULL,
            content_type_id int NOT NULL REFERENCES django_content_type);
        CREATE TABLE django_comments (id serial PRIMARY KEY, object_pk text NOT NULL, comment text,
            content_type_id int NOT NULL REFERENCES django_content_type);
        CREATE TABLE shop_link (id serial PRIMARY KEY,
            source_type_id int REFERENCES django_content_type, target_id int,
            target_type_id int REFERENCES django_content_type, source_id int);
        INSERT INTO shop_link VALUES (1, 8, NULL, NULL, 1), (2, NULL, 1, 9, NULL);
        INSERT INTO shop_vote (content_type_id, object_id) VALUES (7, 1), (8, 2), (9, 2);
        INSERT INTO django_comments (content_type_id, object_pk) VALUES (8, '3'), (10, '77')",
        tables("order_lines shop_book blog_book")
    ));
    assert_eq!(
        found(&app),
        [
            "django_comments(content_type_id, object_pk) delete: shop.book=shop_book 10?",
            "shop_link(source_type_id, source_id) report: shop.book=shop_book",
            "shop_link(target_type_id, target_id) report: blog.book=blog_book",
            "shop_vote(content_type_id, object_id) delete: \
             shop.orderline=order_lines shop.book=shop_book blog.book=blog_book",
        ]
    );
}

#[test]
fn sequelize_keeps_its_capitals() {
    let app = database(&format!(
        r#"{}
        CREATE TABLE "Comments" (id serial PRIMARY KEY,
            "commentableType" varchar(255) NOT NULL, "commentableId" int NOT NULL);
        INSERT INTO "Comments" VALUES (1, 'image', 1), (2, 'video', 1)"#,
        tables(r#""Images" "Videos""#)
    ));
    assert_eq!(
        found(&app),
        ["Comments(commentableType, commentableId) delete: image=Images video=Videos"]
    );
}

#[test]
fn strapi_links_media_and_components() {
    let app = database(&format!(
        r#"{}
        CREATE TABLE files_related_mph (id serial PRIMARY KEY, file_id int REFERENCES files,
            related_id int, related_type text, field text, "order" float8);
        CREATE TABLE articles_cmps (id serial PRIMARY KEY, entity_id int REFERENCES articles,
            cmp_id int, component_type text, field text, "order" float8);
        INSERT INTO files_related_mph (related_type, related_id) VALUES
            ('api::article.article', 1), ('plugin::users-permissions.user', 2);
        INSERT INTO articles_cmps (component_type, cmp_id) VALUES ('shared.rich-text', 3)"#,
        tables("files articles up_users components_shared_rich_texts")
    ));
    assert_eq!(
        found(&app),
        [
            "articles_cmps(component_type, cmp_id) delete: shared.rich-text=components_shared_rich_texts",
            "files_related_mph(related_type, related_id) delete: \
             api::article.article=articles plugin::users-permissions.user=up_users",
        ]
    );
}

#[test]
fn directus_declares_its_targets_even_without_rows() {
    let app = database(&format!(
        "{}
        CREATE TABLE directus_relations (many_collection text, many_field text,
            one_collection_field text, one_allowed_collections text);
        INSERT INTO directus_relations VALUES
            ('pages_blocks', 'item', 'collection', 'block_hero,block_text,block_dropped'),
            ('pages_blocks', 'pages_id', NULL, NULL),
            ('menus', 'what', 'which', 'pages');
        CREATE TABLE pages_blocks (id serial PRIMARY KEY, pages_id int REFERENCES pages,
            item varchar(255), collection varchar(255));
        CREATE TABLE menus (which text, what text);
        INSERT INTO pages_blocks (collection, item) VALUES ('block_hero', '2')",
        tables("pages block_hero block_text")
    ));
    assert_eq!(
        found(&app),
        [
            "menus(which, what) delete: pages=pages",
            "pages_blocks(collection, item) delete: \
             block_hero=block_hero block_text=block_text block_dropped?",
        ]
    );
}

#[test]
fn hibernate_columns_of_any_name_are_found_by_their_class_names() {
    let app = database(&format!(
        "{}
        CREATE TABLE borrow (id int PRIMARY KEY, version int, what varchar(255), thing bigint);
        INSERT INTO borrow VALUES (1, 0, 'com.example.Book', 4), (2, 0, 'com.example.AudioTape', 5)",
        tables("book audio_tape")
    ));
    assert_eq!(
        found(&app),
        ["borrow(what, thing) report: com.example.AudioTape=audio_tape com.example.Book=book"]
    );
}

#[test]
fn an_empty_database_still_gives_its_pairs() {
    let app = database(
        r#"CREATE SCHEMA crm;
        CREATE TABLE attachments (record_type text, record_id bigint);
        CREATE TABLE crm.notes ("ownerType" text, "ownerId" uuid, author_type text, author_id int);
        CREATE TABLE property_holder (id int PRIMARY KEY, property_type char(1), property_id bigint);
        CREATE TABLE holds (source_type text, source_public_id char(26));
        CREATE TABLE links (entity_type_id int, entity_id int, UNIQUE (entity_type_id, entity_id));
        CREATE TABLE stamps (table_name text, row_id bigint);
        CREATE TABLE parts (at date, subject_type text, subject_id int) PARTITION BY RANGE (at);
        CREATE TABLE parts_rest PARTITION OF parts DEFAULT;
        CREATE TABLE old_attachments () INHERITS (attachments)"#,
    );
    assert_eq!(
        found(&app),
        [
            "attachments(record_type, record_id) report:",
            "crm.notes(author_type, author_id) report:",
            "crm.notes(ownerType, ownerId) report:",
            "holds(source_type, source_public_id) report:",
            "links(entity_type_id, entity_id) report:",
            "parts(subject_type, subject_id) report:",
            "property_holder(property_type, property_id) report:",
            "stamps(table_name, row_id) report:",
        ]
    );
}
