//! Which server certificates `verify-ca` and `verify-full` accept.

use std::fs;

use rcgen::{GeneralSubtree, NameConstraints, date_time_ymd};

use super::authority::{Authority, Identity, issuing, subject};
use super::*;

const UNTRUSTED: &[&str] = &["not issued by a trusted authority", "sslrootcert"];

fn app_trusting(root: &str, server: &Identity) -> App {
    let app = app_on(server.on_server().hba(SCRAM));
    app.home.write("root.crt", root);
    app
}

/// `verify-full` for `db.test`. `hostaddr` keeps every name on the loopback address.
fn verifying(app: &App, more: &str) -> Invocation {
    let settings = "host=db.test hostaddr=127.0.0.1 sslmode=verify-full sslrootcert=root.crt";
    run_with(app, &format!("{settings} password=hunter2 {more}"))
}

#[test]
fn verify_full_refuses_a_wrong_host_name_and_verify_ca_does_not() {
    let authority = Authority::new();
    let app = app_trusting(&authority.pem(), &authority.server());
    works_encrypted(&app, verifying(&app, ""));
    refused(
        verifying(&app, "host=other.test"),
        &["is for \"db.test\"", "\"other.test\""],
    );
    refused(
        verifying(&app, "host=127.0.0.1"),
        &["is for", "\"127.0.0.1\""],
    );
    refused(verifying(&app, "host=''"), &["no host name"]);
    works_encrypted(&app, verifying(&app, "host=other.test sslmode=verify-ca"));
}

#[test]
fn a_wrong_authority_is_refused() {
    let app = app_trusting(&Authority::new().pem(), &Authority::new().server());
    for mode in ["require", "verify-ca", "verify-full"] {
        refused(verifying(&app, &format!("sslmode={mode}")), UNTRUSTED);
    }
}

#[test]
fn the_root_comes_from_a_file_the_home_directory_or_the_system() {
    let (authority, stranger) = (Authority::new(), Authority::new());
    let app = app_trusting(&stranger.pem(), &authority.server());
    refused(
        verifying(&app, "sslrootcert=''"),
        &[".postgresql/root.crt does not exist"],
    );
    app.home.write("text", "no certificate");
    refused(
        verifying(&app, "sslrootcert=text"),
        &["cannot use sslrootcert text", "PEM"],
    );

    let bundle = app
        .home
        .write(".postgresql/root.crt", stranger.pem() + &authority.pem());
    works_encrypted(&app, verifying(&app, "sslrootcert=''"));

    let system = || verifying(&app, "sslrootcert=system sslmode=''");
    works_encrypted(&app, system().env("SSL_CERT_FILE", bundle));
    refused(system().env("SSL_CERT_FILE", "root.crt"), UNTRUSTED);
}

#[test]
fn a_chain_through_an_intermediate_to_an_address_or_a_wildcard() {
    let authority = Authority::new();
    let intermediate = authority.intermediate();
    let mut server = intermediate.issue(subject("server", &["*.db.test", "127.0.0.1"]));
    server.certificate += &intermediate.pem();
    let app = app_trusting(&authority.pem(), &server);
    works_encrypted(&app, verifying(&app, "host=one.db.test"));
    works_encrypted(&app, verifying(&app, "host=127.0.0.1"));
    refused(verifying(&app, ""), &["is for \"*.db.test\""]);
}

#[test]
fn an_expired_certificate_or_root_is_refused() {
    let expired = |mut subject: rcgen::CertificateParams| {
        subject.not_after = date_time_ymd(2020, 1, 1);
        subject
    };
    let authority = Authority::new();
    let app = app_trusting(
        &authority.pem(),
        &authority.issue(expired(subject("db.test", &[]))),
    );
    refused(verifying(&app, ""), &["has expired"]);

    let authority = Authority::of(expired(issuing("root")));
    app.home.write("root.crt", authority.pem());
    authority.server().replace_on(&app.cluster);
    refused(verifying(&app, ""), UNTRUSTED);
}

#[test]
fn a_revoked_certificate_is_refused() {
    let authority = Authority::new();
    let mut server = subject("db.test", &[]);
    server.serial_number = Some(7.into());
    let app = app_trusting(&authority.pem(), &authority.issue(server));

    app.home.write("others.crl", authority.revocation_list(8));
    works_encrypted(&app, verifying(&app, "sslcrl=others.crl"));
    app.home
        .write(".postgresql/root.crl", authority.revocation_list(7));
    refused(verifying(&app, ""), &["is revoked"]);
}

#[test]
fn a_version_1_certificate_is_verified_by_its_issuer_and_common_name() {
    let authority = Authority::new();
    let app = app_trusting(&authority.pem(), &authority.issue_version_1("db.test"));
    for version in ["TLSv1.2", "TLSv1.3"] {
        let run = verifying(
            &app,
            &format!("channel_binding=require ssl_max_protocol_version={version}"),
        );
        assert_eq!(works_and_has(&app, run, "version"), version);
    }
    works_encrypted(&app, verifying(&app, "sslmode=require sslrootcert=''"));
    refused(verifying(&app, "host=other.test"), &["is for \"db.test\""]);
    app.home.write("root.crt", Authority::new().pem());
    refused(verifying(&app, ""), UNTRUSTED);
}

#[test]
fn an_authority_cannot_vouch_beyond_its_name_constraints() {
    let mut root = issuing("root");
    root.name_constraints = Some(NameConstraints {
        permitted_subtrees: vec![GeneralSubtree::DnsName("inside.test".into())],
        excluded_subtrees: Vec::new(),
    });
    let authority = Authority::of(root);
    let app = app_trusting(
        &authority.pem(),
        &authority.issue(subject("server", &["db.inside.test"])),
    );
    works_encrypted(&app, verifying(&app, "host=db.inside.test"));

    for outside in [
        authority.server(),
        authority.issue(subject("db.test", &[])),
        authority.issue_version_1("db.test"),
    ] {
        outside.replace_on(&app.cluster);
        refused(verifying(&app, ""), &["the server's certificate"]);
    }
}

/// RSA, marked as an authority, and named only by its common name.
#[test]
fn a_self_signed_certificate_from_openssl_is_its_own_root() {
    let Some(openssl) = tool("openssl") else {
        return;
    };
    let app = app_trusting("", &Authority::new().server());
    let make = |signature: &str| {
        let command = "req -new -x509 -nodes -text -newkey rsa:2048 -subj /CN=db.test -out made.crt -keyout made.key";
        let args: Vec<_> = command.split(' ').chain(signature.split(' ')).collect();
        app.home.program(&openssl, &args).run().exits(0);
        let read = |name| fs::read_to_string(app.home.path().join(name)).unwrap();
        Identity {
            certificate: read("made.crt"),
            key: read("made.key"),
        }
    };
    // Channel binding hashes the certificate as its signature does.
    for signature in ["-sha256", "-sha384", "-sha512 -sigopt rsa_padding_mode:pss"] {
        make(signature).replace_on(&app.cluster);
        works_encrypted(
            &app,
            verifying(&app, "sslrootcert=made.crt channel_binding=require"),
        );
    }
    make("-sha256");
    refused(verifying(&app, "sslrootcert=made.crt"), UNTRUSTED);
}
