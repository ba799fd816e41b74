//! The time zone that the server gives a session which asks for none.

use super::{Connector, Login, Purpose, Result, sql_login};

impl Connector {
    /// Takes a connection of its own. A zone that is set at login hides the server's, even from
    /// `RESET`, and only a superuser can read the server's configuration files.
    pub async fn default_time_zone(&self) -> Result<String> {
        let log_in = |stream, mut login: Login| {
            login.options = login.options.replace("-c TimeZone=UTC ", "");
            sql_login::log_in(stream, login, self.timeout())
        };
        let (session, _) = self.establish(Purpose::Sql, log_in).await?;
        Ok(session.query_one("SHOW TimeZone", &[]).await?.get(0))
    }
}
