//! Logs in for SQL: hands an open stream to tokio-postgres and checks who answered.

use std::convert::Infallible;
use std::error::Error as _;
use std::future::{Ready, ready};
use std::time::Duration;

use tokio_postgres::config::{SslMode, SslNegotiation};
use tokio_postgres::tls::{self, TlsConnect, TlsStream};
use tokio_postgres::{Config, SimpleQueryMessage};

use super::login::{self, MARKER};
use super::{Class, Error, Login, Result, ServerState, Session, Stream};

/// For a role named `polyfk`, `"$user"` is polyfk's own schema, whose `journal` or `state` would
/// hide the application's table of that name.
const OWN_SCHEMA_OFF_PATH: &str = r#"
SELECT pg_catalog.set_config('search_path',
    pg_catalog.replace(pg_catalog.current_setting('search_path'), '"$user"', '""'), false)
WHERE current_user = 'polyfk'"#;

/// PostgreSQL 17 ends a session whose transaction outlasts `transaction_timeout`, as making a slot
/// may. Older servers lack the setting, so the condition is null there.
const NO_TRANSACTION_TIMEOUT: &str = "
SELECT pg_catalog.set_config('transaction_timeout', '0', false)
WHERE pg_catalog.current_setting('transaction_timeout', true) <> '0'";

/// lz4 compresses the journal several times faster than the default. A server that was built without
/// it, or whose operator has chosen a method, is left as it is.
const FAST_COMPRESSION: &str = "
SELECT pg_catalog.set_config(name, 'lz4', false) FROM pg_catalog.pg_settings
WHERE name = 'default_toast_compression' AND source = 'default' AND 'lz4' = ANY (enumvals)";

pub async fn log_in(
    stream: Stream,
    login: Login,
    deadline: Duration,
) -> Result<(Session, ServerState)> {
    let (client, mut connection) = config(&login)
        .connect_raw(stream, AlreadyOpen)
        .await
        .map_err(|error| translate(error, &login))?;
    let state = ServerState::from_parameters(|name| connection.parameter(name));

    // Without the marker this is a pooler's connection, on which no setting may stay behind.
    let marker = format!("pg_catalog.current_setting('{MARKER}', true)");
    let question = format!(
        "{NO_TRANSACTION_TIMEOUT} AND {marker} = 'on'; \
         {FAST_COMPRESSION} AND {marker} = 'on'; \
         {OWN_SCHEMA_OFF_PATH} AND {marker} = 'on'; SELECT {marker}"
    );
    let answer = tokio::select! {
        biased;
        answer = client.simple_query(&question) => answer?,
        ended = &mut connection => {
            ended?;
            return Err(Error::new(Class::Connection, "the server closed the connection"));
        }
    };
    let pinned = answer.iter().any(|message| {
        matches!(message, SimpleQueryMessage::Row(row) if matches!(row.try_get(0), Ok(Some("on"))))
    });
    if !pinned {
        return Err(login::pooler("the settings sent at startup did not arrive"));
    }
    Ok((Session::new(client, connection, deadline), state))
}

fn config(login: &Login) -> Config {
    let mut config = Config::new();
    config
        .user(login.user())
        .dbname(&login.settings.database)
        .application_name(&login.settings.application_name)
        .options(&login.options)
        // This pair makes tokio-postgres call `AlreadyOpen` without negotiating anything itself.
        .ssl_mode(SslMode::Require)
        .ssl_negotiation(SslNegotiation::Direct)
        .channel_binding(login.channel_binding());
    if let Some(password) = &login.password {
        config.password(password);
    }
    config
}

/// tokio-postgres tells the kinds of its own errors apart only in words.
fn translate(error: tokio_postgres::Error, login: &Login) -> Error {
    let Some(cause) = error.source().filter(|_| error.as_db_error().is_none()) else {
        // Every error at login ends the session, whatever its severity.
        let class = (error.code()).map_or(Class::Connection, |code| Class::of(code.code(), true));
        return Error {
            class,
            ..error.into()
        };
    };
    match cause.to_string().as_str() {
        "password missing" => login.no_password(),
        "server did not use channel binding" => Login::unbound(),
        words if words.starts_with("unsupported ") => Login::unsupported_method(),
        _ if error.to_string() == "authentication error" => Login::unproven(cause),
        words => match cause.downcast_ref() {
            Some(broken) => Login::broken(broken),
            None => Error::new(Class::Connection, words),
        },
    }
}

struct AlreadyOpen;

impl TlsConnect<Stream> for AlreadyOpen {
    type Stream = Stream;
    type Error = Infallible;
    type Future = Ready<Result<Stream, Infallible>>;

    fn connect(self, stream: Stream) -> Self::Future {
        ready(Ok(stream))
    }
}

impl TlsStream for Stream {
    fn channel_binding(&self) -> tls::ChannelBinding {
        match self.end_point() {
            Some(hash) => tls::ChannelBinding::tls_server_end_point(hash.to_vec()),
            None => tls::ChannelBinding::none(),
        }
    }
}
