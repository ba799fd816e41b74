//! A connection that outlives server crashes. It goes straight to the server, not through the proxy.

use std::thread::sleep;
use std::time::{Duration, Instant};

use postgres::{Client, Error, NoTls};

const PATIENCE: Duration = Duration::from_secs(120);

pub struct Link {
    url: String,
    client: Option<Client>,
}

impl Link {
    pub fn new(url: &str) -> Self {
        Self {
            url: url.to_owned(),
            client: None,
        }
    }

    /// Connects anew if the last connection is known to be dead, waiting for the server.
    pub fn client(&mut self) -> &mut Client {
        self.client.take_if(|client| client.is_closed());
        self.client
            .get_or_insert_with(|| persist(|| Client::connect(&self.url, NoTls)))
    }

    /// Repeats `attempt` until no outage interrupts it.
    pub fn persist<T>(&mut self, mut attempt: impl FnMut(&mut Client) -> Result<T, Error>) -> T {
        persist(|| attempt(self.client()).inspect_err(|_| self.client = None))
    }
}

/// Whether the server went away, as opposed to refusing the statement.
pub fn is_outage(error: &Error) -> bool {
    error
        .code()
        .is_none_or(|state| state.code().starts_with("57P"))
}

fn persist<T>(mut attempt: impl FnMut() -> Result<T, Error>) -> T {
    let start = Instant::now();
    loop {
        match attempt() {
            Ok(value) => return value,
            Err(error) if is_outage(&error) && start.elapsed() < PATIENCE => {
                sleep(Duration::from_millis(25))
            }
            Err(error) => panic!("the campaign's own connection failed: {error:?}"),
        }
    }
}
