//! Text in the database's own encoding, turned into UTF-8 without ever failing on a byte.
//!
//! Asked to send UTF-8, the server fails at any character that has no equivalent. So text that may
//! hold one is read as it is stored, and converted here. Each character's equivalent is learned
//! from the server, whose tables differ from every library's: a key that was converted otherwise
//! would name another row when it is sent back, and its delete would be lost.

use std::collections::{BTreeSet, HashMap};

use super::{Error, Result, Session};

pub struct Charset {
    /// As `server_encoding` spells it.
    name: String,
    /// `None` for a character with no equivalent, or one that converts back to another character.
    learned: HashMap<Vec<u8>, Option<String>>,
}

impl Charset {
    pub fn new(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            learned: HashMap::new(),
        }
    }

    /// The server converts nothing, so the stored bytes are either UTF-8 or have no equivalent.
    pub fn is_verbatim(&self) -> bool {
        matches!(&*self.name, "UTF8" | "SQL_ASCII")
    }

    /// Whether the server raised `error` over a byte that has no equivalent.
    pub fn is_to_blame(error: &Error) -> bool {
        error.is("22P05") || error.is("22021")
    }

    /// The characters of `texts` that must be learned before they are converted.
    pub fn unknown<'a>(&self, texts: impl IntoIterator<Item = &'a [u8]>) -> Vec<&'a [u8]> {
        let texts = texts.into_iter().filter(|_| !self.is_verbatim());
        let characters = texts.flat_map(|text| self.characters(text));
        let unknown = characters.filter(|c| !c.is_ascii() && !self.learned.contains_key(*c));
        Vec::from_iter(BTreeSet::from_iter(unknown))
    }

    /// Asks the server. `session` must be outside a transaction, because a question can fail.
    pub async fn learn(&mut self, session: &Session, characters: &[&[u8]]) -> Result<()> {
        const SQL: &str = "
            SELECT CASE WHEN convert(utf8, 'UTF8', getdatabaseencoding()) = stored THEN utf8 END
            FROM unnest($1::bytea[]) WITH ORDINALITY given (stored, n),
                 convert(stored, getdatabaseencoding(), 'UTF8') utf8
            ORDER BY n";
        let mut questions = Vec::from_iter(characters.chunks(1_000));
        while let Some(asked) = questions.pop() {
            match (session.query(SQL, &[&asked]).await, asked) {
                (Ok(rows), _) => {
                    for (character, row) in asked.iter().zip(rows) {
                        let utf8: Option<Vec<u8>> = row.try_get(0)?;
                        let text = utf8.and_then(|bytes| String::from_utf8(bytes).ok());
                        self.learned.insert(character.to_vec(), text);
                    }
                }
                (Err(error), _) if !Self::is_to_blame(&error) => return Err(error),
                (Err(_), [character]) => drop(self.learned.insert(character.to_vec(), None)),
                (Err(_), _) => questions.extend(asked.chunks(asked.len().div_ceil(2))),
            }
        }
        Ok(())
    }

    /// `None` if a character has no equivalent, or has not been learned.
    pub fn convert(&self, stored: &[u8]) -> Option<String> {
        if self.is_verbatim() {
            return str::from_utf8(stored).ok().map(str::to_owned);
        }
        let characters = self.characters(stored);
        characters.map(|c| self.equivalent(c)).collect()
    }

    /// Makes readable those of `values` that came as `chr(1)` and the hex digits of their bytes.
    pub async fn reveal(
        session: &Session,
        values: impl IntoIterator<Item = &mut String>,
    ) -> Result<()> {
        let bytes = |value: &str| -> Option<Vec<u8>> {
            let hex = value.strip_prefix('\u{1}')?;
            let byte = |at| u8::from_str_radix(hex.get(at..at + 2)?, 16).ok();
            (0..hex.len()).step_by(2).map(byte).collect()
        };
        let values = values.into_iter();
        let values = Vec::from_iter(values.filter_map(|value| Some((bytes(value)?, value))));
        if values.is_empty() {
            return Ok(());
        }
        let encoding = "SELECT getdatabaseencoding()::text";
        let mut charset = Self::new(session.query_one(encoding, &[]).await?.get(0));
        let unknown = charset.unknown(values.iter().map(|(stored, _)| &stored[..]));
        charset.learn(session, &unknown).await?;
        for (stored, value) in values {
            *value = charset.show(&stored);
        }
        Ok(())
    }

    /// For a person to read: each byte with no equivalent becomes `\x` and two digits.
    fn show(&self, stored: &[u8]) -> String {
        let escaped = |bytes: &[u8]| String::from_iter(bytes.iter().map(|b| format!("\\x{b:02x}")));
        if self.is_verbatim() {
            let chunks = stored.utf8_chunks();
            return chunks
                .map(|chunk| chunk.valid().to_owned() + &escaped(chunk.invalid()))
                .collect();
        }
        self.characters(stored)
            .map(|c| self.equivalent(c).map_or_else(|| escaped(c), str::to_owned))
            .collect()
    }

    fn equivalent<'a>(&'a self, character: &'a [u8]) -> Option<&'a str> {
        if character.is_ascii() {
            return str::from_utf8(character).ok();
        }
        self.learned.get(character)?.as_deref()
    }

    /// Of a server's encodings that convert to UTF-8, only the EUC family is multibyte.
    fn characters<'a>(&self, mut text: &'a [u8]) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let (multibyte, has_planes) = (self.name.starts_with("EUC_"), self.name == "EUC_TW");
        std::iter::from_fn(move || {
            let length = match *text.first()? {
                byte if byte.is_ascii() || !multibyte => 1,
                0x8e if has_planes => 4,
                0x8f => 3,
                _ => 2,
            };
            text.split_off(..text.len().min(length))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_is_cut_into_characters_by_its_encoding() {
        let lengths = |name, text: &[u8]| {
            Vec::from_iter(Charset::new(name).characters(text).map(<[u8]>::len))
        };
        let text = b"a\x8e\xa2\xa4\xa2\x8f\xb0\xa1\xa4";
        assert_eq!(lengths("WIN1252", text), [1; 9]);
        assert_eq!(lengths("EUC_JP", text), [1, 2, 2, 3, 1]);
        assert_eq!(lengths("EUC_TW", text), [1, 4, 3, 1]);
    }

    #[test]
    fn a_byte_with_no_equivalent_is_shown_and_never_converted() {
        let mut charset = Charset::new("WIN1252");
        charset.learned.insert(vec![0xe9], Some("é".into()));
        assert_eq!(charset.unknown([&b"\x9d\xe9a\x9d"[..]]), [b"\x9d"]);
        assert_eq!(charset.convert(b"caf\xe9").as_deref(), Some("café"));
        assert_eq!(charset.convert(b"caf\xe9\x9d"), None);
        assert_eq!(charset.show(b"caf\xe9\x9d"), r"café\x9d");
        assert_eq!(Charset::new("SQL_ASCII").show(b"\xc3\xa9\xe9"), r"é\xe9");
    }
}
