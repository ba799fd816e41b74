//! Pages as Chromium lays them out.

use std::path::PathBuf;

use rustix::process::geteuid;
use serde_json::Value;

use crate::support::{Home, Response, tool};

const FLAGS: [&str; 10] = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--user-data-dir=profile",
    "--dump-dom",
];

pub struct Browser(PathBuf);

impl Browser {
    pub fn find() -> Option<Self> {
        tool("chromium").map(Self)
    }

    /// The document at `url` once it has loaded, serialised.
    pub fn dom(&self, url: &str) -> String {
        let mut args = FLAGS.to_vec();
        args.extend(geteuid().is_root().then_some("--no-sandbox"));
        args.push(url);
        Home::new().program(&self.0, &args).run().exits(0).stdout
    }

    /// What measure.html finds in `page`, under the page's own policy: one object a screen.
    pub fn measure(&self, page: &Response) -> Vec<Value> {
        let mut headers = page.head.lines();
        let policy = headers.find_map(|line| line.strip_prefix("content-security-policy: "));
        let policy = policy.expect("the page has no content security policy");
        let meta = format!(r#"<head><meta http-equiv=Content-Security-Policy content="{policy}">"#);
        let source = Value::from(page.body.replacen("<head>", &meta, 1));

        let home = Home::new();
        home.write("page.js", format!("const page = {source};"));
        let file = home.write("measure.html", include_str!("measure.html"));
        let dom = self.dom(&format!("file://{}", file.display()));
        let lines = dom.lines().filter_map(|line| line.strip_prefix("screen "));
        lines
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }
}
