//! Startup and authentication: trust, password, MD5, and SCRAM with channel binding.

use std::collections::HashMap;

use bytes::Bytes;
use postgres_protocol::authentication::md5_hash;
use postgres_protocol::authentication::sasl::{
    self, SCRAM_SHA_256, SCRAM_SHA_256_PLUS, ScramSha256,
};
use postgres_protocol::message::frontend;

use super::link::{self, Incoming, Outgoing};
use super::reader::Reader;
use crate::postgres::{ChannelBinding, Login, Result, ServerState, Stream};

const OK: u32 = 0;
const CLEARTEXT: u32 = 3;
const MD5: u32 = 5;
const SASL: u32 = 10;
const SASL_CONTINUE: u32 = 11;
const SASL_FINAL: u32 = 12;

/// A connection that is ready for commands.
pub struct LoggedIn {
    pub incoming: Incoming,
    pub outgoing: Outgoing,
    /// The database's encoding, in which the server sends all text.
    pub encoding: String,
}

pub async fn log_in(stream: Stream, login: Login) -> Result<(LoggedIn, ServerState)> {
    let end_point = stream
        .end_point()
        .filter(|_| login.channel_binding() != ChannelBinding::Disable)
        .map(<[u8]>::to_vec);
    let (incoming, mut outgoing) = link::split(stream);
    let mut parameters = login.parameters().to_vec();
    parameters.push(("replication", "database"));
    // This turns conversion off, and the server applies it after `options`. Asked for UTF-8, it
    // would fail for ever at the first byte with no equivalent, in any column.
    parameters.push(("client_encoding", "SQL_ASCII"));
    frontend::startup_message(parameters, &mut outgoing.queue)?;

    let mut handshake = Handshake {
        incoming,
        outgoing,
        login,
    };
    handshake.authenticate(end_point).await?;
    let reported = handshake.until_ready().await?;
    let reported = |name: &str| reported.get(name).map(String::as_str);
    let logged_in = LoggedIn {
        incoming: handshake.incoming,
        outgoing: handshake.outgoing,
        encoding: reported("server_encoding").unwrap_or("UTF8").to_owned(),
    };
    Ok((logged_in, ServerState::from_parameters(reported)))
}

struct Handshake {
    incoming: Incoming,
    outgoing: Outgoing,
    login: Login,
}

impl Handshake {
    async fn authenticate(&mut self, end_point: Option<Vec<u8>>) -> Result<()> {
        let (request, data) = self.exchange().await?;
        match request {
            SASL => self.scram(&data, end_point).await?,
            // Checked before any password leaves.
            OK | CLEARTEXT | MD5 if self.must_bind() => return Err(Login::unbound()),
            OK => return Ok(()),
            CLEARTEXT => {
                frontend::password_message(self.login.password()?, &mut self.outgoing.queue)?
            }
            MD5 => {
                let salt = Reader::new("AuthenticationMD5Password", &data).array("salt")?;
                let hash = md5_hash(self.login.user().as_bytes(), self.login.password()?, salt);
                frontend::password_message(hash.as_bytes(), &mut self.outgoing.queue)?;
            }
            _ => return Err(Login::unsupported_method()),
        }
        self.expect(OK).await.map(drop)
    }

    async fn scram(&mut self, offer: &[u8], end_point: Option<Vec<u8>>) -> Result<()> {
        let offers = |mechanism: &str| {
            offer
                .split(|byte| *byte == 0)
                .any(|name| name == mechanism.as_bytes())
        };
        let (mechanism, binding) = match end_point {
            Some(hash) if offers(SCRAM_SHA_256_PLUS) => (
                SCRAM_SHA_256_PLUS,
                sasl::ChannelBinding::tls_server_end_point(hash),
            ),
            _ if !offers(SCRAM_SHA_256) => return Err(Login::unsupported_method()),
            _ if self.must_bind() => return Err(Login::unbound()),
            // Saying that we could have bound lets the server notice a stripped offer.
            Some(_) => (SCRAM_SHA_256, sasl::ChannelBinding::unrequested()),
            None => (SCRAM_SHA_256, sasl::ChannelBinding::unsupported()),
        };
        let mut scram = ScramSha256::new(self.login.password()?, binding);
        frontend::sasl_initial_response(mechanism, scram.message(), &mut self.outgoing.queue)?;
        let challenge = self.expect(SASL_CONTINUE).await?;
        scram
            .update(&challenge)
            .map_err(|error| Login::unproven(&error))?;
        frontend::sasl_response(scram.message(), &mut self.outgoing.queue)?;
        let proof = self.expect(SASL_FINAL).await?;
        scram
            .finish(&proof)
            .map_err(|error| Login::unproven(&error))
    }

    fn must_bind(&self) -> bool {
        self.login.channel_binding() == ChannelBinding::Require
    }

    /// Sends what is queued, and returns the server's next authentication request.
    async fn exchange(&mut self) -> Result<(u32, Bytes)> {
        self.outgoing.flush().await?;
        let frame = self.incoming.next().await?;
        if frame.tag != b'R' {
            return Err(link::unexpected(frame.tag, "during authentication"));
        }
        let mut reader = Reader::new("Authentication", &frame.body);
        Ok((reader.u32("request")?, frame.body.slice_ref(reader.rest())))
    }

    async fn expect(&mut self, wanted: u32) -> Result<Bytes> {
        match self.exchange().await? {
            (request, data) if request == wanted => Ok(data),
            _ => Err(link::unexpected(b'R', "during authentication")),
        }
    }

    /// Returns the settings that the server reports.
    async fn until_ready(&mut self) -> Result<HashMap<String, String>> {
        let mut parameters = HashMap::new();
        loop {
            let frame = self.incoming.next().await?;
            match frame.tag {
                b'S' => {
                    let mut reader = Reader::new("ParameterStatus", &frame.body);
                    let name = reader.string("name")?.to_owned();
                    let value = String::from_utf8_lossy(reader.terminated("value")?);
                    parameters.insert(name, value.into_owned());
                }
                b'K' => {}
                b'Z' => return Ok(parameters),
                tag => return Err(link::unexpected(tag, "after authentication")),
            }
        }
    }
}
