//! The order of the rounds.
//!
//! A sweep cleans the evidence of any delete that was lost before it. So whatever brings one has
//! a short round to itself, just after a verdict, and the long rounds must pass without any.

use std::{env, fmt};

use fastrand::Rng;

use super::migration::Migration;
use super::stage::Fault;

pub struct Round {
    /// Faults are drawn for as long as it runs.
    pub migration: Option<Migration>,
    /// They strike after the migration.
    pub faults: Vec<Fault>,
}

impl Round {
    pub fn may_sweep(&self) -> bool {
        self.migration.is_some() || self.faults.contains(&Fault::LostSlot)
    }
}

impl fmt::Display for Round {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.migration {
            Some(migration) => write!(f, "{migration:?}"),
            None => write!(f, "{:?}", self.faults),
        }
    }
}

#[derive(Clone, Copy)]
enum Turn {
    Ordinary,
    LostSlot,
    Stall,
    Migration,
}

pub struct Schedule {
    rng: Rng,
    /// They repeat.
    turns: Vec<Turn>,
    migrations: Vec<Migration>,
    /// The migrations still to come before any comes again.
    deck: Vec<Migration>,
}

impl Schedule {
    /// `POLYFK_CAMPAIGN_ROUNDS` keeps to `ordinary` rounds, to `stall`, or to the migrations it names.
    pub fn new(rng: Rng) -> Self {
        use Turn::{LostSlot, Migration as Migrate, Ordinary, Stall};
        let (turns, migrations) = match env::var("POLYFK_CAMPAIGN_ROUNDS").as_deref() {
            Err(_) => {
                let mut turns =
                    [Migrate, Ordinary, LostSlot, Migrate, Ordinary, Migrate].repeat(30);
                // A stall takes over 20 seconds, so it is rare, and a short run ends before it.
                turns.insert(20, Stall);
                (turns, Migration::ALL.to_vec())
            }
            Ok("stall") => (vec![Stall], Vec::new()),
            Ok("ordinary") => (vec![Ordinary], Vec::new()),
            Ok(names) => (vec![Migrate], names.split(',').map(named).collect()),
        };
        Self {
            rng,
            turns,
            migrations,
            deck: Vec::new(),
        }
    }

    pub fn next(&mut self, faults_left: u64) -> Round {
        let turn = self.turns[0];
        self.turns.rotate_left(1);
        let (length, migration) = match turn {
            Turn::Ordinary => (self.rng.u64(8..20), None),
            Turn::LostSlot | Turn::Stall => (self.rng.u64(1..5), None),
            Turn::Migration => (self.rng.u64(1..4), Some(self.deal())),
        };
        let mut faults: Vec<_> = (0..length.min(faults_left))
            .map(|_| Fault::draw(&mut self.rng))
            .collect();
        match turn {
            Turn::LostSlot => faults[0] = Fault::LostSlot,
            Turn::Stall => faults[0] = Fault::Stall,
            _ => {}
        }
        Round { migration, faults }
    }

    fn deal(&mut self) -> Migration {
        if self.deck.is_empty() {
            self.deck = self.migrations.clone();
            self.rng.shuffle(&mut self.deck);
        }
        self.deck.pop().unwrap()
    }
}

fn named(name: &str) -> Migration {
    let found = (Migration::ALL.into_iter()).find(|migration| format!("{migration:?}") == name);
    found.unwrap_or_else(|| {
        panic!(
            "POLYFK_CAMPAIGN_ROUNDS must be ordinary, stall or some of {:?}, not {name:?}",
            Migration::ALL
        )
    })
}
