//! The daemon's main job: a delete in the stream, and the references afterwards.

mod chains;
mod deletes;
mod encodings;
mod races;
mod slot;
mod stalls;
mod wide_rows;
