//! Reads what the database holds of polyfk's state.

use super::{Database, Failure};
use crate::catalog::{Needs, Tenants};
use crate::config::Config;
use crate::store::slot::Slot;
use crate::store::stall::Stall;
use crate::store::status::{self, Stored};
use crate::store::{self, lease, pauses};

pub struct Status {
    pub installed: bool,
    pub active: bool,
    pub slot: Option<Slot>,
    pub stall: Option<Stall>,
    pub stored: Stored,
}

pub async fn run(config: &Config) -> Result<Status, Failure> {
    let database = Database::open(config, true).await?;
    let (session, found) = (&database.session, database.installation().await?);
    Failure::on_any(found.schema.fault(&database.server))?;
    let installed = found.schema.is_installed();
    let active = lease::is_held(session).await?;
    let stall = Stall::read(session, &found.slot_name).await?;
    let mut status = Status {
        installed,
        active,
        stall: stall.filter(|_| active),
        slot: found.slot.filter(|slot| slot.suitable),
        stored: match installed {
            true => status::read(session, found.schema.has(pauses::FORMAT)).await?,
            false => Stored::default(),
        },
    };
    // With no daemon, nothing has stored the tenants that came since.
    if installed && !active && config.tenanted().next().is_some() {
        let (catalog, _) =
            store::resolve(session, config, Needs::RUN, &mut Tenants::default()).await?;
        let broken = &mut status.stored.broken;
        broken.retain(|was| config.stated_name(&was.association) == was.association);
        let of_tenants = catalog
            .broken
            .iter()
            .filter(|b| catalog.is_of_tenant(&b.association));
        broken.extend(of_tenants.map(Into::into));
    }
    Ok(status)
}
