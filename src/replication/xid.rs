//! A transaction id as the stream carries it.

/// The low 32 bits of a transaction id. They wrap around, so they have no order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Xid(pub u32);

impl Xid {
    /// The 64-bit id with these low bits that is closest to `near`.
    ///
    /// That is the right one for any recent `near`: the server keeps live ids within 2³¹.
    pub fn widen(self, near: u64) -> u64 {
        let distance = self.0.wrapping_sub(near as u32).cast_signed();
        near.checked_add_signed(distance.into())
            .unwrap_or(near & !0xFFFF_FFFF | u64::from(self.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const EPOCH: u64 = 1 << 32;

    #[test]
    fn widens_within_an_epoch() {
        assert_eq!(Xid(700).widen(750), 700);
        assert_eq!(Xid(800).widen(3 * EPOCH + 750), 3 * EPOCH + 800);
    }

    #[test]
    fn widens_across_a_wraparound_in_both_directions() {
        assert_eq!(Xid(u32::MAX - 1).widen(EPOCH + 5), EPOCH - 2);
        assert_eq!(Xid(5).widen(EPOCH - 2), EPOCH + 5);
    }

    #[test]
    fn has_no_epoch_before_the_first() {
        assert_eq!(Xid(u32::MAX).widen(5), EPOCH - 1);
    }
}
