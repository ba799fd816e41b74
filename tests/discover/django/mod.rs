//! The whole way with a real ORM: its schema, `discover`, `check`, the daemon, and a reload.

use super::{database, discover, found};
use crate::support::{App, skip};

/// Debian's Django belongs to Debian's Python, which need not be the first on the path.
fn python_with_django(app: &App) -> Option<&'static str> {
    let python = ["python3", "/usr/bin/python3"].into_iter().find(|python| {
        let mut probe = app.home.program(python, &["-c", "import django, psycopg2"]);
        probe
            .command
            .output()
            .is_ok_and(|output| output.status.success())
    });
    if python.is_none() {
        skip("no python3 has Django and psycopg2");
    }
    python
}

#[test]
fn a_shelf_loads_again_after_its_book_is_deleted() {
    let app = database("");
    let Some(python) = python_with_django(&app) else {
        return;
    };
    app.home.write("manage.py", include_str!("manage.py"));
    app.home.write("shop/models.py", include_str!("models.py"));
    let port = app.cluster.port().to_string();
    let django = |command| {
        let args = ["manage.py", &port, app.cluster.database(), command];
        app.home.program(python, &args).run().exits(0).stdout
    };
    django("create");
    assert_eq!(django("load"), "atlas featured; atlas western novel\n");
    assert_eq!(
        found(&app),
        [
            "shop_shelf(featured_type_id, featured_id) report: shop.book=shop_book",
            "shop_shelfitem(content_type_id, object_id) delete: \
             shop.book=shop_book shop.videotape=shop_videotape",
        ]
    );

    // The review's one decision: here a null means that nothing is featured.
    let printed = discover(&app, &[]).stdout;
    let reviewed = printed.replace("on_delete = \"report\"", "on_delete = \"set_null\"");
    app.home.write("polyfk.toml", reviewed);
    let missing = app.run(&["discover", "--missing"]);
    missing.exits(0).mentions(&["has every pair and type"]);
    let run = app.polyfk(&["run"]);
    let _daemon = run.env("POLYFK_HTTP__LISTEN", "127.0.0.1:0").start();

    let loaded = django("delete_and_load");
    assert_eq!(loaded, "nothing featured; western novel\n");
}
