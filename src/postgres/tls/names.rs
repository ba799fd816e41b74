//! Whether a certificate names a host, by libpq's rules.

use std::net::IpAddr;

use x509_parser::prelude::{GeneralName, X509Certificate};

use crate::postgres::{Error, Result};

/// The common name counts only if no alternative name is of the host's kind: DNS name or address.
///
/// Under a `constrained` authority only that kind counts, since the constraints cover no other.
pub fn check(certificate: &X509Certificate<'_>, host: &str, constrained: bool) -> Result<()> {
    let mut names = Vec::new();
    let mut addresses = Vec::new();
    let extension = certificate.subject_alternative_name().ok().flatten();
    for name in extension
        .iter()
        .flat_map(|extension| &extension.value.general_names)
    {
        match name {
            GeneralName::DNSName(name) => names.push(*name),
            GeneralName::IPAddress(octets) => addresses.extend(address(octets)),
            _ => {}
        }
    }
    let wanted = host.parse::<IpAddr>().ok();
    if constrained && wanted.is_some() {
        names.clear();
    }
    let has_own_kind = if wanted.is_some() {
        !addresses.is_empty()
    } else {
        !names.is_empty()
    };
    if !has_own_kind && !constrained {
        let common = certificate.subject().iter_common_name().next();
        names.extend(common.and_then(|name| name.as_str().ok()));
    }
    if wanted.is_some_and(|wanted| addresses.contains(&wanted))
        || names.iter().any(|name| covers(name, host))
    {
        return Ok(());
    }
    let mut listed: Vec<_> = names.iter().map(|name| format!("{name:?}")).collect();
    listed.extend(addresses.iter().map(|address| format!("\"{address}\"")));
    let listed = if listed.is_empty() {
        "no host".to_owned()
    } else {
        listed.join(", ")
    };
    Err(Error::rejected(
        format!("the server's certificate is for {listed}, not for the host name \"{host}\""),
        "set host to a name in the certificate; hostaddr can give the address to connect to",
    ))
}

fn address(octets: &[u8]) -> Option<IpAddr> {
    let four = <[u8; 4]>::try_from(octets).map(IpAddr::from);
    four.or_else(|_| <[u8; 16]>::try_from(octets).map(IpAddr::from))
        .ok()
}

/// A leading `*` stands for exactly one label.
fn covers(name: &str, host: &str) -> bool {
    match (name.strip_prefix("*."), host.split_once('.')) {
        (Some(parent), Some((label, rest))) => {
            !label.is_empty() && !parent.is_empty() && parent.eq_ignore_ascii_case(rest)
        }
        _ => name.eq_ignore_ascii_case(host),
    }
}

#[cfg(test)]
mod tests {
    use rcgen::{CertificateParams, DnType, KeyPair};

    use super::*;

    fn accepts(common: &str, alternatives: &[&str], host: &str, constrained: bool) -> bool {
        let alternatives: Vec<_> = alternatives.iter().map(ToString::to_string).collect();
        let mut parameters = CertificateParams::new(alternatives).unwrap();
        parameters
            .distinguished_name
            .push(DnType::CommonName, common);
        let signed = parameters
            .self_signed(&KeyPair::generate().unwrap())
            .unwrap();
        let (_, certificate) = x509_parser::parse_x509_certificate(signed.der()).unwrap();
        check(&certificate, host, constrained).is_ok()
    }

    #[test]
    fn the_common_name_counts_only_without_an_alternative_of_the_hosts_kind() {
        assert!(accepts("db.test", &[], "DB.test", false));
        assert!(accepts("db.test", &["127.0.0.1"], "db.test", false));
        assert!(!accepts("db.test", &["other.test"], "db.test", false));
        assert!(accepts("127.0.0.1", &["db.test"], "127.0.0.1", false));
        assert!(!accepts("127.0.0.1", &["127.0.0.2"], "127.0.0.1", false));
        assert!(accepts("x", &["::1"], "0:0::1", false));
    }

    #[test]
    fn the_common_name_cannot_escape_name_constraints() {
        assert!(!accepts("db.test", &[], "db.test", true));
        assert!(accepts("x", &["db.test"], "db.test", true));
    }

    #[test]
    fn a_wildcard_covers_one_label() {
        assert!(covers("*.db.test", "a.DB.test"));
        for host in ["db.test", ".db.test", "a.b.db.test", "a.db.test.example"] {
            assert!(!covers("*.db.test", host), "{host}");
        }
        assert!(!covers("*", "db"));
    }
}
