//! From a stored type value to its table.

use super::{comments, database, discover, found, tables};

const PAIR: &str = "comments(commentable_type, commentable_id)";

#[test]
fn the_ids_never_overrule_a_better_name() {
    let app = database(&format!(
        "{}{} INSERT INTO current_nodes VALUES (701), (702), (703)",
        tables("nodes current_nodes"),
        comments("('Node', 701), ('Node', 702), ('Node', 703)")
    ));
    assert_eq!(found(&app), [format!("{PAIR} report: Node=nodes")]);
}

#[test]
fn the_namesake_with_an_orphan_beats_a_better_fit() {
    let references = ["Staff::Blog::Post", "Api::Token"].map(|class| {
        let rows = [1, 2, 3, 4, 5].map(|id| format!("('{class}', {id})"));
        rows.join(", ")
    });
    let app = database(&format!(
        "{}{} DELETE FROM staff_blog_posts WHERE id = 1; DELETE FROM api_tokens WHERE id = 1",
        tables("blog_posts tokens staff_blog_posts api_tokens"),
        comments(&references.join(", "))
    ));
    let targets = "Api::Token=api_tokens Staff::Blog::Post=staff_blog_posts";
    assert_eq!(found(&app), [format!("{PAIR} report: {targets}")]);

    // The looser names are a doubt only while their tables hold the ids too.
    app.execute("TRUNCATE blog_posts, tokens");
    assert_eq!(found(&app), [format!("{PAIR} delete: {targets}")]);
}

#[test]
fn two_classes_show_that_a_ruby_module_prefixes_its_tables() {
    let rows = "('Forum::Post', 1), ('Forum::Topic', 1)";
    let app = database(&(tables("posts forum_posts forum_topics") + &comments(rows)));
    let targets = "Forum::Post=forum_posts Forum::Topic=forum_topics";
    assert_eq!(found(&app), [format!("{PAIR} delete: {targets}")]);
    app.execute("ALTER TABLE forum_topics RENAME TO topics");
    discover(&app, &[]).mentions(&["posts holds the ids as well as forum_posts"]);
}

#[test]
fn a_class_does_not_get_the_table_of_its_namesake() {
    let rows = "('Post', 1), ('Legacy::Post', 2)";
    let app = database(&(tables("posts wp_entries") + &comments(rows)));
    assert_eq!(
        found(&app),
        [format!("{PAIR} report: Post=posts Legacy::Post?posts")]
    );
    discover(&app, &[]).mentions(&["Why report: Legacy::Post fits posts, but Post may own"]);

    app.execute("DELETE FROM comments WHERE commentable_type = 'Post'");
    discover(&app, &[]).mentions(&["Why report: Legacy::Post fits posts only without its"]);
}

#[test]
fn two_types_that_claim_one_table_are_a_doubt_in_any_two_pairs() {
    let app = database(&format!(
        r"{}{}
        CREATE TABLE likes (likeable_type text NOT NULL, likeable_id int NOT NULL);
        CREATE TABLE votes (votable_type text NOT NULL, votable_id int NOT NULL);
        INSERT INTO likes VALUES ('App\Legacy\Post', 1);
        INSERT INTO votes VALUES ('App\Models\Photo', 1), ('photo', 1)",
        tables("posts photos"),
        comments(r"('App\Models\Post', 1)")
    ));
    discover(&app, &[]).mentions(&[
        r"Why report: both App\Models\Post and App\Legacy\Post fit posts",
        r"Why report: both App\Legacy\Post and App\Models\Post fit posts",
        r"Why report: both App\Models\Photo and photo fit photos",
    ]);
}

#[test]
fn a_name_with_further_words_is_neither_a_target_nor_a_rival() {
    let app = database(&(tables("posts blog_posts user_widgets") + &comments("('Post', 1)")));
    assert_eq!(found(&app), [format!("{PAIR} delete: Post=posts")]);
    app.execute("UPDATE comments SET commentable_type = 'Widget'");
    assert_eq!(found(&app), [format!("{PAIR} report: Widget?user_widgets")]);
    app.execute("INSERT INTO comments VALUES (2, '', 'Post', 1)");
    let partly = format!("{PAIR} delete: Post=posts Widget?user_widgets");
    assert_eq!(found(&app), [partly]);
}

#[test]
fn an_alias_that_fits_only_by_its_last_part_is_a_doubt() {
    let app = database(&(tables("badges awards") + &comments("('player.badge', 1)")));
    discover(&app, &[]).mentions(&["Why report: player.badge fits badges only without its"]);
    app.execute("ALTER TABLE badges RENAME TO player_badges");
    let mapped = format!("{PAIR} delete: player.badge=player_badges");
    assert_eq!(found(&app), [mapped]);
}

#[test]
fn a_packages_class_does_not_simply_take_the_applications_table() {
    let rows = r"('Laravel\Passport\Client', 1)";
    let app = database(&(tables("clients oauth_clients") + &comments(rows)));
    let mapped = format!(r"{PAIR} delete: Laravel\Passport\Client=oauth_clients");
    assert_eq!(found(&app), [mapped]);
    app.execute(r"UPDATE comments SET commentable_type = 'Acme\Login\Client'");
    discover(&app, &[]).mentions(&["Why report: oauth_clients holds the ids as well as clients"]);
}

#[test]
fn a_namespace_that_all_php_classes_share_is_the_applications() {
    let rows = r"('Ledger\User', 1), ('Ledger\Models\Bill', 1), ('Ledger\Models\Tag', 1)";
    let app = database(&(tables("users role_user bills tags posts photos") + &comments(rows)));
    discover(&app, &[]).mentions(&["Why delete:"]);
    app.execute(r"INSERT INTO comments VALUES (8, '', 'Acme\Photo', 1)");
    discover(&app, &[]).mentions(&["Why delete:"]);
    app.execute(r"INSERT INTO comments VALUES (9, '', 'App\Models\Post', 1)");
    discover(&app, &[]).mentions(&["Why report: role_user holds the ids as well as users"]);
}

#[test]
fn a_namespace_whose_classes_all_have_rival_tables_may_be_a_packages() {
    let rows = r"('Acme\User', 1), ('Acme\Bill', 1), ('Acme\Tag', 1)";
    let names = "users bills tags ec_users ec_bills ec_tags";
    let app = database(&(tables(names) + &comments(rows)));
    discover(&app, &[]).mentions(&["Why report: ec_bills holds the ids as well as bills"]);
}

#[test]
fn a_prefix_that_most_tables_share_is_no_further_word() {
    let rename = "ALTER TABLE comments RENAME TO wp_comments";
    let app = database(&(tables("wp_posts sessions") + &comments("('Post', 1)") + rename));
    assert_eq!(found(&app), [format!("wp_{PAIR} delete: Post=wp_posts")]);
}

#[test]
fn a_tenant_in_the_key_gives_a_composite_id_with_scope() {
    let app = database(
        "CREATE TABLE posts (tenant_id int, id int, PRIMARY KEY (tenant_id, id));
         CREATE TABLE plans (id int PRIMARY KEY);
         CREATE TABLE likes (tenant_id int, id int, likeable_type text NOT NULL,
             likeable_id int NOT NULL, PRIMARY KEY (tenant_id, id));
         INSERT INTO posts VALUES (1, 7), (2, 7);
         INSERT INTO plans VALUES (7);
         INSERT INTO likes VALUES (1, 1, 'Post', 7), (2, 1, 'Post', 7), (1, 2, 'Plan', 7)",
    );
    let printed = discover(&app, &[]).mentions(&[r#"scope = ["tenant_id"]"#]);
    app.home.write("polyfk.toml", printed.stdout);
    app.execute("DELETE FROM posts WHERE tenant_id = 1");
    app.run(&["setup"]).exits(0);
    app.run(&["sweep"]).exits(0);
    let left = "SELECT tenant_id, likeable_type FROM likes ORDER BY 1";
    app.wait_for_rows(left, &["1|Plan", "2|Post"]);

    // The column only shares its name with the key's if the references do not match on it.
    app.execute("UPDATE likes SET tenant_id = 9 WHERE likeable_type = 'Post'");
    discover(&app, &[]).mentions(&["Why report: posts lacks many"]);
}

#[test]
fn a_second_table_that_fits_name_and_ids_is_a_doubt() {
    let app = database(&(tables("nodes current_nodes") + &comments("('Node', 1)")));
    assert_eq!(found(&app), [format!("{PAIR} report: Node=nodes")]);
    discover(&app, &[]).mentions(&["current_nodes holds the ids as well as nodes"]);
}

#[test]
fn two_tables_that_spell_a_name_leave_it_open() {
    let rows = r"('App\Models\Blog\Post', 1), ('Photo', 1)";
    let app = database(&(tables("posts blog_posts photo photos") + &comments(rows)));
    assert_eq!(
        found(&app),
        [format!(
            r"{PAIR} report: App\Models\Blog\Post?posts Photo?photo"
        )]
    );
    discover(&app, &[]).mentions(&["both posts and blog_posts", "both photo and photos"]);
}

#[test]
fn small_ids_alone_map_nothing() {
    let app = database(&(tables("posts") + &comments("('Widget', 1), ('Widget', 2)")));
    assert_eq!(found(&app), [format!("{PAIR} report: Widget?")]);
}

#[test]
fn a_type_that_names_no_table_is_left_out_and_the_others_are_cleaned() {
    let rows = "('Post', 1), ('Post', 2), ('Gizmo', 1), ('Gizmo', 2)";
    let app = database(&(tables("posts wp_entries") + &comments(rows)));
    assert_eq!(found(&app), [format!("{PAIR} delete: Post=posts Gizmo?")]);
    app.home.write("polyfk.toml", discover(&app, &[]).stdout);
    app.execute("DELETE FROM posts WHERE id = 1");
    app.run(&["setup"]).exits(0);
    app.run(&["sweep"]).exits(0);
    let left = "SELECT commentable_type, commentable_id FROM comments ORDER BY 1, 2";
    app.wait_for_rows(left, &["Gizmo|1", "Gizmo|2", "Post|2"]);
}

#[test]
fn a_type_that_names_no_table_but_may_own_a_mapped_one_is_a_doubt() {
    let rows = "('Post', 1), ('BlogPost', 2)";
    let app = database(&(tables("posts wp_entries") + &comments(rows)));
    discover(&app, &[]).mentions(&["Why report: BlogPost may own posts"]);

    app.execute("UPDATE comments SET commentable_type = 'PostV2' WHERE id = 2");
    discover(&app, &[]).mentions(&["Why report: PostV2 may own posts"]);
    app.execute("UPDATE comments SET commentable_type = 'PostEntry' WHERE id = 2");
    discover(&app, &[]).mentions(&["Why delete:"]);

    // No other table holds this id.
    app.execute(
        "INSERT INTO posts VALUES (700);
         UPDATE comments SET commentable_type = 'Article', commentable_id = 700 WHERE id = 2",
    );
    discover(&app, &[]).mentions(&["Why report: Article may own posts"]);
}

#[test]
fn a_pair_whose_types_mostly_name_no_table_is_reported() {
    let rows = "('Post', 1), ('Gizmo', 1), ('Widget', 1)";
    let app = database(&(tables("posts wp_entries") + &comments(rows)));
    let reported = format!("{PAIR} report: Post=posts Gizmo? Widget?");
    assert_eq!(found(&app), [reported]);
}

#[test]
fn a_type_whose_references_all_dangle_gets_its_table_and_report() {
    let app = database(&(tables("posts") + &comments("('Post', 101), ('Post', 102)")));
    assert_eq!(found(&app), [format!("{PAIR} report: Post=posts")]);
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
fn a_plain_word_in_a_type_column_proves_no_table() {
    let app = database(&format!(
        "{}{}
        CREATE TABLE uploads (id bigint PRIMARY KEY, type text);
        INSERT INTO uploads VALUES (1, 'video'), (2, 'video')",
        tables("clips"),
        comments("('video', 1), ('video', 2)")
    ));
    discover(&app, &[]).mentions(&["Why report: uploads may have rows of type video by chance"]);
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
