//! Server certificates that OpenSSL makes and accepts, and that webpki refuses unread: X.509
//! version 1, and one that is marked `CA:TRUE`, as `openssl req -x509` marks them all.
//!
//! webpki gets a copy that differs only in that field, and so checks the chain, names, purposes and
//! revocation as for any other. The issuer's signature is checked against the original's bytes, so
//! nothing in the copy is trusted unless the issuer has signed the original.

use rustls::pki_types::{
    AlgorithmIdentifier, CertificateDer, InvalidSignature, SignatureVerificationAlgorithm,
};
use x509_parser::asn1_rs::{Any, FromDer};
use x509_parser::oid_registry::OID_X509_EXT_BASIC_CONSTRAINTS;
use x509_parser::prelude::{X509Certificate, X509Version};

use super::der::{self, SEQUENCE};
use super::signatures::Algorithm;

#[derive(Debug)]
pub struct StandIn<'a> {
    certificate: CertificateDer<'static>,
    /// The part of `certificate` that a signature covers.
    body: Vec<u8>,
    original_body: &'a [u8],
}

impl<'a> StandIn<'a> {
    /// `None` where the certificate needs no stand-in. `parsed` must come from `original`.
    pub fn of(original: &[u8], parsed: &'a X509Certificate<'_>) -> Option<Self> {
        let original_body = parsed.tbs_certificate.as_ref();
        let body = if parsed.version() == X509Version::V1 {
            let version_3 = der::element(der::field(0), &[&der::integer(2)]);
            der::element(SEQUENCE, &[&version_3, content(original_body)?])
        } else {
            without_authority(original_body, parsed)?
        };
        let signature = content(original)?.strip_prefix(original_body)?;
        Some(Self {
            certificate: der::element(SEQUENCE, &[&body, signature]).into(),
            body,
            original_body,
        })
    }

    /// Runs `check` on the copy, with algorithms that verify the original in its place.
    pub fn verify<T>(
        &self,
        algorithms: &[Algorithm<'_>],
        check: impl FnOnce(&CertificateDer<'_>, &[Algorithm<'_>]) -> T,
    ) -> T {
        let wrapped: Vec<_> = (algorithms.iter())
            .map(|&algorithm| OnOriginal(algorithm, self))
            .collect();
        let wrapped: Vec<_> = wrapped.iter().map(|one| one as Algorithm<'_>).collect();
        check(&self.certificate, &wrapped)
    }
}

fn content(element: &[u8]) -> Option<&[u8]> {
    Some(Any::from_der(element).ok()?.1.data)
}

/// `body` with `CA:TRUE` turned to false, if it says that.
fn without_authority(body: &[u8], parsed: &X509Certificate<'_>) -> Option<Vec<u8>> {
    let extension = parsed.get_extension_unique(&OID_X509_EXT_BASIC_CONSTRAINTS);
    // The value starts with the boolean: its tag, its length and its byte.
    let [0x01, 1, flag @ 0xff, ..] = content(extension.ok()??.value)? else {
        return None;
    };
    let position = body.element_offset(flag)?;
    let mut body = body.to_vec();
    body[position] = 0;
    Some(body)
}

#[derive(Debug)]
struct OnOriginal<'a>(Algorithm<'a>, &'a StandIn<'a>);

impl SignatureVerificationAlgorithm for OnOriginal<'_> {
    fn verify_signature(
        &self,
        public_key: &[u8],
        message: &[u8],
        signature: &[u8],
    ) -> Result<(), InvalidSignature> {
        let Self(algorithm, stand_in) = self;
        let message = match message == stand_in.body {
            true => stand_in.original_body,
            false => message,
        };
        algorithm.verify_signature(public_key, message, signature)
    }

    fn public_key_alg_id(&self) -> AlgorithmIdentifier {
        self.0.public_key_alg_id()
    }

    fn signature_alg_id(&self) -> AlgorithmIdentifier {
        self.0.signature_alg_id()
    }
}
