use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::postgres::Class;

fn read_with(url: &str, variables: &[(&str, &str)]) -> Result<Settings> {
    let environment = Environment {
        variables: variables
            .iter()
            .map(|&(name, value)| (name.into(), value.into()))
            .collect(),
        home: Some("/home/me".into()),
        user: Some("me".into()),
    };
    Settings::read(Some(url), &environment)
}

fn read(url: &str) -> Settings {
    read_with(url, &[]).unwrap()
}

fn target(settings: &Settings) -> String {
    let hosts: Vec<_> = settings.hosts.iter().map(Host::to_string).collect();
    format!(
        "{} {} {}",
        settings.user,
        hosts.join(","),
        settings.database
    )
}

/// All that an operator is shown of these settings.
fn shown(url: &str) -> String {
    match read_with(url, &[]) {
        Ok(settings) => target(&settings),
        Err(error) => {
            assert_eq!(error.class, Class::Rejected);
            format!("error: {error}; {}", error.help.as_ref().unwrap())
        }
    }
}

#[test]
fn both_forms_name_user_hosts_and_database() {
    for (url, expected) in [
        ("", "me [local]:5432 me"),
        ("postgres://", "me [local]:5432 me"),
        ("postgresql://u@db/app\n", "u db:5432 app"),
        ("postgres://u@db:6000", "u db:6000 u"),
        ("postgres://:6000/app", "me [local]:6000 app"),
        ("postgres://a:1,b,[::1]:3/app", "me a:1,b:5432,[::1]:3 app"),
        ("postgres://[::1]/my%20app", "me [::1]:5432 my app"),
        ("postgres://%2Frun%2Fpg/app", "me /run/pg:5432 app"),
        (
            "postgres://u@db/app?host=/run/pg&dbname=a+b&",
            "u /run/pg:5432 a+b",
        ),
        ("postgres://db/app?user=u@corp", "u@corp db:5432 app"),
        ("host=a,b port=7 user=u", "u a:7,b:7 u"),
        ("host = db\n\tdbname='my app'user=u", "u db:5432 my app"),
        (r"dbname=a\ b user='it\'s' host=x host=y", "it's y:5432 a b"),
        (
            "hostaddr=127.0.0.1,::1 port=,7",
            "me 127.0.0.1:5432,[::1]:7 me",
        ),
    ] {
        assert_eq!(shown(url), expected, "{url}");
    }
}

#[test]
fn passwords_keep_their_special_characters() {
    for (url, password) in [
        ("postgres://u:a%40b%2Fc%25@db", "a@b/c%"),
        ("postgres://u:a#b?c:d@db/app", "a#b?c:d"),
        ("postgres://db/app?password=a%26b@c", "a&b@c"),
        (r"password='a \'b\\'", r"a 'b\"),
        ("password=password=x://", "password=x://"),
    ] {
        assert_eq!(read(url).password.as_deref(), Some(password));
    }
}

#[test]
fn the_string_wins_over_the_variables() {
    let variables = [
        ("DATABASE_URL", "postgres://from-url/app"),
        ("PGHOST", "from-variable"),
        ("PGPORT", "7"),
        ("PGUSER", "u"),
        ("PGDATABASE", "other"),
    ];
    let target = |url| target(&read_with(url, &variables).unwrap());
    assert_eq!(target(""), "u from-url:7 app");
    assert_eq!(target("dbname=own"), "u from-variable:7 own");
    assert_eq!(target("user='' port=''"), "me from-variable:5432 other");
}

#[test]
fn a_service_lies_between_the_string_and_the_variables() {
    let directory = tempfile::tempdir().unwrap();
    let text =
        "[a]\nhost=wrong\n\n[b]\n# the primary\nhost=db\nport=7\nuser=u\n[c]\npassword = hunter2\n";
    std::fs::write(directory.path().join("pg_service.conf"), text).unwrap();
    let variables = [
        ("PGSYSCONFDIR", directory.path().to_str().unwrap()),
        ("PGPORT", "8"),
        ("PGDATABASE", "app"),
    ];
    let outcome =
        |url| read_with(url, &variables).map_or_else(|error| error.message, |found| target(&found));
    assert_eq!(outcome("service=b user=own"), "own db:7 app");
    assert!(outcome("service=c").ends_with("pg_service.conf:10 is not a connection setting"));
    assert_eq!(
        outcome("service=d"),
        "the connection service \"d\" is not defined"
    );
}

#[test]
fn defaults_are_libpqs() {
    let settings = read("");
    assert_eq!(settings.tls.mode, SslMode::Prefer);
    assert_eq!(
        settings.tls.roots,
        Roots::File(Some("/home/me/.postgresql/root.crt".into()))
    );
    assert_eq!(settings.passfile, Some("/home/me/.pgpass".into()));
    assert_eq!(settings.channel_binding, ChannelBinding::Prefer);
    assert_eq!(settings.application_name, "polyfk");
    assert_eq!(read("fallback_application_name=x").application_name, "x");
    assert_eq!(read("sslrootcert=system").tls.mode, SslMode::VerifyFull);
    assert_eq!(read("postgres://db?ssl=true").tls.mode, SslMode::Require);
    assert_eq!(read("connect_timeout=0").connect_timeout, None);
    assert_eq!(
        read("connect_timeout=3").connect_timeout,
        Some(Duration::from_secs(3))
    );
    assert!(read("keepalives=0").keepalive.is_none());
}

#[test]
fn harmless_keywords_are_accepted() {
    let url = "gssencmode=prefer client_encoding=LATIN1 sslcompression=0 load_balance_hosts=random sslpassword=''";
    assert_eq!(shown(url), "me [local]:5432 me");
}

#[test]
fn mistakes_are_named_with_their_fix() {
    for (url, expected) in [
        ("jdbc:postgresql://db/app", "remove \"jdbc:\""),
        (
            "postgresql+psycopg://db/app?a=b",
            "scheme is not postgres://",
        ),
        ("app", "neither a URL nor key=value"),
        ("host=db app", "no \"=\""),
        ("dbname='app", "no closing quote"),
        ("postgres://[::1/app", "IPv6"),
        ("postgres://db/a%zz", "percent-encode"),
        ("postgres://db/a%00", "percent-encode"),
        (
            "postgres://u:x@db/app?sslmod=require",
            "\"sslmod\"; did you mean sslmode?",
        ),
        (
            "postgres://db/app?prepareThreshold=0",
            "unknown setting \"prepareThreshold\"",
        ),
        (
            "postgres://db/app?currentschema=x",
            "did you mean currentSchema?",
        ),
        (
            "postgres://db/app?schema=a&currentSchema=b",
            "schema and currentSchema both set the search path",
        ),
        (
            "sslmode=yes",
            "sslmode (or PGSSLMODE) has an invalid value; use one of disable, allow",
        ),
        ("connect_timeout=3s", "use a whole number"),
        ("port=65536", "from 1 to 65535"),
        ("host=a,b,c port=1,2", "port has 2 entries, but host has 3"),
        (
            "host=a,b hostaddr=127.0.0.1",
            "host has 2 entries, but hostaddr has 1",
        ),
        ("hostaddr=db", "not a numeric IP address"),
        (
            "sslrootcert=system sslmode=require",
            "needs sslmode=verify-full",
        ),
        ("sslnegotiation=direct", "set sslmode to require"),
        ("ssl_max_protocol_version=TLSv1.1", "no usable version"),
        (
            "gssencmode=require",
            "gssencmode (or PGGSSENCMODE) is supported only as disable or prefer",
        ),
        (
            "require_auth=md5",
            "require_auth (or PGREQUIREAUTH) is not supported",
        ),
        ("replication=database", "replication is not supported"),
    ] {
        assert!(shown(url).contains(expected), "{url}: {}", shown(url));
    }
}

#[test]
fn a_misplaced_password_is_refused_and_not_shown() {
    for url in [
        "postgres://u:hunter@hunter@db/app",
        "postgres://u:hunter/hunter@db/app",
        "postgres://u:12/hunter@db/app",
        "postgres://u:12/hunter?hunter=x@db/app",
        "postgres://u:hunter%@db/app",
        "postgres://u:hunter",
        "postgres://db/app?password=a&hunter=b",
        "postgres://db/app?user=u;password=hunter",
        "postgres:/u:hunter=@db/app",
        "u:hunter@db/app",
        "jdbc:postgresql://db/app?password=hunter",
        "password=a hunter",
        "password=a hunter=b",
        "user= password=hunter",
        "service= password=hunter",
        "host=db;Password=hunter",
        "dbname=postgres://u:hunter@db/app",
        "sslpassword=hunter",
    ] {
        let shown = shown(url);
        assert!(
            shown.starts_with("error: ") && !shown.contains("hunter"),
            "{url}: {shown}"
        );
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 5_000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    /// `QQ` and `99` stand for the letters and digits of a password that nobody escaped.
    #[test]
    fn no_piece_of_an_unescaped_password_is_shown(password in r"(QQ|99|[@/#?&=:%,'\\ é\[\]]){1,8}") {
        for url in [
            format!("postgres://u:{password}@db/app"),
            format!("postgres://u:{password}@db:5432/app?sslmode=require"),
            format!("postgres://u@db/app?password={password}"),
            format!("host=db password={password} dbname=app"),
            format!("host=db password='{password}' dbname=app"),
        ] {
            let shown = shown(&url);
            prop_assert!(!shown.contains("QQ") && !shown.contains("99"), "{url}: {shown}");
        }
    }
}
