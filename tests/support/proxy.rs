//! A loopback TCP proxy in front of a test's server, whose links can be cut and frozen.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Condvar, Mutex, MutexGuard};
use std::thread;

pub struct Proxy {
    port: u16,
    shared: Arc<Shared>,
}

/// Sees each read, and may change it. It returns false to close that link.
type Filter = fn(&mut [u8]) -> bool;

struct Shared {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    upstream: u16,
    frozen: bool,
    filter: Option<Filter>,
    closed: bool,
    accepted: u64,
    links: Vec<Link>,
}

struct Link {
    number: u64,
    client: TcpStream,
    server: TcpStream,
    stranded: bool,
}

impl Proxy {
    /// Forwards a free loopback port to the loopback port `upstream`.
    pub fn to(upstream: u16) -> Self {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
        let port = listener.local_addr().unwrap().port();
        let state = State {
            upstream,
            ..State::default()
        };
        let shared = Arc::new(Shared {
            state: Mutex::new(state),
            changed: Condvar::new(),
        });
        let acceptor = Arc::clone(&shared);
        thread::spawn(move || acceptor.accept(&listener));
        Self { port, shared }
    }

    /// The superuser's URL for the database `app`, through this proxy.
    pub fn url(&self) -> String {
        format!("postgres://postgres@127.0.0.1:{}/app", self.port)
    }

    /// Closes every link and says how many there were. Both ends notice at once, and bytes held
    /// by a freeze are lost.
    pub fn cut(&self) -> usize {
        self.shared.change(|state| state.links.drain(..).count())
    }

    /// Holds back all traffic, that of new connections too, until [`Proxy::thaw`].
    pub fn freeze(&self) {
        self.shared.change(|state| state.frozen = true);
    }

    pub fn thaw(&self) {
        self.shared.change(|state| state.frozen = false);
    }

    /// Silences the present links for good, as a firewall that forgot them does: neither end
    /// learns even that the other has hung up. New connections work.
    pub fn strand(&self) {
        self.shared
            .change(|state| state.links.iter_mut().for_each(|link| link.stranded = true));
    }

    pub fn filter(&self, filter: Filter) {
        self.shared.change(|state| state.filter = Some(filter));
    }

    /// Sends new connections to another server, as a failover address does.
    pub fn redirect(&self, upstream: u16) {
        self.shared.change(|state| state.upstream = upstream);
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.shared.change(|state| {
            state.closed = true;
            state.links.clear();
        });
        // Wakes the thread that is blocked in accept.
        let _ = TcpStream::connect((Ipv4Addr::LOCALHOST, self.port));
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        let _ = self.client.shutdown(Shutdown::Both);
        let _ = self.server.shutdown(Shutdown::Both);
    }
}

impl Shared {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    fn change<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let outcome = change(&mut self.state());
        self.changed.notify_all();
        outcome
    }

    fn accept(self: Arc<Self>, listener: &TcpListener) {
        for client in listener.incoming().flatten() {
            let mut state = self.state();
            if state.closed {
                return;
            }
            let Ok(server) = TcpStream::connect((Ipv4Addr::LOCALHOST, state.upstream)) else {
                continue;
            };
            state.accepted += 1;
            let number = state.accepted;
            for (from, to) in [(&client, &server), (&server, &client)] {
                let _ = to.set_nodelay(true);
                let (from, to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
                let shared = Arc::clone(&self);
                thread::spawn(move || shared.pump(number, from, to));
            }
            state.links.push(Link {
                number,
                client,
                server,
                stranded: false,
            });
        }
    }

    fn pump(&self, number: u64, mut from: TcpStream, mut to: TcpStream) {
        let mut buffer = [0; 16 * 1024];
        loop {
            let length = from.read(&mut buffer).unwrap_or(0);
            // The end of the stream is news too, so it is held back like any byte.
            let open = self.wait_until_passable(number);
            let filter = self.state().filter;
            let open = open && filter.is_none_or(|passes| passes(&mut buffer[..length]));
            if !open || length == 0 || to.write_all(&buffer[..length]).is_err() {
                break;
            }
        }
        self.change(|state| state.links.retain(|link| link.number != number));
    }

    /// Returns false once the link has been cut.
    fn wait_until_passable(&self, number: u64) -> bool {
        let mut state = self.state();
        loop {
            match state.links.iter().find(|link| link.number == number) {
                None => return false,
                Some(link) if !link.stranded && !state.frozen => return true,
                Some(_) => state = self.changed.wait(state).unwrap(),
            }
        }
    }
}
