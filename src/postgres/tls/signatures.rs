//! The signatures that polyfk verifies: ring's, and those that OpenSSL makes beyond them.
//!
//! ring pairs P-256 and P-384 only with SHA-256 and SHA-384, and knows RSA-PSS only for plain RSA
//! keys with one length of salt. The rest comes from the RustCrypto crates. SHA-1 stays refused,
//! and so do RSA keys under 2048 bits.

use std::sync::LazyLock;

use p521::ecdsa::signature::hazmat::PrehashVerifier;
use rsa::pkcs1::DecodeRsaPublicKey;
use rsa::pss::Pss;
use rsa::traits::PublicKeyParts;
use rustls::SignatureScheme;
use rustls::crypto::WebPkiSupportedAlgorithms;
use rustls::pki_types::{
    AlgorithmIdentifier, InvalidSignature, SignatureVerificationAlgorithm, alg_id,
};
use sha2::digest::FixedOutputReset;
use sha2::{Digest, Sha256, Sha384, Sha512};

use super::der::{self, NULL, OID, SEQUENCE};

pub type Algorithm<'a> = &'a dyn SignatureVerificationAlgorithm;

const SMALLEST_RSA_KEY: u32 = 2048;
/// The salt of RSA-PSS parameters that name none.
const DEFAULT_SALT: u16 = 20;

/// RFC 8446's `rsa_pss_pss_*`, for a key that may only make RSA-PSS signatures.
const PSS_SCHEMES: [(SignatureScheme, Hash); 3] = [
    (SignatureScheme::Unknown(0x0809), Hash::Sha256),
    (SignatureScheme::Unknown(0x080a), Hash::Sha384),
    (SignatureScheme::Unknown(0x080b), Hash::Sha512),
];

/// TLS 1.3 ties each of these schemes to its curve. TLS 1.2 takes only the hash from it.
const ECDSA_SCHEMES: [(SignatureScheme, Hash); 3] = [
    (SignatureScheme::ECDSA_NISTP256_SHA256, Hash::Sha256),
    (SignatureScheme::ECDSA_NISTP384_SHA384, Hash::Sha384),
    (SignatureScheme::ECDSA_NISTP521_SHA512, Hash::Sha512),
];

static ADDED: LazyLock<Vec<Added>> = LazyLock::new(|| {
    let hashes = [Hash::Sha256, Hash::Sha384, Hash::Sha512];
    (hashes.into_iter())
        .flat_map(|hash| ecdsa(hash).chain(pss(hash)))
        .collect()
});

#[derive(Debug)]
pub struct Algorithms(pub WebPkiSupportedAlgorithms);

impl Algorithms {
    /// What the client offers for the handshake, in order of preference.
    pub fn schemes(&self) -> Vec<SignatureScheme> {
        let mut schemes = self.0.supported_schemes();
        schemes.push(SignatureScheme::ECDSA_NISTP521_SHA512);
        schemes.extend(PSS_SCHEMES.map(|(scheme, _)| scheme));
        schemes
    }

    pub fn for_certificates(&self) -> Vec<Algorithm<'static>> {
        self.0.all.iter().copied().chain(added(|_| true)).collect()
    }

    pub fn for_tls12(&self, scheme: SignatureScheme) -> Vec<Algorithm<'static>> {
        let ecdsa = ECDSA_SCHEMES.iter().find(|(its, _)| *its == scheme);
        let any_curve = added(|one| {
            matches!(one.method, Method::Ecdsa(_))
                && ecdsa.is_some_and(|(_, hash)| one.hash == *hash)
        });
        self.of_ring(scheme)
            .iter()
            .copied()
            .chain(any_curve)
            .collect()
    }

    pub fn for_tls13(&self, scheme: SignatureScheme) -> Vec<Algorithm<'static>> {
        if let Some((_, hash)) = PSS_SCHEMES.iter().find(|(its, _)| *its == scheme) {
            let method = Method::Pss { salt: hash.bytes() };
            let is_plain = |one: &Added| one.key == alg_id::RSA_ENCRYPTION;
            return added(|one| (one.method, one.hash) == (method, *hash) && !is_plain(one))
                .collect();
        }
        match scheme {
            SignatureScheme::ECDSA_NISTP521_SHA512 => {
                added(|one| (one.method, one.hash) == (Method::Ecdsa(Curve::P521), Hash::Sha512))
                    .collect()
            }
            // TLS 1.3 forbids these in the handshake.
            SignatureScheme::RSA_PKCS1_SHA256
            | SignatureScheme::RSA_PKCS1_SHA384
            | SignatureScheme::RSA_PKCS1_SHA512 => Vec::new(),
            // ring lists the scheme's own curve first.
            _ => self.of_ring(scheme).iter().copied().take(1).collect(),
        }
    }

    fn of_ring(&self, scheme: SignatureScheme) -> &'static [Algorithm<'static>] {
        let entry = self.0.mapping.iter().find(|(its, _)| *its == scheme);
        entry.map_or(&[], |(_, algorithms)| algorithms)
    }
}

fn added(wanted: impl Fn(&Added) -> bool) -> impl Iterator<Item = Algorithm<'static>> {
    (ADDED.iter())
        .filter(move |one| wanted(one))
        .map(|one| one as Algorithm<'static>)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Hash {
    // Each number ends the hash's object identifier.
    Sha256 = 1,
    Sha384 = 2,
    Sha512 = 3,
}

impl Hash {
    fn bytes(self) -> u16 {
        match self {
            Self::Sha256 => 32,
            Self::Sha384 => 48,
            Self::Sha512 => 64,
        }
    }

    fn oid(self) -> Vec<u8> {
        // 2.16.840.1.101.3.4.2
        der::element(OID, &[b"\x60\x86\x48\x01\x65\x03\x04\x02", &[self as u8]])
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Curve {
    P256,
    P384,
    P521,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Method {
    Ecdsa(Curve),
    Pss { salt: u16 },
}

/// One kind of signature by one kind of key. webpki finds it by the exact bytes of both names.
#[derive(Debug)]
struct Added {
    key: AlgorithmIdentifier,
    signature: AlgorithmIdentifier,
    method: Method,
    hash: Hash,
}

/// The curves that ring does not pair with `hash`.
fn ecdsa(hash: Hash) -> impl Iterator<Item = Added> {
    let curves = [
        (Curve::P256, alg_id::ECDSA_P256),
        (Curve::P384, alg_id::ECDSA_P384),
        (Curve::P521, alg_id::ECDSA_P521),
    ];
    let signature = match hash {
        Hash::Sha256 => alg_id::ECDSA_SHA256,
        Hash::Sha384 => alg_id::ECDSA_SHA384,
        Hash::Sha512 => alg_id::ECDSA_SHA512,
    };
    (curves.into_iter())
        .filter(move |(curve, _)| *curve == Curve::P521 || hash == Hash::Sha512)
        .map(move |(curve, key)| Added {
            key,
            signature,
            method: Method::Ecdsa(curve),
            hash,
        })
}

/// RSA-PSS with the salts that OpenSSL chooses: the default, the hash's length, or the most that
/// the key has room for. A key may itself name the hash and the least salt.
fn pss(hash: Hash) -> Vec<Added> {
    let longest = [2048, 3072, 4096, 8192].map(|bits| bits / 8 - hash.bytes() - 2);
    let salts = [DEFAULT_SALT, hash.bytes()].into_iter().chain(longest);
    let unrestricted = kept(pkcs1_oid(RSASSA_PSS));
    let mut all = Vec::new();
    // The hash's parameters may be null or absent.
    for parameters in [NULL, &[]] {
        let name = |salt| pss_name(hash, parameters, salt);
        let restricted = [DEFAULT_SALT, hash.bytes()].map(|least| (name(least), least));
        let keys = [[(alg_id::RSA_ENCRYPTION, 0), (unrestricted, 0)], restricted].concat();
        for salt in salts.clone() {
            let signature = name(salt);
            let fitting = keys.iter().filter(|(_, least)| *least <= salt);
            all.extend(fitting.map(|&(key, _)| Added {
                key,
                signature,
                method: Method::Pss { salt },
                hash,
            }));
        }
    }
    all
}

const MGF1: u8 = 8;
const RSASSA_PSS: u8 = 10;

/// An identifier under 1.2.840.113549.1.1.
fn pkcs1_oid(last: u8) -> Vec<u8> {
    der::element(OID, &[b"\x2a\x86\x48\x86\xf7\x0d\x01\x01", &[last]])
}

/// RFC 4055's `RSASSA-PSS-params`, after the algorithm's identifier.
fn pss_name(hash: Hash, parameters: &[u8], salt: u16) -> AlgorithmIdentifier {
    let hash = der::element(SEQUENCE, &[&hash.oid(), parameters]);
    let mask = der::element(SEQUENCE, &[&pkcs1_oid(MGF1), &hash]);
    let mut fields = der::element(der::field(0), &[&hash]);
    fields.extend(der::element(der::field(1), &[&mask]));
    if salt != DEFAULT_SALT {
        fields.extend(der::element(der::field(2), &[&der::integer(salt)]));
    }
    kept([pkcs1_oid(RSASSA_PSS), der::element(SEQUENCE, &[&fields])].concat())
}

/// webpki wants names that last for ever. They are made once, for `ADDED`.
fn kept(name: Vec<u8>) -> AlgorithmIdentifier {
    AlgorithmIdentifier::from_slice(name.leak())
}

impl Method {
    fn verify<D: Digest + FixedOutputReset>(
        self,
        key: &[u8],
        message: &[u8],
        signature: &[u8],
    ) -> Option<()> {
        let digest = D::digest(message);
        macro_rules! on_curve {
            ($curve:ident) => {
                $curve::ecdsa::VerifyingKey::from_sec1_bytes(key)
                    .ok()?
                    .verify_prehash(
                        &digest,
                        &$curve::ecdsa::Signature::from_der(signature).ok()?,
                    )
                    .ok()
            };
        }
        match self {
            Self::Ecdsa(Curve::P256) => on_curve!(p256),
            Self::Ecdsa(Curve::P384) => on_curve!(p384),
            Self::Ecdsa(Curve::P521) => on_curve!(p521),
            Self::Pss { salt } => rsa::PublicKey::from_pkcs1_der(key)
                .ok()
                .filter(|key| key.n().bit_width() >= SMALLEST_RSA_KEY)?
                .verify(Pss::<D>::new_with_salt(salt.into()), &digest, signature)
                .ok(),
        }
    }
}

impl SignatureVerificationAlgorithm for Added {
    fn verify_signature(
        &self,
        key: &[u8],
        message: &[u8],
        signature: &[u8],
    ) -> Result<(), InvalidSignature> {
        match self.hash {
            Hash::Sha256 => self.method.verify::<Sha256>(key, message, signature),
            Hash::Sha384 => self.method.verify::<Sha384>(key, message, signature),
            Hash::Sha512 => self.method.verify::<Sha512>(key, message, signature),
        }
        .ok_or(InvalidSignature)
    }

    fn public_key_alg_id(&self) -> AlgorithmIdentifier {
        self.key
    }

    fn signature_alg_id(&self) -> AlgorithmIdentifier {
        self.signature
    }
}
