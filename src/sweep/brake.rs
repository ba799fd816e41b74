//! Decides whether a count looks like a wrong mapping or a table in the middle of a reload.
//!
//! A sweep has no delete to vouch for its suspects. Without the brake, one typing mistake or one
//! `TRUNCATE` would clean every reference of a type.

use std::time::Duration;

use super::count::Tally;
use crate::store::holds::{Hold, Steady};

const MOST_ORPHANS: u64 = 1_000;
const STEADY_FOR: Duration = Duration::from_secs(3_600);

/// `None` lets the type be cleaned. Otherwise it is held, with this effect on its steady time.
pub fn judge(tally: Tally, hold: Option<&Hold>) -> Option<Steady> {
    if tally.missing() > MOST_ORPHANS && tally.missing() * 2 > tally.references {
        return Some(Steady::No);
    }
    let hold = hold.filter(|_| tally.missing() > 0)?;
    match hold.steady_for {
        // A falling count means that targets are still coming back.
        Some(steady) if tally.missing() >= hold.lowest => {
            (steady < STEADY_FOR).then_some(Steady::Still)
        }
        _ => Some(Steady::FromNow),
    }
}

/// As `judge`, for a type whose tables were empty a moment ago. A count at that moment would have
/// held it, and how soon the count came must not decide.
pub fn judge_emptied(tally: Tally, hold: Option<&Hold>) -> Option<Steady> {
    let reloading = is_large(tally) && tally.missing() > 0;
    match judge(tally, hold) {
        Some(Steady::No) => Some(Steady::No),
        _ if reloading => Some(Steady::FromNow),
        verdict => verdict,
    }
}

/// Whether the brake would hold the type if its tables were empty.
pub fn is_large(tally: Tally) -> bool {
    tally.references > MOST_ORPHANS
}

/// Whether `found` orphans are too many more than the `counted` that the brake let through.
pub fn is_far_more(found: u64, counted: u64) -> bool {
    found > counted + 100 + counted / 100
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tally(orphans: u64, references: u64) -> Tally {
        Tally {
            references,
            orphans,
            ..Tally::default()
        }
    }

    #[test]
    fn it_takes_both_a_thousand_and_half() {
        assert_eq!(judge(tally(1_000, 1_000), None), None);
        assert_eq!(judge(tally(1_001, 2_002), None), None);
        assert_eq!(judge(tally(1_001, 2_001), None), Some(Steady::No));
    }

    #[test]
    fn a_hold_lifts_at_zero_or_after_a_steady_hour() {
        let after = |minutes: Option<u64>, orphans| {
            let hold = Hold {
                association: String::new(),
                type_value: String::new(),
                lowest: 300,
                kept_in: None,
                steady_for: minutes.map(|minutes| Duration::from_secs(minutes * 60)),
            };
            judge(tally(orphans, 3_000), Some(&hold))
        };
        assert_eq!(after(None, 0), None);
        assert_eq!(after(None, 300), Some(Steady::FromNow));
        assert_eq!(after(Some(59), 300), Some(Steady::Still));
        assert_eq!(after(Some(60), 299), Some(Steady::FromNow));
        assert_eq!(after(Some(60), 301), None);
        assert_eq!(after(Some(60), 2_000), Some(Steady::No));
    }
}
