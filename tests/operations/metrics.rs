use std::collections::BTreeSet;
use std::fs::File;
use std::net::SocketAddr;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;

use super::{Offline, demo};
use crate::support::{Home, Port, http_get, tool, wait_for};

const ALERTS: &str = include_str!("../../deploy/prometheus/alerts.yml");
const DASHBOARD: &str = include_str!("../../deploy/grafana/dashboard.json");
const MANUAL: &str = include_str!("../../docs/metrics.md");
const CLEANED: &str = "polyfk_references_cleaned_total";

fn names_in(text: &str) -> BTreeSet<&str> {
    text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_')
        .filter(|word| word.starts_with("polyfk_"))
        .collect()
}

#[test]
fn all_that_the_alerts_and_the_dashboard_use_is_served_with_the_database_down() {
    let offline = Offline::new();
    let exposition = offline.daemon().get("/metrics").body;
    let samples = exposition.lines().filter(|line| !line.starts_with('#'));
    let served: BTreeSet<_> = samples.flat_map(names_in).collect();
    for file in [ALERTS, DASHBOARD] {
        let used = names_in(file);
        assert!(used.contains("polyfk_active"));
        let missing: Vec<_> = used.difference(&served).collect();
        assert!(missing.is_empty(), "{missing:?} not in\n{exposition}");
    }
}

#[test]
fn the_manual_lists_exactly_the_metrics_served() {
    let offline = Offline::new();
    let exposition = offline.daemon().get("/metrics").body;
    let named_by = |text, start| -> BTreeSet<_> {
        let lines = str::lines(text).filter(|line| line.starts_with(start));
        lines.flat_map(names_in).collect()
    };
    assert_eq!(
        named_by(MANUAL, "| `polyfk_"),
        named_by(&exposition, "# TYPE")
    );
}

#[test]
fn promtool_finds_no_fault_whatever_an_association_is_called() {
    let Some(promtool) = tool("promtool") else {
        return;
    };
    let offline = Offline::new();
    let named = "[[association]]\nname = 'a \"b\" \\ {é}'";
    let file = super::ASSOCIATIONS.replacen("[[association]]", named, 1);
    offline.home.write("polyfk.toml", file);
    let exposition = offline.daemon().get("/metrics").body;
    assert!(exposition.contains(r#"association="a \"b\" \\ {é}""#));

    let input = File::open(offline.home.write("metrics", exposition)).unwrap();
    let mut check = offline.home.program(promtool, &["check", "metrics"]);
    check.command.stdin(input);
    check.run().exits(0);
}

#[test]
fn a_delete_shows_in_the_metrics() {
    let app = demo();
    let daemon = app.start();
    app.execute("DELETE FROM string_property WHERE id = 1");
    for (series, value) in [
        (r#"polyfk_deletes_seen_total{table="string_property"}"#, 1),
        (r#"polyfk_deletes_seen_total{table="integer_property"}"#, 0),
        (&format!(r#"{CLEANED}{{action="set_null"}}"#), 1),
        (&format!(r#"{CLEANED}{{action="delete"}}"#), 1),
        ("polyfk_errors_total", 0),
    ] {
        daemon.wait_for_metric(series, value);
    }
    for series in [
        "polyfk_cleanup_lag_seconds_count",
        "polyfk_slot_retained_bytes",
    ] {
        wait_for(series, || match daemon.metric(series) {
            Some(value) if value > 0.0 => Ok(()),
            other => Err(format!("it is {other:?}")),
        });
    }
}

/// The values of an instant query.
fn evaluate(prometheus: SocketAddr, query: &str) -> Result<Vec<f64>, String> {
    let encoded = utf8_percent_encode(query, NON_ALPHANUMERIC);
    let response = http_get(prometheus, &format!("/api/v1/query?query={encoded}"));
    let response = response.map_err(|error| error.to_string())?;
    assert_ne!(response.status, 400, "{query}: {}", response.body);
    let json: Value = serde_json::from_str(&response.body).map_err(|_| &response.body)?;
    let samples = json["data"]["result"].as_array().ok_or(&response.body)?;
    let value = |sample: &Value| sample["value"][1].as_str().unwrap().parse().unwrap();
    Ok(samples.iter().map(value).collect())
}

fn dashboard_queries() -> Vec<String> {
    let dashboard: Value = serde_json::from_str(DASHBOARD).unwrap();
    let panels = dashboard["panels"].as_array().unwrap().iter();
    let targets = panels.flat_map(|panel| panel["targets"].as_array().unwrap());
    let fill_in = |target: &Value| {
        let query = target["expr"].as_str().unwrap().replace("$job", "polyfk");
        query
            .replace("$namespace", ".*")
            .replace("$__rate_interval", "30m")
    };
    targets.map(fill_in).collect()
}

#[test]
fn every_dashboard_query_has_data_on_a_real_prometheus() {
    let Some(program) = tool("prometheus") else {
        return;
    };
    let app = demo();
    let daemon = app.start();
    let (home, port) = (Home::new(), Port::reserve());
    let address = SocketAddr::from(([127, 0, 0, 1], port.number()));
    let settings = include_str!("../../deploy/prometheus/prometheus.yml")
        .replace("polyfk:9642", &daemon.address().to_string())
        .replace("15s", "1s");
    home.write("prometheus.yml", settings);
    home.write("alerts.yml", ALERTS);
    let listen = format!("--web.listen-address={address}");
    let args = [
        "--config.file=prometheus.yml",
        "--storage.tsdb.path=data",
        &listen,
    ];
    let _prometheus = home.program(program, &args).spawn();
    let wait_for_values = |query: &str, suit: &dyn Fn(&[f64]) -> bool| {
        wait_for(query, || match evaluate(address, query)? {
            values if suit(&values) => Ok(()),
            values => Err(format!("got {values:?}")),
        });
    };

    // A rate needs a sample from before the delete.
    let cleaned = format!("sum({CLEANED})");
    wait_for_values(&cleaned, &|values| values == [0.0]);
    app.execute("DELETE FROM string_property WHERE id = 1");
    wait_for_values(&cleaned, &|values| values == [2.0]);

    let queries = dashboard_queries();
    assert!(queries.len() >= 10);
    for query in queries {
        wait_for_values(&query, &|values| {
            !values.is_empty() && values.iter().all(|value| value.is_finite())
        });
    }

    let alert = r#"ALERTS{alertname="PolyfkNoActiveInstance", job="polyfk"}"#;
    wait_for_values("ALERTS", &|values| values.is_empty());
    daemon.stop();
    wait_for_values(alert, &|values| values == [1.0]);
}
