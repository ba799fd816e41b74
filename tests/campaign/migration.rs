//! The migrations that the application runs while the writers write and the faults strike.
//!
//! Each one stays within what docs/guarantees.md allows, and ends with every row in its table and
//! both replicas on a file that fits.

use fastrand::Rng;

use super::layout::{Name, Omission};
use super::migrator::{Migrator, Transaction};
use super::schema::{Kind, Relation, Spelling, Table};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Migration {
    RenameColumn,
    RenameTable,
    RenameValue,
    RenameLabel,
    ReplaceEnum,
    TradeContentTypes,
    SwapValues,
    SwapTables,
    SwapInColumn,
    SwapInReferences,
    SwapInTargets,
    DetachTargets,
    DetachReferences,
    ReloadAtOnce,
    ReloadSlowly,
    RollBackFile,
}

impl Migration {
    pub const ALL: [Self; 16] = [
        Self::RenameColumn,
        Self::RenameTable,
        Self::RenameValue,
        Self::RenameLabel,
        Self::ReplaceEnum,
        Self::TradeContentTypes,
        Self::SwapValues,
        Self::SwapTables,
        Self::SwapInColumn,
        Self::SwapInReferences,
        Self::SwapInTargets,
        Self::DetachTargets,
        Self::DetachReferences,
        Self::ReloadAtOnce,
        Self::ReloadSlowly,
        Self::RollBackFile,
    ];

    /// Whether a type value can come to mean another table. polyfk then spares the former table's
    /// ids for an hour.
    pub fn changes_meanings(self) -> bool {
        matches!(
            self,
            Self::RenameValue
                | Self::RenameLabel
                | Self::TradeContentTypes
                | Self::SwapValues
                | Self::SwapTables
        )
    }

    /// Whether the brake can hold real orphans, until their count has been steady for an hour.
    pub fn meets_the_brake(self) -> bool {
        self == Self::ReloadSlowly
    }

    pub fn run(self, migrator: &mut Migrator) {
        let rng = &mut migrator.rng.fork();
        let book_or_film = rng.choice([Kind::Book, Kind::Film]).unwrap();
        match self {
            Self::RenameColumn if rng.u8(..3) == 0 => {
                rename(migrator, Name::Key(rng.choice(Kind::PLAIN).unwrap()));
            }
            Self::RenameColumn => rename(migrator, pair_column(rng).1),
            Self::RenameTable => rename(migrator, Name::Table(Relation::draw(rng))),
            Self::RenameValue => {
                let kind = rng.choice(&Kind::ALL[..5]).unwrap();
                rename(migrator, Name::Value(Spelling::Text, *kind));
            }
            Self::RenameLabel => rename(migrator, Name::Value(Spelling::Label, book_or_film)),
            Self::ReplaceEnum => migrator.transact(replace_enum),
            Self::TradeContentTypes => {
                for _ in 0..rng.u8(1..4) {
                    migrator.transact(|step| swap_values(step, Spelling::ContentType));
                    migrator.hesitate();
                }
            }
            Self::SwapValues => while_stopped(migrator, |step| {
                swap_values(step, rng.choice([Spelling::Text, Spelling::Label]).unwrap());
            }),
            Self::SwapTables => while_stopped(migrator, |step| {
                swap(step, |kind| Name::Table(Relation::of(kind)), "swapping");
                if rng.bool() {
                    swap_values(step, Spelling::Text);
                    swap_values(step, Spelling::Label);
                }
            }),
            Self::SwapInColumn => swap_in_column(migrator, pair_column(rng)),
            Self::SwapInReferences => {
                let tables = [Table::Reaction, Table::Tag, Table::Note, Table::Entry];
                swap_in_references(migrator, rng.choice(tables).unwrap());
            }
            Self::SwapInTargets => {
                let kinds = [Kind::Book, Kind::Page, Kind::Asset];
                swap_in_targets(migrator, rng.choice(kinds).unwrap());
            }
            Self::DetachTargets => {
                let films = Relation::Targets(Kind::Film);
                detach(migrator, films);
                match rng.bool() {
                    true => migrator.transact(|step| attach(step, films)),
                    false => migrator.transact(replace_partition),
                }
            }
            Self::DetachReferences => {
                let holders = Relation::References(Table::Holder);
                detach(migrator, holders);
                migrator.transact(|step| attach(step, holders));
            }
            Self::ReloadAtOnce => migrator.transact(reload_at_once),
            Self::ReloadSlowly => reload_slowly(migrator),
            Self::RollBackFile => roll_back_file(migrator),
        }
    }
}

fn pair_column(rng: &mut Rng) -> (Table, Name) {
    let table = rng.choice(Table::ALL).unwrap();
    let columns = [Name::TypeColumn(table), Name::IdColumn(table)];
    (table, rng.choice(columns).unwrap())
}

/// Renames under the running replicas. Then either the file follows or the rename is taken back.
fn rename(migrator: &mut Migrator, name: Name) {
    let old = migrator.stage.layout()[name].clone();
    // There are two names, so that each comes back.
    let new = (old.strip_suffix("_v2")).map_or_else(|| format!("{old}_v2"), str::to_owned);
    migrator.stage.replicas.set_outdated(true);
    migrator.transact(|step| set_name(step, name, &new));
    migrator.linger();
    // A text value that is changed and changed back leaves no trace for polyfk to find.
    if migrator.rng.u8(..3) > 0 || matches!(name, Name::Value(Spelling::Text, _)) {
        migrator.roll_out();
    } else {
        migrator.transact(|step| set_name(step, name, &old));
        migrator.stage.replicas.set_outdated(false);
    }
}

fn set_name(step: &mut Transaction, name: Name, new: &str) {
    let layout = step.layout.clone();
    let old = &layout[name];
    let table_of = |relation| &layout[Name::Table(relation)];
    let rename_column = |table| format!("ALTER TABLE {table} RENAME {old} TO {new}");
    match name {
        Name::Table(_) => step.run(format!("ALTER TABLE {old} RENAME TO {new}")),
        Name::Key(kind) => step.run(rename_column(table_of(Relation::of(kind)))),
        Name::TypeColumn(table) | Name::IdColumn(table) => {
            step.run(rename_column(table_of(Relation::References(table))));
        }
        Name::Value(Spelling::Label, _) => {
            step.run(format!("ALTER TYPE label RENAME VALUE '{old}' TO '{new}'"));
        }
        Name::Value(spelling, _) => {
            if spelling == Spelling::ContentType {
                step.run(format!(
                    "UPDATE django_content_type SET id = {new} WHERE id = {old}"
                ));
            }
            for table in Table::ALL
                .into_iter()
                .filter(|table| table.spelling() == spelling)
            {
                let column = &layout[Name::TypeColumn(table)];
                let table = table_of(Relation::References(table));
                step.run(format!(
                    "UPDATE {table} SET {column} = '{new}' WHERE {column} = '{old}'"
                ));
            }
        }
    }
    step.layout.set(name, new);
}

/// Books and films trade one of their names, by way of a `spare` one.
fn swap(step: &mut Transaction, name_of: impl Fn(Kind) -> Name, spare: &str) {
    let (book, film) = (name_of(Kind::Book), name_of(Kind::Film));
    let (of_book, of_film) = (step.layout[book].clone(), step.layout[film].clone());
    set_name(step, book, spare);
    set_name(step, film, &of_book);
    set_name(step, book, &of_film);
}

fn swap_values(step: &mut Transaction, spelling: Spelling) {
    swap(step, |kind| Name::Value(spelling, kind), "0");
}

/// For a change that makes the old file a wrong mapping. Pending work and the slot's backlog
/// cross it.
fn while_stopped(migrator: &mut Migrator, write: impl FnOnce(&mut Transaction)) {
    migrator.stop_polyfk();
    migrator.hesitate();
    migrator.transact(write);
    migrator.hesitate();
    migrator.roll_out();
}

fn replace_enum(step: &mut Transaction) {
    let layout = &step.layout;
    let [book, film] =
        [Kind::Book, Kind::Film].map(|kind| &layout[Name::Value(Spelling::Label, kind)]);
    let table = &layout[Name::Table(Relation::References(Table::Entry))];
    let column = &layout[Name::TypeColumn(Table::Entry)];
    step.run(format!(
        "CREATE TYPE label_new AS ENUM ('{film}', '{book}');
         ALTER TABLE {table} ALTER {column} TYPE label_new USING {column}::text::label_new;
         DROP TYPE label;
         ALTER TYPE label_new RENAME TO label"
    ));
}

/// The application moves to a column that polyfk does not know, which later takes the old name.
fn swap_in_column(migrator: &mut Migrator, (table, column): (Table, Name)) {
    let layout = migrator.stage.layout();
    let sql_type = match (column, table) {
        (Name::IdColumn(_), Table::Tag) => "text",
        (Name::IdColumn(_), _) => "bigint",
        (_, Table::Entry) => "label",
        (_, Table::Note) => "int",
        _ => "text",
    };
    let (type_column, id_column) = layout.pair(table);
    let (table, old) = (
        &layout[Name::Table(Relation::References(table))],
        &layout[column],
    );
    migrator.transact(|step| {
        step.run(format!("ALTER TABLE {table} ADD successor {sql_type}"));
        step.run(format!(
            "UPDATE {table} SET successor = {old}, {old} = NULL"
        ));
        step.layout.set(column, "successor");
    });
    migrator.linger();
    migrator.transact(|step| {
        step.run(format!("ALTER TABLE {table} DROP {old}"));
        set_name(step, column, old);
        step.run(format!(
            "CREATE INDEX ON {table} ({type_column}, {id_column})"
        ));
    });
}

/// The application moves to a table that polyfk does not know, which later takes the old name.
fn swap_in_references(migrator: &mut Migrator, table: Table) {
    let name = Name::Table(Relation::References(table));
    let old = &migrator.stage.layout()[name];
    migrator.transact(|step| {
        step.run(format!(
            "LOCK {old};
             CREATE TABLE successor (LIKE {old} INCLUDING ALL);
             INSERT INTO successor TABLE {old};
             TRUNCATE {old}"
        ));
        if table == Table::Note {
            step.run("ALTER TABLE successor ADD FOREIGN KEY (parent) REFERENCES successor");
        }
        step.layout.set(name, "successor");
    });
    migrator.linger();
    migrator.transact(|step| {
        step.run(format!("DROP TABLE {old}"));
        set_name(step, name, old);
    });
}

/// A copy that lacks some rows, or all, takes the table's name. The rest is copied later.
fn swap_in_targets(migrator: &mut Migrator, kind: Kind) {
    let table = &migrator.stage.layout()[Name::Table(Relation::of(kind))];
    migrator.transact(|step| {
        step.run(format!(
            "ALTER TABLE {table} RENAME TO predecessor;
             CREATE TABLE {table} (LIKE predecessor INCLUDING ALL)"
        ));
        step.layout.away.extend(step.targets(kind));
        if step.rng.u8(..3) > 0 {
            bring_back(step, |number| number % 3 > 0);
        }
    });
    migrator.linger();
    migrator.transact(|step| bring_back(step, |_| true));
    migrator.hesitate();
    migrator.transact(|step| step.run("DROP TABLE predecessor"));
}

fn bring_back(step: &mut Transaction, chosen: impl Fn(i64) -> bool) {
    let away = step.layout.away.clone();
    step.insert(away.into_iter().filter(|target| chosen(target.number)));
}

fn detach(migrator: &mut Migrator, relation: Relation) {
    migrator.transact(|step| {
        let (table, partition) = (&step.layout[Name::Table(relation)], relation.partition());
        step.run(format!("ALTER TABLE {table} DETACH PARTITION {partition}"));
        step.layout.detached = Some(relation);
    });
    migrator.linger();
}

fn attach(step: &mut Transaction, relation: Relation) {
    let (table, partition) = (&step.layout[Name::Table(relation)], relation.partition());
    step.run(format!(
        "ALTER TABLE {table} ATTACH PARTITION {partition} FOR VALUES IN (1)"
    ));
    step.layout.detached = None;
}

/// Drops the detached films. A new partition gets most of them.
fn replace_partition(step: &mut Transaction) {
    let films = Relation::Targets(Kind::Film);
    let (table, partition) = (&step.layout[Name::Table(films)], films.partition());
    step.run(format!(
        "DROP TABLE {partition};
         CREATE TABLE {partition} PARTITION OF {table} FOR VALUES IN (1)"
    ));
    step.layout.detached = None;
    let mut targets = step.targets(Kind::Film);
    targets.retain(|target| films.shelf(target.number) == Some(1));
    step.insert_most(targets);
}

fn reload_at_once(step: &mut Transaction) {
    let kind = step.rng.choice(Kind::PLAIN).unwrap();
    let empty = step
        .rng
        .choice(["TRUNCATE", "TRUNCATE", "DELETE FROM"])
        .unwrap();
    step.run(format!(
        "{empty} {}",
        step.layout[Name::Table(Relation::of(kind))]
    ));
    step.insert_most(step.targets(kind));
}

/// Only the books' tags are many enough for the brake, which must protect their other references
/// too. Some residents come back last, so that the tags have orphans for as long as anything does.
fn reload_slowly(migrator: &mut Migrator) {
    migrator.transact(|step| {
        step.run(format!(
            "TRUNCATE {}",
            step.layout[Name::Table(Relation::of(Kind::Book))]
        ));
        step.layout.away.extend(step.targets(Kind::Book));
    });
    migrator.hesitate();
    migrator.transact(|step| bring_back(step, |number| number % 3 > 0));
    migrator.linger();
    migrator.transact(|step| bring_back(step, |_| true));
}

/// One replica or both get an older file. With one, each failover changes what is followed.
fn roll_back_file(migrator: &mut Migrator) {
    let rng = &mut migrator.rng;
    let table = rng.choice(Table::ALL).unwrap();
    let kind = *rng.choice(table.kinds()).unwrap();
    let omission = rng.choice([
        Omission::Association(table),
        Omission::Type(table, kind),
        Omission::Target(kind),
    ]);
    for index in 0..rng.usize(1..=2) {
        migrator.deploy(index, omission);
    }
    migrator.linger();
    migrator.roll_out();
}
