//! `polyfk health`: a probe for images that hold no HTTP client.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use super::{Context, Exit, Failure, output};

const PATIENCE: Duration = Duration::from_secs(5);
const LONGEST_STATUS_LINE: u64 = 100;

#[derive(clap::Args)]
#[command(after_help = "\
Asks /healthz at http.listen, and exits with 0 or 1. A database outage does not fail it.

Examples:
  polyfk health
  POLYFK_HTTP__LISTEN=127.0.0.1:9700 polyfk health")]
pub struct Args {}

pub async fn run(_: Args, context: &Context) -> Result<Exit, Failure> {
    // Problems are ignored: an edit to the file says nothing about the daemon that already runs.
    let address = reachable(context.loaded_if_present().config.http.listen);
    if address.port() == 0 {
        return Err(Failure::runtime(
            "http.listen has port 0, so the daemon's port is unknown",
            "set POLYFK_HTTP__LISTEN to the address in the daemon's `listening` log line",
        ));
    }
    let status = tokio::time::timeout(PATIENCE, status_line(address))
        .await
        .unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into()))
        .map_err(|error| {
            Failure::runtime(
                format!("no answer from {address}: {error}"),
                "start `polyfk run`, or give this command the daemon's http.listen",
            )
        })?;
    if !status.starts_with("HTTP/1.1 200 ") {
        return Err(Failure::runtime(
            format!("{address} answered {:?}", status.trim_end()),
            "restart the daemon; its log shows what it did last",
        ));
    }
    output::line("healthy")?;
    Ok(Exit::Fine)
}

/// Where a client on this host finds a server that listens on `listen`. A daemon on `[::]` always
/// takes IPv4 as well, while the host may have no `::1`.
fn reachable(mut listen: SocketAddr) -> SocketAddr {
    if listen.ip().is_unspecified() {
        listen.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    listen
}

async fn status_line(address: SocketAddr) -> io::Result<String> {
    let mut stream = TcpStream::connect(address).await?;
    let request = format!("HEAD /healthz HTTP/1.1\r\nHost: {address}\r\nConnection: close\r\n\r\n");
    stream.write_all(request.as_bytes()).await?;
    let mut line = String::new();
    BufReader::new(stream.take(LONGEST_STATUS_LINE))
        .read_line(&mut line)
        .await?;
    Ok(line)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_address_means_loopback() {
        for (listen, asked) in [
            ("0.0.0.0:9642", "127.0.0.1:9642"),
            ("[::]:1", "127.0.0.1:1"),
            ("[::1]:1", "[::1]:1"),
            ("127.0.0.2:80", "127.0.0.2:80"),
        ] {
            assert_eq!(reachable(listen.parse().unwrap()).to_string(), asked);
        }
    }
}
