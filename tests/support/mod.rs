//! What the integration tests share: throwaway servers, and the `polyfk` binary run against them.

#![allow(dead_code, unused_imports)]

mod app;
pub mod cluster;
mod command;
mod gate;
mod installation;
pub mod library;
pub mod manual;
mod pooler;
mod process;
mod proxy;
mod sql;
mod tools;
mod wait;

pub use app::App;
pub use cluster::{Cluster, Options, Port, Shutdown};
pub use command::{Home, Invocation, Output};
pub use gate::Gate;
pub use pooler::Pooler;
pub use process::{Process, Response, http_get};
pub use proxy::Proxy;
pub use rustix::process::Signal;
pub use sql::Sql;
pub use tools::{skip, tool};
pub use wait::{wait_for, wait_until};
