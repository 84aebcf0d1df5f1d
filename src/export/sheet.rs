//! CSV for spreadsheets: Excel reads it as UTF-8, and no cell can be taken for a formula.

use serde_json::Value;

/// What starts a formula, in its full-width forms too.
const FORMULA: [char; 8] = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];

pub struct Sheet(csv::Writer<Vec<u8>>);

impl Sheet {
    pub const MEDIA_TYPE: &str = "text/csv; charset=utf-8";

    /// The start of a file: the byte-order mark, without which Excel assumes a legacy code page, and the header.
    pub fn new(header: &[&str]) -> csv::Result<Self> {
        let mut sheet = Self::after("\u{feff}".into());
        sheet.0.write_record(header)?;
        Ok(sheet)
    }

    /// A later piece of a file.
    pub fn continued() -> Self {
        Self::after(Vec::new())
    }

    fn after(bytes: Vec<u8>) -> Self {
        Self(csv::WriterBuilder::new().terminator(csv::Terminator::CRLF).from_writer(bytes))
    }

    /// Writes these fields of a JSON object. Null is an empty cell, and a nested value is its JSON.
    pub fn row(&mut self, object: &Value, columns: &[&str]) -> csv::Result<()> {
        self.0.write_record(columns.iter().map(|column| match &object[column] {
            Value::Null => String::new(),
            Value::Number(number) => number.to_string(),
            Value::String(text) => as_text(text),
            other => as_text(&other.to_string()),
        }))
    }

    pub fn finish(self) -> csv::Result<Vec<u8>> {
        self.0.into_inner().map_err(|error| error.into_error().into())
    }

    /// A whole file, from rows that are in memory anyway.
    pub fn of<T: serde::Serialize>(rows: &[T], columns: &[&str]) -> csv::Result<Vec<u8>> {
        let mut sheet = Self::new(columns)?;
        for row in rows {
            sheet.row(&serde_json::to_value(row).map_err(std::io::Error::from)?, columns)?;
        }
        sheet.finish()
    }
}

/// Puts an apostrophe wherever a formula could begin. Where the list separator is a semicolon, Excel also starts a
/// cell after each semicolon and line break, whatever our quotes say.
fn as_text(text: &str) -> String {
    let mut safe = String::with_capacity(text.len() + 1);
    if text.trim_start().starts_with(FORMULA) || text.starts_with(['\t', '\r', '\n']) {
        safe.push('\'');
    }
    for (index, c) in text.char_indices() {
        safe.push(c);
        if matches!(c, ';' | '\t' | '\r' | '\n') && text[index + 1..].trim_start_matches('"').starts_with(FORMULA) {
            safe.push('\'');
        }
    }
    safe
}
