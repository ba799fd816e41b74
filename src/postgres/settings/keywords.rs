//! libpq's keywords, their environment variables, and which of them polyfk honours.

use std::collections::BTreeMap;

use crate::postgres::{Error, Result};

/// Settings by keyword, as text. An empty value hides later sources and means the default.
pub type Values = BTreeMap<&'static str, String>;

/// Each setting comes with its environment variable, which is empty if it has none.
pub const KEYWORDS: &[(&str, &str)] = &[
    ("application_name", "PGAPPNAME"),
    ("channel_binding", "PGCHANNELBINDING"),
    ("connect_timeout", "PGCONNECT_TIMEOUT"),
    ("dbname", "PGDATABASE"),
    ("fallback_application_name", ""),
    ("host", "PGHOST"),
    ("hostaddr", "PGHOSTADDR"),
    ("keepalives", ""),
    ("keepalives_count", ""),
    ("keepalives_idle", ""),
    ("keepalives_interval", ""),
    ("options", "PGOPTIONS"),
    ("passfile", "PGPASSFILE"),
    ("password", "PGPASSWORD"),
    ("port", "PGPORT"),
    ("service", "PGSERVICE"),
    ("ssl_max_protocol_version", "PGSSLMAXPROTOCOLVERSION"),
    ("ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION"),
    ("sslcert", "PGSSLCERT"),
    ("sslcrl", "PGSSLCRL"),
    ("sslkey", "PGSSLKEY"),
    ("sslmode", "PGSSLMODE"),
    ("sslnegotiation", "PGSSLNEGOTIATION"),
    ("sslrootcert", "PGSSLROOTCERT"),
    ("sslsni", "PGSSLSNI"),
    ("target_session_attrs", "PGTARGETSESSIONATTRS"),
    ("user", "PGUSER"),
    // Not libpq's: other drivers set the search path with these.
    ("currentSchema", ""),
    ("schema", ""),
    ("schema_search_path", ""),
    ("search_path", ""),
    // Ignored: going without them weakens nothing.
    ("client_encoding", ""),
    ("gssdelegation", ""),
    ("gsslib", ""),
    ("krbsrvname", ""),
    ("load_balance_hosts", ""),
    ("max_protocol_version", ""),
    ("sslcompression", ""),
    ("tcp_user_timeout", ""),
    // Refused, but for the values in `LIMITED`.
    ("gssencmode", "PGGSSENCMODE"),
    ("min_protocol_version", "PGMINPROTOCOLVERSION"),
    ("oauth_client_id", ""),
    ("oauth_client_secret", ""),
    ("oauth_issuer", ""),
    ("oauth_scope", ""),
    ("replication", ""),
    ("require_auth", "PGREQUIREAUTH"),
    ("requirepeer", "PGREQUIREPEER"),
    ("requiressl", "PGREQUIRESSL"),
    ("scram_client_key", ""),
    ("scram_server_key", ""),
    ("sslcertmode", "PGSSLCERTMODE"),
    ("sslcrldir", "PGSSLCRLDIR"),
    ("sslkeylogfile", ""),
    ("sslpassword", ""),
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

pub fn find(name: &str) -> Option<&'static str> {
    KEYWORDS
        .iter()
        .map(|(own, _)| *own)
        .find(|own| *own == name)
}

/// A keyword as errors name it. The value may have come from either place.
pub fn label(name: &str) -> String {
    match KEYWORDS.iter().find(|(own, _)| *own == name) {
        Some((_, variable)) if !variable.is_empty() => format!("{name} (or {variable})"),
        _ => name.to_owned(),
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
