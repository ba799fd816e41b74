//! The servers to try, from `host`, `hostaddr` and `port`.

use std::fmt;
use std::net::IpAddr;

use crate::postgres::{Error, Result};

/// Where Debian and Red Hat put the socket, then where PostgreSQL itself does.
pub const SOCKET_DIRECTORIES: [&str; 2] = ["/var/run/postgresql", "/tmp"];

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Host {
    /// A host name, an address or a socket directory.
    pub name: Option<String>,
    /// Where to connect. `name` is then only for certificates and `.pgpass`.
    pub address: Option<IpAddr>,
    pub port: u16,
}

impl Host {
    pub fn list(
        names: Option<&str>,
        addresses: Option<&str>,
        ports: Option<&str>,
    ) -> Result<Vec<Self>> {
        let (names, addresses, ports) = (split(names), split(addresses), split(ports));
        let count = names.len().max(addresses.len()).max(1);
        if !names.is_empty() && !addresses.is_empty() && names.len() != addresses.len() {
            return Err(Error::rejected(
                format!(
                    "host has {} entries, but hostaddr has {}",
                    names.len(),
                    addresses.len()
                ),
                "give one address for each host; an entry may be empty",
            ));
        }
        if ports.len() > 1 && ports.len() != count {
            return Err(Error::rejected(
                format!("port has {} entries, but host has {count}", ports.len()),
                "give one port for all hosts, or one for each",
            ));
        }
        (0..count)
            .map(|index| {
                let port = entry(&ports, if ports.len() == 1 { 0 } else { index });
                Ok(Self {
                    name: entry(&names, index).map(str::to_owned),
                    address: entry(&addresses, index).map(parse_address).transpose()?,
                    port: port.map_or(Ok(5432), parse_port)?,
                })
            })
            .collect()
    }

    /// The name under which `.pgpass` lists this host.
    pub fn passfile_name(&self) -> String {
        match (self.name.as_deref(), self.address) {
            (Some(name), _) if !SOCKET_DIRECTORIES.contains(&name) => name.to_owned(),
            (None, Some(address)) => address.to_string(),
            _ => "localhost".to_owned(),
        }
    }
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = self
            .name
            .clone()
            .or(self.address.map(|address| address.to_string()));
        match name.as_deref().unwrap_or("[local]") {
            name if name.contains(':') => write!(f, "[{name}]:{}", self.port),
            name => write!(f, "{name}:{}", self.port),
        }
    }
}

fn split(list: Option<&str>) -> Vec<&str> {
    list.map_or_else(Vec::new, |list| list.split(',').collect())
}

fn entry<'a>(list: &[&'a str], index: usize) -> Option<&'a str> {
    list.get(index)
        .map(|entry| entry.trim())
        .filter(|entry| !entry.is_empty())
}

fn parse_address(text: &str) -> Result<IpAddr> {
    text.parse().map_err(|_| {
        Error::rejected(
            "hostaddr (or PGHOSTADDR) is not a numeric IP address",
            "give a host name as host",
        )
    })
}

fn parse_port(text: &str) -> Result<u16> {
    text.parse().ok().filter(|port| *port != 0).ok_or_else(|| {
        Error::rejected(
            "port (or PGPORT) is not a number from 1 to 65535",
            "a URL reads postgres://user:password@host:port/database, \
             with special characters in the password percent-encoded",
        )
    })
}
