//! How the journal's values reach polyfk exactly, whatever the database's encoding.
//!
//! polyfk's connections speak UTF-8, and the server fails a whole query for one byte that it cannot
//! convert. A value with such a byte therefore travels as the hex digits of all its bytes. In polyfk
//! they follow a NUL, which no text from PostgreSQL holds. In SQL they follow `chr(1)`.

/// A row's values as text, in the order of its batch's columns.
pub type Image = Vec<Option<String>>;

#[derive(Clone, Copy, Debug)]
pub struct Spelling {
    /// The encoding is not UTF-8, and `polyfk.readable` exists.
    pub(super) escapes: bool,
}

impl Spelling {
    /// SQL: the text `value` in a form that can be sent. `receive` reads it.
    pub fn send(self, value: &str) -> String {
        if !self.escapes {
            return value.to_owned();
        }
        format!(
            "CASE WHEN polyfk.readable({value}) = {value} AND NOT starts_with({value}, chr(1)) THEN {value} \
             ELSE chr(1) || encode(convert_to({value}, getdatabaseencoding()), 'hex') END"
        )
    }

    /// SQL: `send` for each value of a JSON array of images.
    pub(super) fn send_images(self, images: &str) -> String {
        if !self.escapes {
            return images.to_owned();
        }
        format!(
            "(SELECT json_agg(ARRAY(SELECT {} FROM json_array_elements_text(image) value) ORDER BY n) \
             FROM json_array_elements({images}) WITH ORDINALITY images (image, n))",
            self.send("value")
        )
    }

    pub fn receive(self, mut image: Image) -> Image {
        for value in image.iter_mut().flatten() {
            if self.escapes && value.starts_with('\u{1}') {
                value.replace_range(..1, "\0");
            }
        }
        image
    }
}

/// The hex digits, if `value` is raw bytes.
pub fn raw(value: &str) -> Option<&str> {
    value.strip_prefix('\0')
}

/// `value` as `Spelling::send` gives it.
pub fn as_sent(value: &str) -> String {
    raw(value).map_or_else(|| value.to_owned(), |hex| format!("\u{1}{hex}"))
}
