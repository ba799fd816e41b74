//! The curves, keys and certificates that the `openssl` command makes and libpq accepts.

use std::fs;
use std::path::PathBuf;

use super::authority::{Authority, Identity, issuing, subject};
use super::*;

const P256: &str = "-newkey ec -pkeyopt ec_paramgen_curve:P-256";
const P384: &str = "-newkey ec -pkeyopt ec_paramgen_curve:P-384";
const P521: &str = "-newkey ec -pkeyopt ec_paramgen_curve:P-521";
const RSA: &str = "-newkey rsa:2048";
const PSS: &str = "-newkey rsa-pss -pkeyopt rsa_keygen_bits:2048";
const VERIFY: &str = "host=db.test hostaddr=127.0.0.1 sslmode=verify-full sslrootcert=root.crt";
const UNTRUSTED: &[&str] = &["not issued by a trusted authority"];

struct Bench {
    app: App,
    openssl: PathBuf,
}

impl Bench {
    fn new() -> Option<Self> {
        let openssl = tool("openssl")?;
        let app = app_on(Authority::new().server().on_server().hba(SCRAM));
        Some(Self { app, openssl })
    }

    /// Makes `NAME.crt` and `NAME.key`. `req -x509` marks every certificate `CA:TRUE`.
    fn make(&self, name: &str, how: &str) -> Identity {
        let command =
            format!("req -x509 -nodes -subj /CN={name} -out {name}.crt -keyout {name}.key {how}");
        let args: Vec<_> = command.split_whitespace().collect();
        self.app.home.program(&self.openssl, &args).run().exits(0);
        let read =
            |suffix| fs::read_to_string(self.app.home.path().join(format!("{name}.{suffix}")));
        Identity {
            certificate: read("crt").unwrap(),
            key: read("key").unwrap(),
        }
    }

    /// Gives the server a certificate that `root.crt` has issued.
    fn serve(&self, how: &str) {
        let server = self.make("db.test", &format!("-CA root.crt -CAkey root.key {how}"));
        server.replace_on(&self.app.cluster);
    }
}

fn status(app: &App, more: &str) -> Invocation {
    run_with(app, &format!("{VERIFY} password=hunter2 {more}"));
    app.polyfk(&["status"])
}

#[test]
fn every_usual_curve_is_encrypted_under_prefer() {
    for curve in ["secp384r1", "secp521r1"] {
        let server = Authority::new().server().on_server();
        let app = app_on(server.setting("ssl_ecdh_curve", curve).hba(SCRAM));
        works_encrypted(&app, run_with(&app, "password=hunter2"));
    }
}

#[test]
fn p521_serves_tls_1_2_as_curve_and_key() {
    let Some(bench) = Bench::new() else { return };
    let server = bench.make("db.test", P521).on_server();
    let app = app_on(server.setting("ssl_ecdh_curve", "secp521r1").hba(SCRAM));
    let settings = "password=hunter2 ssl_max_protocol_version=TLSv1.2 channel_binding=require";
    works_encrypted(&app, run_with(&app, settings));
}

/// Each kind is the authority's and the server's key, and must also fail under another authority.
fn verifies_and_binds(key: &str, signatures: &[&str]) {
    let Some(bench) = Bench::new() else { return };
    let (root, stranger) = (bench.make("root", key), bench.make("root", key));
    for signature in signatures {
        root.save(&bench.app.home, "root");
        bench.serve(&format!("{key} {signature}"));
        // RFC 5929 defines no channel binding for a signature that has no hash.
        let binding = match key.contains("ed25519") {
            true => "",
            false => "channel_binding=require",
        };
        status(&bench.app, binding).run().exits(0);
        stranger.save(&bench.app.home, "root");
        refused(status(&bench.app, ""), UNTRUSTED);
    }
}

#[test]
fn ecdsa_with_any_hash() {
    verifies_and_binds(P256, &["-sha512"]);
    verifies_and_binds(P384, &["-sha512"]);
    verifies_and_binds(P521, &["-sha256", "-sha512"]);
}

#[test]
fn ed25519() {
    verifies_and_binds("-newkey ed25519", &[""]);
}

#[test]
fn rsa_pss_signatures_and_keys() {
    let longest_salt = "-sigopt rsa_padding_mode:pss -sigopt rsa_pss_saltlen:max";
    verifies_and_binds(RSA, &[longest_salt]);
    verifies_and_binds(PSS, &["-sha384"]);
    let restricted = "-pkeyopt rsa_pss_keygen_md:sha256 -pkeyopt rsa_pss_keygen_mgf1_md:sha256";
    verifies_and_binds(&format!("{PSS} {restricted}"), &[""]);
}

#[test]
fn what_openssl_refuses_is_refused() {
    let Some(bench) = Bench::new() else { return };
    bench.make("root", P256);
    for (how, why) in [
        ("-addext keyUsage=keyCertSign", "key usage"),
        ("-addext extendedKeyUsage=clientAuth", "is not acceptable"),
        (
            "-addext subjectAltName=DNS:other.test",
            "is for \"other.test\"",
        ),
    ] {
        bench.serve(&format!("{P256} {how}"));
        refused(status(&bench.app, ""), &[why]);
    }
}

#[test]
fn an_authoritys_mark_and_version_1_pass_through_an_intermediate() {
    let authority = Authority::new();
    let intermediate = authority.intermediate();
    let app = app_on(authority.server().on_server().hba(SCRAM));
    for mut server in [
        intermediate.issue(issuing("db.test")),
        intermediate.issue_version_1("db.test"),
    ] {
        server.certificate += &intermediate.pem();
        server.replace_on(&app.cluster);
        app.home.write("root.crt", authority.pem());
        works_encrypted(&app, run_with(&app, &format!("{VERIFY} password=hunter2")));
        app.home.write("root.crt", Authority::new().pem());
        refused(status(&app, ""), UNTRUSTED);
    }
}

#[test]
fn a_certificate_with_an_authoritys_mark_can_be_revoked_and_needs_an_authority() {
    let authority = Authority::new();
    let mut server = issuing("db.test");
    server.serial_number = Some(7.into());
    let app = app_on(authority.issue(server).on_server().hba(SCRAM));
    app.home.write("root.crt", authority.pem());
    app.home.write("7.crl", authority.revocation_list(7));
    app.home.write("8.crl", authority.revocation_list(8));
    status(&app, "sslcrl=8.crl").run().exits(0);
    refused(status(&app, "sslcrl=7.crl"), &["is revoked"]);

    let mut no_authority = subject("root", &[]);
    no_authority.is_ca = rcgen::IsCa::ExplicitNoCa;
    let issuer = Authority::of(no_authority);
    app.home.write("root.crt", issuer.pem());
    issuer.issue(issuing("db.test")).replace_on(&app.cluster);
    refused(status(&app, ""), UNTRUSTED);
}
