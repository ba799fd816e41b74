//! The promises under faults and contention, one fault at a time.

mod broken;
mod bulk;
mod contention;
mod costly_rows;
mod doubt;
mod failover;
mod fixture;
mod gaps;
mod identity;
mod keys;
mod late_references;
mod links;
mod migrations;
mod partitions;
mod privileges;
mod reconfiguration;
mod refusals;
mod replicas;
mod server;
mod sighup;
mod triggers;
