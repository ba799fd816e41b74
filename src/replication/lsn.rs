//! A position in the write-ahead log.

use std::fmt;
use std::str::FromStr;

/// A log sequence number. It displays as PostgreSQL writes it: `16/B374D848`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Lsn(pub u64);

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not a WAL position")]
pub struct ParseLsnError(String);

impl fmt::Display for Lsn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:X}/{:X}", self.0 >> 32, self.0 & 0xFFFF_FFFF)
    }
}

impl FromStr for Lsn {
    type Err = ParseLsnError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let half = |hex: &str| {
            let number = u32::from_str_radix(hex, 16)
                .ok()
                .filter(|_| !hex.starts_with('+'));
            number.map(u64::from)
        };
        text.split_once('/')
            .and_then(|(high, low)| Some(Self(half(high)? << 32 | half(low)?)))
            .ok_or_else(|| ParseLsnError(text.to_owned()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_and_writes_the_servers_form() {
        assert_eq!("16/B374D848".parse(), Ok(Lsn(0x16_B374_D848)));
        assert_eq!("0/0000002a".parse(), Ok(Lsn(42)));
        assert_eq!(Lsn(0x16_0000_00A8).to_string(), "16/A8");
        assert_eq!(Lsn(u64::MAX).to_string().parse(), Ok(Lsn(u64::MAX)));
    }

    #[test]
    fn refuses_anything_else() {
        for text in ["", "16", "/1", "1/", "1/2/3", "+1/2", "G/0", "100000000/0"] {
            assert!(text.parse::<Lsn>().is_err(), "{text}");
        }
    }
}
