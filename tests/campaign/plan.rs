//! Draws a writer's next transaction from its seed and its model.

use std::collections::BTreeSet;

use fastrand::Rng;

use super::model::{Change, Model, Reference};
use super::schema::{Kind, Table, Target};

/// Targets that a writer keeps alive, give or take half.
const POPULATION: usize = 40;

/// How many of the latest deletes are revisited. Older ones are left alone, because reusing an id
/// or repointing an orphan would remove the evidence of a lost delete.
const RECENT: usize = 3;

pub enum Step {
    Commit(Vec<Change>),
    RollBack(Vec<Change>),
    /// Rolls `undone` back to a savepoint, then commits `kept`.
    Savepoint {
        undone: Vec<Change>,
        kept: Vec<Change>,
    },
    /// Writes `late` on a second connection, deletes the target, and commits `late` some time after.
    Race {
        late: Change,
        target: Target,
    },
}

impl Step {
    fn deletes(&self, target: Target) -> bool {
        match self {
            Self::Commit(changes)
            | Self::RollBack(changes)
            | Self::Savepoint {
                undone: changes, ..
            } => changes.contains(&Change::DeleteTarget(target)),
            Self::Race { target: raced, .. } => *raced == target,
        }
    }
}

pub struct Planner {
    rng: Rng,
    stride: i64,
    /// The last numbers given to a reference and to a target.
    last_reference: i64,
    last_target: i64,
    deleted: Vec<Target>,
}

impl Planner {
    /// Writer `index` of `writers` owns the numbers that leave that remainder.
    pub fn new(rng: Rng, index: i64, writers: i64) -> Self {
        Self {
            rng,
            stride: writers,
            last_reference: index,
            last_target: index,
            deleted: Vec::new(),
        }
    }

    /// A target that is `away` cannot be deleted, but may be referred to as ever.
    pub fn next(&mut self, model: &Model, away: &BTreeSet<Target>, may_race: bool) -> Step {
        loop {
            match self.draw(model, may_race) {
                Some(step) if !away.iter().any(|target| step.deletes(*target)) => return step,
                _ => {}
            }
        }
    }

    fn draw(&mut self, model: &Model, may_race: bool) -> Option<Step> {
        let alive = model.targets.len();
        let changes = match self.rng.u8(..100) {
            0..25 if alive < POPULATION * 3 / 2 => self.insert_target(),
            25..40 => vec![self.refer_to_existing(model)?],
            40..46 => self.insert_list(model)?,
            46..64 if alive > POPULATION / 2 => self.delete_targets(model),
            64..67 => vec![Change::DeleteTarget(
                self.safe_target(model, Kind::Comment)?,
            )],
            67..74 => vec![self.repoint(model)?],
            74..77 => vec![touch(self.some_reference(model)?)],
            77..83 => self.reuse_id(model)?,
            83..90 => self.delete_and_reinsert(model)?,
            90..93 => {
                return Some(Step::RollBack(vec![Change::DeleteTarget(
                    self.plain_target(model)?,
                )]));
            }
            93..96 => {
                let undone = vec![Change::DeleteTarget(self.plain_target(model)?)];
                let kept = vec![self.refer_to_existing(model)?];
                return Some(Step::Savepoint { undone, kept });
            }
            96.. if may_race => {
                let target = self.plain_target(model)?;
                // A comment would hold its author, whom the writer's other connection needs.
                let is_comment = |change: &Change| {
                    matches!(
                        change,
                        Change::Refer {
                            table: Table::Comment,
                            ..
                        }
                    )
                };
                let late = Some(self.refer_to(target)).filter(|late| !is_comment(late))?;
                return Some(Step::Race { late, target });
            }
            _ => return None,
        };
        Some(Step::Commit(changes))
    }

    /// A book and a film often share their number, so that taking one for the other does harm.
    fn insert_target(&mut self) -> Vec<Change> {
        self.last_target += self.stride;
        let number = self.last_target;
        let kinds = match self.rng.u8(..4) {
            0 => vec![Kind::Book, Kind::Film],
            _ => vec![self.rng.choice(Kind::PLAIN).unwrap()],
        };
        let mut changes = Vec::new();
        for kind in kinds {
            let target = Target { kind, number };
            changes.push(Change::InsertTarget(target));
            changes.extend((0..self.rng.u8(1..5)).map(|_| self.refer_to(target)));
        }
        changes
    }

    fn delete_targets(&mut self, model: &Model) -> Vec<Change> {
        let count = self.rng.usize(1..3);
        let targets = self
            .rng
            .choose_multiple(model.targets.iter().copied(), count);
        self.deleted.extend(&targets);
        self.deleted
            .drain(..self.deleted.len().saturating_sub(RECENT));
        targets.into_iter().map(Change::DeleteTarget).collect()
    }

    fn refer_to_existing(&mut self, model: &Model) -> Option<Change> {
        let target = match self.rng.u8(..100) {
            0 => Target {
                kind: Kind::Unmapped,
                ..self.plain_target(model)?
            },
            1..50 => self.safe_target(model, Kind::Comment)?,
            _ => self.plain_target(model)?,
        };
        Some(self.refer_to(target))
    }

    fn refer_to(&mut self, target: Target) -> Change {
        let fits = |table: &Table| *table != Table::Entry && table.kinds().contains(&target.kind);
        let tables: Vec<_> = Table::ALL.into_iter().filter(fits).collect();
        let table = self.rng.choice(tables).unwrap_or(Table::Holder);
        Change::Refer {
            id: self.reference_id(),
            table,
            target,
            place: None,
        }
    }

    fn insert_list(&mut self, model: &Model) -> Option<Vec<Change>> {
        let list = self.reference_id();
        (0..self.rng.usize(2..6))
            .map(|position| {
                let (table, place) = (Table::Entry, Some((list, position)));
                let target = self.target_for(model, table)?;
                Some(Change::Refer {
                    id: self.reference_id(),
                    table,
                    target,
                    place,
                })
            })
            .collect()
    }

    fn repoint(&mut self, model: &Model) -> Option<Change> {
        let (id, reference) = self.some_reference(model)?;
        Some(Change::Point {
            id: *id,
            target: self.target_for(model, reference.table)?,
        })
    }

    /// Brings back an id whose cleanup may be under way, with a new reference and some old ones.
    fn reuse_id(&mut self, model: &Model) -> Option<Vec<Change>> {
        let target = *self
            .rng
            .choice(&self.deleted)
            .filter(|target| !model.is_safe(**target))?;
        let mut changes = vec![Change::InsertTarget(target), self.refer_to(target)];
        changes.extend(
            references_to(model, target)
                .filter(|_| self.rng.bool())
                .map(touch),
        );
        Some(changes)
    }

    fn delete_and_reinsert(&mut self, model: &Model) -> Option<Vec<Change>> {
        let target = self.plain_target(model)?;
        let mut changes = vec![Change::DeleteTarget(target), Change::InsertTarget(target)];
        changes.extend(
            references_to(model, target)
                .filter(|_| self.rng.bool())
                .map(touch),
        );
        Some(changes)
    }

    /// Half the time, one that polyfk is about to clean.
    fn some_reference<'a>(&mut self, model: &'a Model) -> Option<(&'a i64, &'a Reference)> {
        let candidates: Vec<_> = match self.deleted.last() {
            Some(target) if self.rng.bool() => references_to(model, *target).collect(),
            _ => (model.references.iter())
                .filter(|(_, reference)| !reference.missed && model.is_safe(reference.target))
                .collect(),
        };
        self.rng.choice(candidates)
    }

    fn plain_target(&mut self, model: &Model) -> Option<Target> {
        self.rng.choice(&model.targets).copied()
    }

    fn target_for(&mut self, model: &Model, table: Table) -> Option<Target> {
        let kind = *self.rng.choice(table.kinds())?;
        self.safe_target(model, kind)
    }

    /// A reference written to a target that is long gone is no delete's to clean.
    fn safe_target(&mut self, model: &Model, kind: Kind) -> Option<Target> {
        let comments = (model.references.iter())
            .filter(|(_, reference)| reference.table == Table::Comment)
            .map(|(id, _)| Target {
                kind: Kind::Comment,
                number: *id,
            });
        let candidates: Vec<_> = (model.targets.iter().copied().chain(comments))
            .filter(|target| target.kind == kind && model.is_safe(*target))
            .collect();
        self.rng.choice(candidates)
    }

    fn reference_id(&mut self) -> i64 {
        self.last_reference += self.stride;
        self.last_reference
    }
}

fn references_to(model: &Model, target: Target) -> impl Iterator<Item = (&i64, &Reference)> {
    (model.references.iter())
        .filter(move |(_, reference)| reference.target == target && !reference.missed)
}

fn touch((id, reference): (&i64, &Reference)) -> Change {
    Change::Point {
        id: *id,
        target: reference.target,
    }
}

/// Rows that are there from the start and that nobody deletes, so that nothing can ever excuse
/// their cleanup. The books have more than 1,000 tags, which puts that one type under the brake.
pub fn residents() -> Vec<Change> {
    const FIRST: i64 = 1_000_000_000;
    let mut changes = Vec::new();
    for kind in Kind::PLAIN {
        for number in FIRST..FIRST + 12 {
            let target = Target { kind, number };
            changes.push(Change::InsertTarget(target));
            for table in Table::ALL {
                let count = match (table, kind) {
                    (Table::Tag, Kind::Book) => 100,
                    (Table::Entry, _) => 0,
                    _ => usize::from(table.kinds().contains(&kind)),
                };
                for _ in 0..count {
                    changes.push(Change::Refer {
                        id: FIRST + changes.len() as i64,
                        table,
                        target,
                        place: None,
                    });
                }
            }
        }
    }
    changes
}
