//! Looks back at a `TRUNCATE` or a swap, since a quick reload can be half done before anything is
//! counted.

use super::survey::past_locks;
use crate::catalog::Case;
use crate::postgres::{Class, Params, Result, Session};

/// Whether transaction `xid` left the case's tables empty: every row that they have is younger.
pub async fn was_emptied(session: &Session, case: &Case, xid: u32) -> Result<bool> {
    let xid = xid.to_string();
    let params: Params = &[&xid];
    for target in &case.targets {
        let sql = format!(
            "SELECT FROM {} WHERE age(xmin) >= (SELECT age($1::text::xid)) LIMIT 1",
            target.table.name()
        );
        match past_locks(|| session.query_opt(&sql, params)).await {
            Ok(Some(_)) => return Ok(false),
            // So many younger rows are a reload.
            Err(error) if error.class != Class::Timeout => return Err(error),
            _ => {}
        }
    }
    Ok(true)
}
