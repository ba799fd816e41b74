//! The read-only HTTP endpoints, and the limits that keep them answering.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::fmt::Display;
use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use http_body_util::Full;
use hyper::header::{self, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use socket2::SockRef;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::task::AbortHandle;

use super::{State, Telemetry, page};

const MOST_CONNECTIONS: usize = 128;
/// Room for the cookies that a browser brings through a company's proxy.
const LONGEST_HEAD: usize = 32 * 1024;
const HEAD_TIMEOUT: Duration = Duration::from_secs(5);
const CONNECTION_TIMEOUT: Duration = Duration::from_secs(15);
const PAUSE_AFTER_FAILED_ACCEPT: Duration = Duration::from_millis(250);

const TEXT: &str = "text/plain; charset=utf-8";
const HTML: &str = "text/html; charset=utf-8";
const METRICS: &str = "text/plain; version=0.0.4; charset=utf-8";
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; \
                      base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

type Response = hyper::Response<Full<Bytes>>;

/// `[::]` means every address of both families, and those of IPv4 on a host that has no other.
pub async fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    let listener = if address.ip() != Ipv6Addr::UNSPECIFIED {
        TcpListener::bind(address).await?
    } else {
        match bind_both_families(address) {
            Err(error) if error.kind() != io::ErrorKind::AddrInUse => {
                tracing::debug!(%error, "this host has no IPv6");
                TcpListener::bind((Ipv4Addr::UNSPECIFIED, address.port())).await?
            }
            bound => bound?,
        }
    };
    let address = listener.local_addr()?;
    tracing::info!(%address, "listening");
    Ok(listener)
}

fn bind_both_families(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = TcpSocket::new_v6()?;
    // The host's default, `net.ipv6.bindv6only`, may shut IPv4 out.
    SockRef::from(&socket).set_only_v6(false)?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(MOST_CONNECTIONS as u32)
}

/// Answers requests until it is dropped.
pub async fn serve(listener: TcpListener, telemetry: Arc<Telemetry>) {
    let mut open = VecDeque::<AbortHandle>::new();
    loop {
        let stream = match listener.accept().await {
            Ok((stream, _)) => stream,
            Err(error) => {
                tracing::warn!(%error, "cannot accept an HTTP connection");
                tokio::time::sleep(PAUSE_AFTER_FAILED_ACCEPT).await;
                continue;
            }
        };
        open.retain(|connection| !connection.is_finished());
        // The oldest gives way. Were the newest to wait, idle clients could starve a probe.
        if open.len() >= MOST_CONNECTIONS
            && let Some(oldest) = open.pop_front()
        {
            oldest.abort();
        }
        open.push_back(tokio::spawn(answer(stream, telemetry.clone())).abort_handle());
        tokio::task::yield_now().await;
    }
}

/// Serves one request and hangs up.
async fn answer(stream: TcpStream, telemetry: Arc<Telemetry>) {
    let service = service_fn(|request| {
        let response = route(request.method(), request.uri().path(), &telemetry);
        std::future::ready(Ok::<_, Infallible>(response))
    });
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(HEAD_TIMEOUT)
        .max_header_size(LONGEST_HEAD)
        .keep_alive(false)
        .half_close(true)
        .serve_connection(TokioIo::new(stream), service);
    // A client's faults are not ours to log.
    let _ = tokio::time::timeout(CONNECTION_TIMEOUT, connection).await;
}

fn route(method: &Method, path: &str, telemetry: &Telemetry) -> Response {
    if method != Method::GET && method != Method::HEAD {
        let mut response = plain(StatusCode::METHOD_NOT_ALLOWED, "only GET and HEAD");
        let allowed = HeaderValue::from_static("GET, HEAD");
        response.headers_mut().insert(header::ALLOW, allowed);
        return response;
    }
    match path {
        "/" => rendered(HTML, page::render(telemetry)),
        "/metrics" => rendered(METRICS, telemetry.metrics.encode()),
        "/healthz" if telemetry.is_alive(Instant::now()) => plain(StatusCode::OK, "ok"),
        "/healthz" => plain(StatusCode::SERVICE_UNAVAILABLE, "stuck"),
        "/readyz" => match telemetry.latest().state {
            state @ State::Connecting => plain(StatusCode::SERVICE_UNAVAILABLE, state.as_str()),
            state => plain(StatusCode::OK, state.as_str()),
        },
        _ => plain(
            StatusCode::NOT_FOUND,
            "not found; try /, /metrics, /healthz or /readyz",
        ),
    }
}

fn rendered(content_type: &'static str, body: Result<String, impl Display>) -> Response {
    match body {
        Ok(body) => response(StatusCode::OK, content_type, body),
        Err(error) => plain(StatusCode::INTERNAL_SERVER_ERROR, &error.to_string()),
    }
}

fn plain(status: StatusCode, line: &str) -> Response {
    response(status, TEXT, format!("{line}\n"))
}

fn response(status: StatusCode, content_type: &'static str, body: String) -> Response {
    let mut response = Response::new(body.into());
    *response.status_mut() = status;
    for (name, value) in [
        (header::CONTENT_TYPE, content_type),
        (header::CACHE_CONTROL, "no-store"),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ] {
        let value = HeaderValue::from_static(value);
        response.headers_mut().insert(name, value);
    }
    response
}
