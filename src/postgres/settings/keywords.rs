//! libpq's keywords, their environment variables, and which of them polyfk honours.

use std::collections::BTreeMap;

use crate::postgres::{Error, Result};

/// Settings by keyword, as text. An empty value hides later sources and means the default.
pub type Values = BTreeMap<&'static str, String>;

pub struct Keyword {
    pub name: &'static str,
    pub variable: Option<&'static str>,
}

const fn keyword(name: &'static str, variable: &'static str) -> Keyword {
    let variable = if variable.is_empty() {
        None
    } else {
        Some(variable)
    };
    Keyword { name, variable }
}

pub const KEYWORDS: &[Keyword] = &[
    keyword("application_name", "PGAPPNAME"),
    keyword("channel_binding", "PGCHANNELBINDING"),
    keyword("connect_timeout", "PGCONNECT_TIMEOUT"),
    keyword("dbname", "PGDATABASE"),
    keyword("fallback_application_name", ""),
    keyword("host", "PGHOST"),
    keyword("hostaddr", "PGHOSTADDR"),
    keyword("keepalives", ""),
    keyword("keepalives_count", ""),
    keyword("keepalives_idle", ""),
    keyword("keepalives_interval", ""),
    keyword("options", "PGOPTIONS"),
    keyword("passfile", "PGPASSFILE"),
    keyword("password", "PGPASSWORD"),
    keyword("port", "PGPORT"),
    keyword("service", "PGSERVICE"),
    keyword("ssl_max_protocol_version", "PGSSLMAXPROTOCOLVERSION"),
    keyword("ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION"),
    keyword("sslcert", "PGSSLCERT"),
    keyword("sslcrl", "PGSSLCRL"),
    keyword("sslkey", "PGSSLKEY"),
    keyword("sslmode", "PGSSLMODE"),
    keyword("sslnegotiation", "PGSSLNEGOTIATION"),
    keyword("sslrootcert", "PGSSLROOTCERT"),
    keyword("sslsni", "PGSSLSNI"),
    keyword("target_session_attrs", "PGTARGETSESSIONATTRS"),
    keyword("user", "PGUSER"),
    // Not libpq's: other drivers set the search path with these.
    keyword("currentSchema", ""),
    keyword("schema", ""),
    keyword("schema_search_path", ""),
    keyword("search_path", ""),
    // Ignored: going without them weakens nothing.
    keyword("client_encoding", ""),
    keyword("gssdelegation", ""),
    keyword("gsslib", ""),
    keyword("krbsrvname", ""),
    keyword("load_balance_hosts", ""),
    keyword("max_protocol_version", ""),
    keyword("sslcompression", ""),
    keyword("tcp_user_timeout", ""),
    // Refused, but for the values in `LIMITED`.
    keyword("gssencmode", "PGGSSENCMODE"),
    keyword("min_protocol_version", "PGMINPROTOCOLVERSION"),
    keyword("oauth_client_id", ""),
    keyword("oauth_client_secret", ""),
    keyword("oauth_issuer", ""),
    keyword("oauth_scope", ""),
    keyword("replication", ""),
    keyword("require_auth", "PGREQUIREAUTH"),
    keyword("requirepeer", "PGREQUIREPEER"),
    keyword("requiressl", "PGREQUIRESSL"),
    keyword("scram_client_key", ""),
    keyword("scram_server_key", ""),
    keyword("sslcertmode", "PGSSLCERTMODE"),
    keyword("sslcrldir", "PGSSLCRLDIR"),
    keyword("sslkeylogfile", ""),
    keyword("sslpassword", ""),
];

const OTHER_LOGIN: &str = "log in with a password or a client certificate";

/// Keywords that ask for something polyfk cannot give: the values it can honour, and what to do.
const LIMITED: &[(&str, &[&str], &str)] = &[
    (
        "gssencmode",
        &["disable", "prefer"],
        "encrypt with sslmode instead",
    ),
    (
        "min_protocol_version",
        &["3.0"],
        "polyfk speaks protocol 3.0",
    ),
    ("oauth_client_id", &[], OTHER_LOGIN),
    ("oauth_client_secret", &[], OTHER_LOGIN),
    ("oauth_issuer", &[], OTHER_LOGIN),
    ("oauth_scope", &[], OTHER_LOGIN),
    (
        "replication",
        &[],
        "polyfk opens its replication connection from the same settings",
    ),
    (
        "require_auth",
        &[],
        "channel_binding=require insists on SCRAM",
    ),
    ("requirepeer", &[], "protect the socket's directory instead"),
    ("requiressl", &["0"], "use sslmode=require"),
    ("scram_client_key", &[], OTHER_LOGIN),
    ("scram_server_key", &[], OTHER_LOGIN),
    (
        "sslcertmode",
        &["allow", "disable"],
        "a certificate is sent when the server asks for one",
    ),
    (
        "sslcrldir",
        &[],
        "put the lists in one file and name it with sslcrl",
    ),
    ("sslkeylogfile", &[], "polyfk never writes session keys"),
    (
        "sslpassword",
        &[],
        "decrypt the key: openssl pkey -in encrypted.key -out plain.key",
    ),
];

pub fn find(name: &str) -> Option<&'static Keyword> {
    KEYWORDS.iter().find(|keyword| keyword.name == name)
}

/// A keyword as errors name it. The value may have come from either place.
pub fn label(name: &str) -> String {
    match find(name).and_then(|keyword| keyword.variable) {
        Some(variable) => format!("{name} (or {variable})"),
        None => name.to_owned(),
    }
}

/// Refuses what would otherwise be silently weaker than the operator asked for.
pub fn refuse_unsupported(values: &Values) -> Result<()> {
    for (name, honoured, instead) in LIMITED {
        let Some(value) = values.get(name).filter(|value| !value.is_empty()) else {
            continue;
        };
        if !honoured.contains(&value.as_str()) {
            let limit = match honoured {
                [] => "is not supported".to_owned(),
                _ => format!("is supported only as {}", honoured.join(" or ")),
            };
            return Err(Error::rejected(
                format!("the connection setting {} {limit}", label(name)),
                format!("remove it; {instead}"),
            ));
        }
    }
    Ok(())
}
