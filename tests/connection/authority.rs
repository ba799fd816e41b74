//! Certificates made for one test.

use rcgen::{
    BasicConstraints, CertificateParams, CertificateRevocationListParams, CertifiedIssuer, DnType,
    IsCa, KeyIdMethod, KeyPair, RevokedCertParams, SigningKey, date_time_ymd,
};

use crate::support::*;

pub struct Authority(CertifiedIssuer<'static, KeyPair>);

/// A certificate and its key, as PEM.
pub struct Identity {
    pub certificate: String,
    pub key: String,
}

pub fn subject(common_name: &str, alternatives: &[&str]) -> CertificateParams {
    let alternatives: Vec<_> = alternatives.iter().map(ToString::to_string).collect();
    let mut subject = CertificateParams::new(alternatives).unwrap();
    subject
        .distinguished_name
        .push(DnType::CommonName, common_name);
    subject
}

pub fn issuing(name: &str) -> CertificateParams {
    let mut subject = subject(name, &[]);
    subject.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    subject
}

impl Authority {
    /// All have one name, so that only the signature tells them apart.
    pub fn new() -> Self {
        Self::of(issuing("root"))
    }

    pub fn of(subject: CertificateParams) -> Self {
        let key = KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap();
        Self(CertifiedIssuer::self_signed(subject, key).unwrap())
    }

    pub fn intermediate(&self) -> Self {
        let key = KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap();
        Self(CertifiedIssuer::signed_by(issuing("intermediate"), key, &self.0).unwrap())
    }

    pub fn pem(&self) -> String {
        self.0.pem()
    }

    pub fn issue(&self, subject: CertificateParams) -> Identity {
        let key = KeyPair::generate().unwrap();
        Identity {
            certificate: subject.signed_by(&key, &self.0).unwrap().pem(),
            key: key.serialize_pem(),
        }
    }

    /// A certificate for `db.test`.
    pub fn server(&self) -> Identity {
        self.issue(subject("server", &["db.test"]))
    }

    /// X.509 version 1, as `openssl x509 -req` made before OpenSSL 3.2: a certificate without
    /// extensions, less its version field, and signed again.
    pub fn issue_version_1(&self, common_name: &str) -> Identity {
        let key = KeyPair::generate().unwrap();
        let modern = subject(common_name, &[]).signed_by(&key, &self.0).unwrap();
        let (_, parsed) = x509_parser::parse_x509_certificate(modern.der()).unwrap();
        let body = parsed.tbs_certificate.as_ref();
        let version = body
            .windows(5)
            .position(|field| field == b"\xa0\x03\x02\x01\x02");
        let body = der(0x30, &body[version.unwrap() + 5..]);
        let ecdsa_with_sha256 = der(0x30, &der(0x06, b"\x2a\x86\x48\xce\x3d\x04\x03\x02"));
        let signature = der(0x03, &[vec![0], self.0.key().sign(&body).unwrap()].concat());
        let certificate = der(0x30, &[body, ecdsa_with_sha256, signature].concat());
        Identity {
            certificate: pem::encode(&pem::Pem::new("CERTIFICATE", certificate)),
            key: key.serialize_pem(),
        }
    }

    pub fn revocation_list(&self, serial_number: u64) -> String {
        let revoked = RevokedCertParams {
            serial_number: serial_number.into(),
            revocation_time: date_time_ymd(2020, 1, 1),
            reason_code: None,
            invalidity_date: None,
        };
        let list = CertificateRevocationListParams {
            this_update: date_time_ymd(2020, 1, 1),
            next_update: date_time_ymd(4000, 1, 1),
            crl_number: 1.into(),
            issuing_distribution_point: None,
            revoked_certs: vec![revoked],
            key_identifier_method: KeyIdMethod::Sha256,
        };
        list.signed_by(&self.0).unwrap().pem().unwrap()
    }
}

fn der(tag: u8, content: &[u8]) -> Vec<u8> {
    let header = match u16::try_from(content.len()).unwrap().to_be_bytes() {
        [0, short @ ..0x80] => vec![tag, short],
        [0, low] => vec![tag, 0x81, low],
        [high, low] => vec![tag, 0x82, high, low],
    };
    [&header, content].concat()
}

impl Identity {
    /// A server that presents this certificate.
    pub fn on_server(&self) -> Options {
        Cluster::options()
            .setting("ssl", "on")
            .file("server.crt", self.certificate.as_str())
            .file("server.key", self.key.as_str())
    }

    pub fn replace_on(&self, cluster: &Cluster) {
        cluster.write_file("server.crt", &self.certificate);
        cluster.write_file("server.key", &self.key);
        cluster.restart();
    }

    /// Writes `NAME.crt` and `NAME.key`.
    pub fn save(&self, home: &Home, name: &str) {
        home.write(&format!("{name}.crt"), &self.certificate);
        home.write(&format!("{name}.key"), &self.key);
    }
}
