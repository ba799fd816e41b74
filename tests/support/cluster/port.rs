//! Ports for the servers that tests start.

use std::net::{Ipv4Addr, TcpStream, UdpSocket};

/// A loopback TCP port that stays free for its owner, also while the owner's server is down.
///
/// It lies below the range from which the kernel picks ports, and the UDP port of the same number
/// is held as a lock against other tests, in this process or another.
pub struct Port(UdpSocket);

impl Port {
    pub fn reserve() -> Self {
        let claim = |_| {
            let address = (Ipv4Addr::LOCALHOST, fastrand::u16(20_000..32_000));
            let lock = UdpSocket::bind(address).ok()?;
            // Binding as a probe would leak the listener into a child forked at that moment.
            TcpStream::connect(address).is_err().then_some(Self(lock))
        };
        (0..1000).find_map(claim).expect("no free loopback port")
    }

    pub fn number(&self) -> u16 {
        self.0.local_addr().unwrap().port()
    }
}
