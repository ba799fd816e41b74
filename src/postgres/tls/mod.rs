//! The TLS handshake, with libpq's meaning of `sslmode`.

mod der;
mod files;
mod leaf;
mod names;
mod secp521r1;
mod signatures;
mod verify;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use rustls::pki_types::ServerName;
use rustls::sign::SingleCertAndKey;
use rustls::{AlertDescription, CertificateError, ClientConfig, version};
use sha2::{Digest, Sha224, Sha256, Sha384, Sha512};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;
use x509_parser::signature_algorithm::SignatureAlgorithm;

use super::settings::{SslMode, TlsSettings};
use super::{Class, Error, Result};
use signatures::Algorithms;
use verify::Verifier;

/// Encrypts `socket`. Also returns the certificate's hash for channel binding, if it has one.
pub async fn handshake(
    socket: TcpStream,
    peer: SocketAddr,
    host: Option<&str>,
    settings: &TlsSettings,
) -> Result<(TlsStream<TcpStream>, Option<Vec<u8>>)> {
    // This name is only for SNI. The verifier has its own.
    let name = host
        .and_then(|host| ServerName::try_from(host.to_owned()).ok())
        .unwrap_or_else(|| peer.ip().into());
    let stream = TlsConnector::from(Arc::new(config(host, settings)?))
        .connect(name, socket)
        .await
        .map_err(|error| explain(&error))?;
    let chain = stream.get_ref().1.peer_certificates().unwrap_or_default();
    let end_point = chain.first().and_then(|certificate| end_point(certificate));
    Ok((stream, end_point))
}

/// Built for each connection, so that renewed certificates take effect without a restart.
fn config(host: Option<&str>, settings: &TlsSettings) -> Result<ClientConfig> {
    #[allow(
        deprecated,
        reason = "ring lacks only post-quantum key exchange, which no server requires"
    )]
    let mut provider = rustls::crypto::ring::default_provider();
    provider.kx_groups.push(&secp521r1::Group);
    let provider = Arc::new(provider);
    let host = match (settings.mode, host) {
        (SslMode::VerifyFull, None) => {
            return Err(Error::rejected(
                "sslmode=verify-full has no host name to compare the certificate with",
                "set host as well as hostaddr",
            ));
        }
        (SslMode::VerifyFull, Some(host)) => Some(host.to_owned()),
        _ => None,
    };
    let verifier = Verifier {
        trust: files::trust(settings)?,
        host,
        algorithms: Algorithms(provider.signature_verification_algorithms),
    };
    let identity = files::identity(settings, &provider)?;
    let versions: Vec<_> = [
        (settings.tls13, &version::TLS13),
        (settings.tls12, &version::TLS12),
    ]
    .into_iter()
    .filter_map(|(allowed, version)| allowed.then_some(version))
    .collect();
    let builder = ClientConfig::builder_with_provider(provider)
        .with_protocol_versions(&versions)
        .map_err(|error| refusal(&error))?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier));
    let mut config = match identity {
        Some(identity) => {
            builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(identity)))
        }
        None => builder.with_no_client_auth(),
    };
    config.enable_sni = settings.sni;
    config.alpn_protocols = vec![b"postgresql".to_vec()];
    Ok(config)
}

/// Tells a refusal by either side's TLS from a broken link.
pub fn explain(error: &io::Error) -> Error {
    match error.get_ref().and_then(|cause| cause.downcast_ref()) {
        Some(cause) => refusal(cause),
        None if error.kind() == io::ErrorKind::UnexpectedEof => {
            Error::new(Class::Connection, "the server closed the connection")
        }
        None => Error::new(Class::Connection, error.to_string()),
    }
}

fn refusal(error: &rustls::Error) -> Error {
    use AlertDescription as Alert;

    if let rustls::Error::InvalidCertificate(CertificateError::Other(other)) = error
        && let Some(own) = other.0.downcast_ref::<Error>()
    {
        return own.clone();
    }
    let message = format!("TLS failed: {error}");
    match error {
        rustls::Error::AlertReceived(
            Alert::BadCertificate
            | Alert::CertificateExpired
            | Alert::CertificateRequired
            | Alert::CertificateRevoked
            | Alert::CertificateUnknown
            | Alert::DecryptError
            | Alert::UnknownCA
            | Alert::UnsupportedCertificate,
        ) => Error::rejected(
            format!("the server refused the client certificate: {error}"),
            "sslcert must be current, and issued by an authority in the server's ssl_ca_file",
        ),
        rustls::Error::AlertReceived(
            Alert::HandshakeFailure | Alert::ProtocolVersion | Alert::InsufficientSecurity,
        )
        | rustls::Error::PeerIncompatible(_)
        | rustls::Error::InvalidCertificate(_) => Error::rejected(
            message,
            "the server needs TLS 1.2 or 1.3 with X25519, P-256, P-384 or P-521 as its ssl_ecdh_curve, \
             and a key of RSA (2048 bits or more), P-256, P-384, P-521 or Ed25519",
        ),
        _ => Error::new(Class::Connection, message),
    }
}

/// RFC 5929's `tls-server-end-point`: the certificate under its signature's hash.
fn end_point(der: &[u8]) -> Option<Vec<u8>> {
    let certificate = verify::parse(der)?;
    let signature = &certificate.signature_algorithm;
    let oid = match SignatureAlgorithm::try_from(signature) {
        Ok(SignatureAlgorithm::RSASSA_PSS(parameters)) => {
            parameters.hash_algorithm_oid().to_id_string()
        }
        _ => signature.algorithm.to_id_string(),
    };
    Some(match oid.as_str() {
        // SHA-256 stands in for MD5 and SHA-1: with RSA, with ECDSA, alone.
        "1.2.840.113549.1.1.4" | "1.2.840.113549.1.1.5" | "1.2.840.10045.4.1" | "1.3.14.3.2.26" => {
            Sha256::digest(der).to_vec()
        }
        "1.2.840.113549.1.1.14" | "1.2.840.10045.4.3.1" | "2.16.840.1.101.3.4.2.4" => {
            Sha224::digest(der).to_vec()
        }
        "1.2.840.113549.1.1.11" | "1.2.840.10045.4.3.2" | "2.16.840.1.101.3.4.2.1" => {
            Sha256::digest(der).to_vec()
        }
        "1.2.840.113549.1.1.12" | "1.2.840.10045.4.3.3" | "2.16.840.1.101.3.4.2.2" => {
            Sha384::digest(der).to_vec()
        }
        "1.2.840.113549.1.1.13" | "1.2.840.10045.4.3.4" | "2.16.840.1.101.3.4.2.3" => {
            Sha512::digest(der).to_vec()
        }
        _ => return None,
    })
}
