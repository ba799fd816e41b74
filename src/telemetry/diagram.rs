//! Lays out which tables an association points at.
//!
//! Each association gets a tree of its own. One graph of them all would be a tangle of crossing
//! lines at a few dozen tables, and would not fit a phone.

use super::AssociationView;

/// In the template's units. Labels are monospaced, so a count of characters bounds their width.
const FIRST_BRANCH: usize = 52;
const BRANCH_SPACING: usize = 30;
const BOTTOM_MARGIN: usize = 14;
const ROOT_CHARACTERS: usize = 44;
const TYPE_CHARACTERS: usize = 19;
const TABLE_CHARACTERS: usize = 22;

pub struct Diagram {
    pub root: Label,
    pub branches: Vec<Branch>,
}

/// An arrow to a target table.
pub struct Branch {
    pub y: usize,
    pub type_value: Label,
    pub table: Label,
    pub held: bool,
}

pub struct Label {
    pub shown: String,
    pub full: String,
}

impl Diagram {
    pub fn new(view: &AssociationView, held_types: &[String]) -> Self {
        let branches = view.targets.iter().enumerate();
        let branches = branches.map(|(index, (type_value, table))| Branch {
            y: FIRST_BRANCH + index * BRANCH_SPACING,
            // A class's name differs from its neighbours' at the end.
            type_value: Label::new(type_value, 0, TYPE_CHARACTERS),
            table: Label::new(
                if table.is_empty() { "(retired)" } else { table },
                TABLE_CHARACTERS / 3,
                TABLE_CHARACTERS,
            ),
            held: held_types.contains(type_value),
        });
        Self {
            root: Label::new(&view.table, ROOT_CHARACTERS / 3, ROOT_CHARACTERS),
            branches: branches.collect(),
        }
    }

    pub fn height(&self) -> usize {
        self.branches.last().map_or(FIRST_BRANCH, |last| last.y) + BOTTOM_MARGIN
    }
}

impl Label {
    /// Fits `text` into `room` characters: the first `head`, an ellipsis, then its end.
    fn new(text: &str, head: usize, room: usize) -> Self {
        let length = text.chars().count();
        let shown = if length <= room {
            text.to_owned()
        } else {
            let tail = text.chars().skip(length - (room - head - 1));
            text.chars().take(head).chain(['…']).chain(tail).collect()
        };
        Self {
            shown,
            full: text.to_owned(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_label_keeps_its_ends() {
        assert_eq!(Label::new("bücher", 2, 6).shown, "bücher");
        assert_eq!(Label::new("büchereien", 2, 6).shown, "bü…ien");
        assert_eq!(Label::new("com.example.Book", 0, 6).shown, "….Book");
    }
}
