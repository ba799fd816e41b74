//! The byte stream to a server: TCP or a Unix socket, and the step up to TLS.

use std::fmt;
use std::io;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::BytesMut;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::{TcpStream, UnixStream};

use super::settings::{Host, Keepalive, SOCKET_DIRECTORIES, Settings, SslMode};
use super::{Class, Error, Result, tls};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Address {
    Tcp(SocketAddr),
    Unix(PathBuf),
}

impl Address {
    /// The addresses of a host, in the order to try them.
    pub async fn resolve(host: &Host) -> Result<Vec<Self>> {
        let socket = |directory: &str| {
            Self::Unix(Path::new(directory).join(format!(".s.PGSQL.{}", host.port)))
        };
        match (host.address, host.name.as_deref()) {
            (Some(address), _) => Ok(vec![Self::Tcp((address, host.port).into())]),
            (None, None) => Ok(SOCKET_DIRECTORIES.map(socket).into()),
            (None, Some(directory)) if directory.starts_with(['/', '@']) => {
                Ok(vec![socket(directory)])
            }
            (None, Some(name)) => match tokio::net::lookup_host((name, host.port)).await {
                Ok(addresses) => Ok(addresses.map(Self::Tcp).collect()),
                Err(error) => Err(Error::from(error).with_help("check the host's name")),
            },
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(address) => address.fmt(f),
            Self::Unix(path) => path.display().fmt(f),
        }
    }
}

trait Socket: AsyncRead + AsyncWrite + Send + Sync + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Sync + Unpin> Socket for T {}

/// An open stream, ready for the startup message.
pub struct Stream {
    socket: Box<dyn Socket>,
    end_point: Option<Vec<u8>>,
}

impl Stream {
    fn plain(socket: impl Socket + 'static) -> Self {
        Self {
            socket: Box::new(socket),
            end_point: None,
        }
    }

    /// The hash of the server's certificate, to which SCRAM binds the login.
    pub fn end_point(&self) -> Option<&[u8]> {
        self.end_point.as_deref()
    }
}

/// How far `open` got, which decides whether the other kind of encryption is worth a try.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    Dialling,
    Plain,
    Handshake,
    Encrypted,
}

/// Connects to `address`, and with `ask_tls` encrypts if the server can. Unix sockets never do.
pub async fn open(
    address: &Address,
    host: &Host,
    settings: &Settings,
    ask_tls: bool,
    timeout: Duration,
    stage: &mut Stage,
) -> Result<Stream> {
    let peer = match address {
        Address::Tcp(peer) => peer,
        Address::Unix(path) => {
            // A leading "@" stands for the zero byte of Linux's abstract namespace.
            let hidden = path.to_str().and_then(|path| path.strip_prefix('@'));
            let path = hidden.map_or_else(|| path.clone(), |name| format!("\0{name}").into());
            return Ok(Stream::plain(
                UnixStream::connect(path).await.map_err(unreachable)?,
            ));
        }
    };
    let mut socket = TcpStream::connect(peer).await.map_err(unreachable)?;
    socket.set_nodelay(true)?;
    if let Some(keepalive) = settings.keepalive {
        SockRef::from(&socket).set_tcp_keepalive(&probes(keepalive, timeout))?;
    }
    if !(ask_tls && (settings.tls.direct || offers_tls(&mut socket).await?)) {
        if settings.tls.mode >= SslMode::Require {
            return Err(Error::rejected(
                "sslmode requires TLS, but the server does not offer it",
                "set ssl = on in postgresql.conf, or use sslmode=prefer",
            ));
        }
        *stage = Stage::Plain;
        return Ok(Stream::plain(socket));
    }
    *stage = Stage::Handshake;
    let handshake = tls::handshake(socket, *peer, host.name.as_deref(), &settings.tls).await;
    let (socket, end_point) = handshake.map_err(|error| match error.help {
        None if settings.tls.direct => {
            error.with_help("sslnegotiation=direct needs PostgreSQL 17 or later")
        }
        _ => error,
    })?;
    *stage = Stage::Encrypted;
    Ok(Stream {
        socket: Box::new(socket),
        end_point,
    })
}

fn unreachable(error: io::Error) -> Error {
    Error::from(error).with_help("check that the server runs and listens on that host and port")
}

/// The system's default of two hours would hide a dead link from an idle session.
fn probes(keepalive: Keepalive, timeout: Duration) -> TcpKeepalive {
    // The limits are what Linux accepts.
    let seconds = |time: Duration| Duration::from_secs(time.as_secs().clamp(1, 32_767));
    TcpKeepalive::new()
        .with_time(seconds(keepalive.idle.unwrap_or(timeout)))
        .with_interval(seconds(keepalive.interval.unwrap_or(timeout / 3)))
        .with_retries(keepalive.count.unwrap_or(3).min(127))
}

async fn offers_tls(socket: &mut TcpStream) -> Result<bool> {
    let mut request = BytesMut::new();
    postgres_protocol::message::frontend::ssl_request(&mut request);
    socket.write_all(&request).await?;
    // Exactly one byte, so that nothing sent in the clear can pass for encrypted.
    match socket.read_u8().await {
        Ok(b'S') => Ok(true),
        Ok(b'N') => Ok(false),
        Ok(b'E') => Err(
            Error::new(Class::Connection, "the server could not start a session")
                .with_help("the server's log has the reason"),
        ),
        Ok(_) => Err(Error::rejected(
            "what listens there does not speak PostgreSQL's protocol",
            "check the host and the port",
        )),
        Err(error) => Err(tls::explain(&error)),
    }
}

impl AsyncRead for Stream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_read(cx, buf)
    }
}

impl AsyncWrite for Stream {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.socket).poll_write(cx, buf)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(cx)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn without_a_host_both_usual_socket_directories_are_tried() {
        let host = Host {
            name: None,
            address: None,
            port: 7,
        };
        let expected = ["/var/run/postgresql/.s.PGSQL.7", "/tmp/.s.PGSQL.7"];
        assert_eq!(
            Address::resolve(&host).await.unwrap(),
            expected.map(|path| Address::Unix(path.into()))
        );
        assert_eq!(host.passfile_name(), "localhost");
    }

    #[tokio::test]
    async fn a_name_is_looked_up_unless_hostaddr_is_given() {
        let mut host = Host {
            name: Some("localhost".into()),
            address: None,
            port: 7,
        };
        let tcp = |address: &str| Address::Tcp(address.parse().unwrap());
        assert!(
            Address::resolve(&host)
                .await
                .unwrap()
                .contains(&tcp("127.0.0.1:7"))
        );
        host.address = "127.0.0.2".parse().ok();
        assert_eq!(Address::resolve(&host).await.unwrap(), [tcp("127.0.0.2:7")]);
    }
}
