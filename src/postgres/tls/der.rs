//! The little of DER that polyfk writes itself.

pub const INTEGER: u8 = 0x02;
pub const OID: u8 = 0x06;
pub const SEQUENCE: u8 = 0x30;
pub const NULL: &[u8] = &[0x05, 0];

/// The tag of a structure's optional field number `index`.
pub const fn field(index: u8) -> u8 {
    0xa0 | index
}

/// One element whose content is `parts`, joined.
pub fn element(tag: u8, parts: &[&[u8]]) -> Vec<u8> {
    let content = parts.concat();
    let length = content.len().to_be_bytes();
    let digits = &length[content.len().leading_zeros() as usize / 8..];
    let header = match digits {
        [] => vec![tag, 0],
        [short @ ..0x80] => vec![tag, *short],
        _ => [&[tag, 0x80 | digits.len() as u8], digits].concat(),
    };
    [header, content].concat()
}

pub fn integer(value: u16) -> Vec<u8> {
    match value.to_be_bytes() {
        [0, low @ ..0x80] => element(INTEGER, &[&[low]]),
        bytes @ [..0x80, _] => element(INTEGER, &[&bytes]),
        bytes => element(INTEGER, &[&[0], &bytes]),
    }
}
