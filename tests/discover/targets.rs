//! From a stored type value to its table.

use super::{comments, database, discover, found, tables};

const PAIR: &str = "comments(commentable_type, commentable_id)";

#[test]
fn the_ids_overrule_a_misleading_name() {
    let app = database(&format!(
        "{}{} INSERT INTO current_nodes VALUES (701), (702), (703)",
        tables("nodes current_nodes"),
        comments("('Node', 701), ('Node', 702), ('Node', 703)")
    ));
    assert_eq!(found(&app), [format!("{PAIR} report: Node=current_nodes")]);
}

#[test]
fn a_second_table_that_fits_name_and_ids_is_a_doubt() {
    let app = database(&(tables("nodes current_nodes") + &comments("('Node', 1)")));
    assert_eq!(found(&app), [format!("{PAIR} report: Node=nodes")]);
    discover(&app, &[]).mentions(&["current_nodes holds the ids as well as nodes"]);
}

#[test]
fn a_php_namespace_does_not_decide_between_two_tables() {
    let rows = r"('App\Models\Blog\Post', 1)";
    let app = database(&(tables("posts blog_posts") + &comments(rows)));
    discover(&app, &[]).mentions(&["on_delete = \"report\"", "posts holds the ids as well"]);
}

#[test]
fn small_ids_alone_map_nothing() {
    let app = database(&(tables("posts") + &comments("('Widget', 1), ('Widget', 2)")));
    assert_eq!(found(&app), [format!("{PAIR} report: Widget?")]);
}

#[test]
fn a_name_alone_maps_nothing() {
    let app = database(&(tables("posts") + &comments("('Post', 101), ('Post', 102)")));
    assert_eq!(found(&app), [format!("{PAIR} report: Post?posts")]);
}

#[test]
fn a_code_gets_a_guess_but_no_mapping() {
    let app = database(&format!(
        "{}
        CREATE TABLE holder (id int PRIMARY KEY, property_type char(1), property_id bigint);
        INSERT INTO holder VALUES (1, 'S', 1), (2, 'I', 1)",
        tables("string_property integer_property settings")
    ));
    assert_eq!(
        found(&app),
        ["holder(property_type, property_id) report: I?integer_property S?string_property"]
    );
}

#[test]
fn a_subclass_is_found_through_the_inheritance_column() {
    let app = database(&format!(
        "{}{}
        CREATE TABLE vehicles (id bigint PRIMARY KEY, type text);
        INSERT INTO vehicles VALUES (1, 'Truck'), (2, 'Car')",
        tables("posts"),
        comments("('Truck', 1), ('Car', 2)")
    ));
    assert_eq!(
        found(&app),
        [format!("{PAIR} delete: Car=vehicles Truck=vehicles")]
    );
}

#[test]
fn uuids_prove_their_table_and_junk_is_counted_apart() {
    let app = database(
        "CREATE TABLE stock (id uuid PRIMARY KEY);
         CREATE TABLE shops (id uuid PRIMARY KEY);
         CREATE TABLE posts (id int PRIMARY KEY);
         CREATE TABLE likes (likeable_type text NOT NULL, likeable_id text NOT NULL);
         INSERT INTO stock VALUES (gen_random_uuid());
         INSERT INTO shops VALUES (gen_random_uuid());
         INSERT INTO posts SELECT generate_series(1, 8);
         INSERT INTO likes SELECT 'Product', id FROM stock;
         INSERT INTO likes SELECT 'Post', n FROM generate_series(1, 9) n;
         INSERT INTO likes VALUES ('Post', 'junk')",
    );
    assert_eq!(
        found(&app),
        ["likes(likeable_type, likeable_id) delete: Post=posts Product=stock"]
    );
    discover(&app, &[]).mentions(&["1 of 10 sampled ids are orphans, 1 malformed"]);
}

#[test]
fn each_tenant_schema_keeps_to_its_own_tables() {
    let tenant = |name| {
        let tables = tables("posts") + &comments("('Post', 1)");
        format!("CREATE SCHEMA {name}; SET search_path = {name}; {tables}")
    };
    let app = database(&(tenant("east") + &tenant("west")));
    assert_eq!(
        found(&app),
        [
            format!("east.{PAIR} delete: Post=east.posts"),
            format!("west.{PAIR} delete: Post=west.posts"),
        ]
    );
}

#[test]
fn a_target_that_check_would_refuse_stays_a_comment_with_the_fix() {
    let app = database(&format!(
        "{}{}
        CREATE UNLOGGED TABLE drafts (id bigint PRIMARY KEY);
        CREATE TABLE photos (id bigint);
        CREATE TABLE videos (id uuid PRIMARY KEY);
        CREATE VIEW stories AS SELECT * FROM posts;
        INSERT INTO drafts VALUES (1);
        INSERT INTO photos VALUES (1)",
        tables("posts"),
        comments("('Post', 1), ('Draft', 1), ('Photo', 1), ('Video', 1), ('Story', 1)")
    ));
    assert_eq!(
        found(&app),
        [format!(
            "{PAIR} report: Post=posts Draft?drafts Photo?photos Story?stories Video?videos"
        )]
    );
    discover(&app, &[]).mentions(&[
        "SET LOGGED",
        "REPLICA IDENTITY FULL",
        "is a view",
        "never match",
    ]);
}

#[test]
fn padded_enum_and_domain_type_columns_are_read() {
    let app = database(&format!(
        "{}
        CREATE TYPE kind AS ENUM ('Post', 'Photo');
        CREATE DOMAIN class_name AS varchar(20) NOT NULL;
        CREATE TABLE likes (likeable_type char(8) NOT NULL, likeable_id int NOT NULL);
        CREATE TABLE mentions (source_type kind NOT NULL, source_id int NOT NULL);
        CREATE TABLE votes (votable_type class_name, votable_id int NOT NULL);
        INSERT INTO likes VALUES ('Post', 1);
        INSERT INTO mentions VALUES ('Post', 1);
        INSERT INTO votes VALUES ('Post', 1)",
        tables("posts photos")
    ));
    assert_eq!(
        found(&app),
        [
            "likes(likeable_type, likeable_id) delete: Post=posts",
            "mentions(source_type, source_id) delete: Post=posts Photo?photos",
            "votes(votable_type, votable_id) delete: Post=posts",
        ]
    );
}
