//! One plugin message. Whatever decodes must need exactly its bytes.

#![no_main]

use polyfk_fuzz::pgoutput::decode;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if decode(bytes).is_ok() {
        assert!(decode(&bytes[..bytes.len() - 1]).is_err());
        assert!(decode(&[bytes, &[0]].concat()).is_err());
    }
});
