//! Root certificates, revocation lists and the client's certificate, from their files.

use std::fmt::Display;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;
use webpki::OwnedCertRevocationList;

use super::verify::{Trust, parse};
use crate::postgres::settings::{Roots, SslMode, TlsSettings};
use crate::postgres::{Error, Result};

/// Whom to trust. As in libpq, a root file that exists is used under every `sslmode`.
pub fn trust(settings: &TlsSettings) -> Result<Option<Trust>> {
    let roots = match &settings.roots {
        Roots::System => system_roots()?,
        Roots::File(Some(path)) if path.exists() => read_pem("sslrootcert", path)?,
        Roots::File(_) if settings.mode < SslMode::VerifyCa => return Ok(None),
        Roots::File(path) => {
            let path = path
                .as_deref()
                .unwrap_or(Path::new("~/.postgresql/root.crt"));
            return Err(Error::rejected(
                format!(
                    "sslmode verifies the server, but the root certificate {} does not exist",
                    path.display()
                ),
                "name the authority's certificate with sslrootcert, or use sslrootcert=system",
            ));
        }
    };
    let mut revoked = Vec::new();
    if let Some(path) = settings.revoked.as_deref().filter(|path| path.exists()) {
        for der in read_pem::<CertificateRevocationListDer>("sslcrl", path)? {
            let list = OwnedCertRevocationList::from_der(&der).map_err(|error| {
                unusable(
                    "sslcrl",
                    path,
                    &error,
                    "it must hold version 2 revocation lists",
                )
            })?;
            revoked.push(list.into());
        }
    }
    Ok(Some(Trust { roots, revoked }))
}

/// The client's certificate and key, if there is a certificate.
pub fn identity(settings: &TlsSettings, provider: &CryptoProvider) -> Result<Option<CertifiedKey>> {
    let Some(path) = settings.certificate.as_deref().filter(|path| path.exists()) else {
        return Ok(None);
    };
    let chain: Vec<CertificateDer> = read_pem("sslcert", path)?;
    let key_path = settings.key.as_deref().ok_or_else(|| {
        Error::rejected("sslcert has no private key", "name its file with sslkey")
    })?;
    let help = "use a key of RSA (2048 bits or more), P-256, P-384 or Ed25519";
    let key = provider
        .key_provider
        .load_private_key(read_key(key_path)?)
        .map_err(|error| unusable_key(key_path, &error, help))?;
    // rustls's own comparison cannot read X.509 version 1.
    let matches = chain
        .first()
        .and_then(|der| parse(der))
        .zip(key.public_key())
        .is_some_and(|(certificate, public)| certificate.public_key().raw == public.as_ref());
    if !matches {
        let why = format!("it is not the key of {}", path.display());
        let help = "name a certificate and a key that belong together";
        return Err(unusable_key(key_path, &why, help));
    }
    Ok(Some(CertifiedKey::new(chain, key)))
}

fn system_roots() -> Result<Vec<CertificateDer<'static>>> {
    let roots = rustls_native_certs::load_native_certs().certs;
    if roots.is_empty() {
        return Err(Error::rejected(
            "sslrootcert=system finds no root certificate on this system",
            "install the ca-certificates package, or set SSL_CERT_FILE",
        ));
    }
    Ok(roots)
}

fn read_pem<T: PemObject>(setting: &str, path: &Path) -> Result<Vec<T>> {
    let help = "name a readable file in PEM format";
    let text = std::fs::read(path).map_err(|error| unusable(setting, path, &error, help))?;
    T::pem_slice_iter(&text)
        .collect::<Result<Vec<T>, _>>()
        .ok()
        .filter(|items| !items.is_empty())
        .ok_or_else(|| unusable(setting, path, &"it holds no PEM section of that kind", help))
}

fn read_key(path: &Path) -> Result<PrivateKeyDer<'static>> {
    let help = "name the certificate's private key with sslkey";
    let unreadable = |error| unusable_key(path, &error, help);
    let file = path.metadata().map_err(unreadable)?;
    // root may share a key with a group, which is how a mounted secret reaches another user.
    let forbidden = if file.uid() == 0 { 0o037 } else { 0o077 };
    if file.mode() & forbidden != 0 {
        let help = "chmod it to 600, or to 640 if root owns it";
        return Err(unusable_key(path, &"others have access to it", help));
    }
    let bytes = std::fs::read(path).map_err(unreadable)?;
    // The parsers' own errors can quote the key.
    let key = PrivateKeyDer::from_pem_slice(&bytes).ok();
    key.or_else(|| PrivateKeyDer::try_from(bytes).ok())
        .ok_or_else(|| {
            let help = "convert it: openssl pkey -in old.key -out new.key";
            let why = "it is not an unencrypted key in PEM or DER format";
            unusable_key(path, &why, help)
        })
}

fn unusable(setting: &str, path: &Path, why: &dyn Display, help: &str) -> Error {
    Error::rejected(
        format!("cannot use {setting} {}: {why}", path.display()),
        help,
    )
}

fn unusable_key(path: &Path, why: &dyn Display, help: &str) -> Error {
    unusable("sslkey", path, why, help)
}
