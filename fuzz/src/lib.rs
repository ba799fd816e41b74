//! The decoders, included by path because the `polyfk` library exports none of them.

#[path = "../../src/replication/frame.rs"]
pub mod frame;
#[path = "../../src/replication/lsn.rs"]
pub mod lsn;
#[path = "../../src/replication/message.rs"]
pub mod message;
#[path = "../../src/replication/narrow.rs"]
pub mod narrow;
#[path = "../../src/replication/pgoutput.rs"]
pub mod pgoutput;
#[path = "../../src/replication/reader.rs"]
pub mod reader;
#[path = "../../src/replication/xid.rs"]
pub mod xid;
