//! Accepts the server certificates that libpq accepts.
//!
//! webpki checks every chain, with `leaf` for the kinds of server certificate that it would refuse
//! unread. A self-signed certificate that is its own root has no chain, and is compared whole.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::{CertificateDer, ServerName, SubjectPublicKeyInfoDer, UnixTime};
use rustls::{CertificateError, DigitallySignedStruct, OtherError, SignatureScheme};
use webpki::{
    CertRevocationList, EndEntityCert, ExpirationPolicy, KeyUsage, RawPublicKeyEntity,
    RevocationOptionsBuilder,
};
use x509_parser::prelude::X509Certificate;

use super::leaf::StandIn;
use super::names;
use super::signatures::{Algorithm, Algorithms};
use crate::postgres::{Error, Result};

#[derive(Debug)]
pub struct Trust {
    pub roots: Vec<CertificateDer<'static>>,
    pub revoked: Vec<CertRevocationList<'static>>,
}

#[derive(Debug)]
pub struct Verifier {
    /// Without it any certificate passes, though the server must still hold its key.
    pub trust: Option<Trust>,
    /// The name that the certificate must have.
    pub host: Option<String>,
    pub algorithms: Algorithms,
}

impl Verifier {
    fn check(
        &self,
        der: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<()> {
        let Some(trust) = &self.trust else {
            return Ok(());
        };
        let certificate = parse(der).ok_or_else(|| invalid("cannot be read"))?;
        if !is_current(&certificate, now) {
            return Err(out_of_date());
        }
        let own_root = certificate.issuer() == certificate.subject() && trust.roots.contains(der);
        let algorithms = self.algorithms.for_certificates();
        let constrained = if own_root {
            if !trust.revoked.is_empty() {
                return Err(invalid("cannot be checked against sslcrl"));
            }
            Ok(false)
        } else if let Some(stand_in) = StandIn::of(der, &certificate) {
            if !may_serve(&certificate) {
                return Err(invalid("has a key usage that does not allow TLS"));
            }
            stand_in.verify(&algorithms, |der, algorithms| {
                trust.check_chain(der, intermediates, now, algorithms)
            })
        } else {
            trust.check_chain(der, intermediates, now, &algorithms)
        };
        let constrained = constrained.map_err(explain)?;
        match &self.host {
            Some(host) => names::check(&certificate, host, constrained),
            None => Ok(()),
        }
    }
}

impl Trust {
    /// Returns whether an authority in the chain has name constraints.
    fn check_chain(
        &self,
        der: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
        algorithms: &[Algorithm<'_>],
    ) -> Result<bool, webpki::Error> {
        let anchors: Vec<_> = self
            .roots
            .iter()
            .filter(|root| parse(root).is_some_and(|root| may_issue(&root, now)))
            .filter_map(|root| webpki::anchor_from_trusted_cert(root).ok())
            .collect();
        let lists: Vec<_> = self.revoked.iter().collect();
        let revocation = RevocationOptionsBuilder::new(&lists).ok().map(|options| {
            options
                .with_expiration_policy(ExpirationPolicy::Enforce)
                .build()
        });
        let certificate = EndEntityCert::try_from(der)?;
        let usage = KeyUsage::server_auth();
        let path = certificate.verify_for_usage(
            algorithms,
            &anchors,
            intermediates,
            now,
            usage,
            revocation,
            None,
        )?;
        Ok(path.anchor().name_constraints.is_some()
            || path
                .intermediate_certificates()
                .any(|link| parse(&link.der()).is_none_or(|link| is_constrained(&link))))
    }
}

pub fn parse(der: &[u8]) -> Option<X509Certificate<'_>> {
    Some(x509_parser::parse_x509_certificate(der).ok()?.1)
}

fn is_current(certificate: &X509Certificate<'_>, now: UnixTime) -> bool {
    let validity = certificate.validity();
    let period = validity.not_before.timestamp()..=validity.not_after.timestamp();
    i64::try_from(now.as_secs()).is_ok_and(|now| period.contains(&now))
}

/// webpki trusts a root whatever it says of itself; OpenSSL does not.
fn may_issue(root: &X509Certificate<'_>, now: UnixTime) -> bool {
    let is_authority = match root.basic_constraints() {
        Ok(Some(constraints)) => constraints.value.ca,
        Ok(None) => root.issuer() == root.subject(),
        Err(_) => false,
    };
    is_authority && is_current(root, now)
}

/// An authority's key that is meant only for signing certificates cannot act as a server's.
fn may_serve(certificate: &X509Certificate<'_>) -> bool {
    certificate.key_usage().is_ok_and(|usage| {
        usage.is_none_or(|usage| {
            let usage = usage.value;
            usage.digital_signature() || usage.key_encipherment() || usage.key_agreement()
        })
    })
}

fn is_constrained(authority: &X509Certificate<'_>) -> bool {
    !matches!(authority.name_constraints(), Ok(None))
}

/// Checks the server's proof that it holds the key of `der`.
fn check_handshake(
    der: &CertificateDer<'_>,
    algorithms: &[Algorithm<'_>],
    message: &[u8],
    signature: &[u8],
) -> Result<HandshakeSignatureValid, rustls::Error> {
    let certificate = parse(der).ok_or(CertificateError::BadEncoding)?;
    let key = SubjectPublicKeyInfoDer::from(certificate.public_key().raw);
    let key = RawPublicKeyEntity::try_from(&key).map_err(|_| CertificateError::BadEncoding)?;
    (algorithms.iter())
        .any(|algorithm| key.verify_signature(*algorithm, message, signature).is_ok())
        .then(HandshakeSignatureValid::assertion)
        .ok_or_else(|| CertificateError::BadSignature.into())
}

fn explain(error: webpki::Error) -> Error {
    use webpki::Error as Fault;

    match error {
        Fault::UnknownIssuer | Fault::InvalidSignatureForPublicKey | Fault::CaUsedAsEndEntity => {
            Error::rejected(
                "the server's certificate is not issued by a trusted authority",
                "name the current certificate of the authority that issued it with sslrootcert",
            )
        }
        Fault::CertExpired { .. } | Fault::CertNotValidYet { .. } => out_of_date(),
        Fault::CertRevoked => invalid("is revoked"),
        Fault::UnknownRevocationStatus | Fault::CrlExpired { .. } => Error::rejected(
            "sslcrl has no current revocation list for the server's certificate",
            "put a current list from each authority of the chain in that file",
        ),
        Fault::UnsupportedSignatureAlgorithmContext(_)
        | Fault::UnsupportedSignatureAlgorithmForPublicKeyContext(_) => Error::rejected(
            "the server's certificate is signed in a way that polyfk cannot verify",
            "have it signed with SHA-2 by an authority whose key is RSA, P-256, P-384, P-521 or Ed25519",
        ),
        other => invalid(&format!("is not acceptable: {other}")),
    }
}

fn out_of_date() -> Error {
    Error::rejected(
        "the server's certificate has expired or is not valid yet",
        "renew it, or correct this machine's clock",
    )
}

fn invalid(why: &str) -> Error {
    Error::rejected(
        format!("the server's certificate {why}"),
        "give the server a new X.509 version 3 certificate from an authority in sslrootcert",
    )
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        _name: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        match self.check(certificate, intermediates, now) {
            Ok(()) => Ok(ServerCertVerified::assertion()),
            Err(error) => Err(CertificateError::Other(OtherError(Arc::new(error))).into()),
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        let algorithms = self.algorithms.for_tls12(signed.scheme);
        check_handshake(certificate, &algorithms, message, signed.signature())
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        let algorithms = self.algorithms.for_tls13(signed.scheme);
        check_handshake(certificate, &algorithms, message, signed.signature())
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.schemes()
    }
}
