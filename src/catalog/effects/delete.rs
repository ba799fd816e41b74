//! Deletes the row that holds the reference.

use super::{Effect, Picked, Undo};
use crate::catalog::Association;
use crate::config::Action;

/// What the help begins with when a trigger has kept the row.
pub const HINT: &str = "if a trigger turns deletes into a flag, use on_delete = \"update\", with a \
                        set that raises the flag and a where that leaves flagged rows out; otherwise ";

pub fn effect(_: &Association, action: Action) -> Option<Effect> {
    (action == Action::Delete).then(|| Effect {
        // Locking a row takes `UPDATE`.
        privileges: &["UPDATE", "DELETE"],
        event: "DELETE",
        written: Vec::new(),
        assignments: None,
        with: Some(("polyfk_changed", change)),
        undo: Undo::Insert,
    })
}

fn change(_: &Association, picked: &Picked) -> String {
    let ending = picked.ending("USING", "false");
    format!("DELETE FROM {}{ending}", picked.table)
}
