//! One row's values, found by name however the name is spelled, and read alike from a table or from JSON.

use std::{cell::Cell, rc::Rc};

use serde_json::Value;

use super::{Unfit, dates::Dates};
use crate::domain::Time;

/// Nothing this short is a hash or a factor's secret, even in the wrong column.
const LONGEST_QUOTED: usize = 10;

/// `Email Verified`, `emailVerified` and `email_verified` are all `emailverified`.
pub fn key(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).collect::<String>().to_lowercase()
}

pub struct Label {
    written: String,
    key: String,
}

impl Label {
    pub fn new(name: &str) -> Rc<Self> {
        Rc::new(Self { written: name.trim().chars().take(60).collect(), key: key(name) })
    }

    pub fn is_blank(&self) -> bool {
        self.key.is_empty()
    }
}

pub struct Field {
    label: Rc<Label>,
    pub value: Value,
    read: Cell<bool>,
}

#[derive(Default)]
pub struct Fields(Vec<Field>);

impl Fields {
    fn new(pairs: impl Iterator<Item = (Rc<Label>, Value)>) -> Self {
        Self(pairs.map(|(label, value)| Field { label, value, read: Cell::new(false) }).collect())
    }

    pub fn from_cells(columns: &[Rc<Label>], cells: &csv::StringRecord) -> Self {
        Self::new(columns.iter().cloned().zip(cells.iter().map(Value::from)))
    }

    pub fn from_json(value: Value) -> Result<Self, Unfit> {
        let Value::Object(object) = value else { return Err("the row is not a JSON object".into()) };
        Ok(Self::new(object.into_iter().map(|(name, value)| (Label::new(&name), value))))
    }

    pub fn add(&mut self, name: &str, value: Value) {
        self.0.push(Field { label: Label::new(name), value, read: Cell::new(false) });
    }

    pub fn has(&self, keys: &[&str]) -> bool {
        self.0.iter().any(|field| keys.contains(&field.label.key.as_str()))
    }

    /// The value of the first of `keys` that has one.
    pub fn get(&self, keys: &[&str]) -> Result<Option<&Field>, Unfit> {
        let mut best: Option<(usize, &Field)> = None;
        for field in &self.0 {
            let Some(rank) = keys.iter().position(|key| *key == field.label.key) else { continue };
            field.read.set(true);
            match best {
                _ if field.is_blank() => {}
                Some((held, other)) if held == rank && other.value != field.value => {
                    return Err(field.fault("is given twice, with different values"));
                }
                Some((held, _)) if held <= rank => {}
                _ => best = Some((rank, field)),
            }
        }
        Ok(best.map(|(_, field)| field))
    }

    pub fn text(&self, keys: &[&str]) -> Result<Option<String>, Unfit> {
        self.get(keys)?.map(Field::text).transpose()
    }

    /// The text as it stands, even if it reads as no value.
    pub fn verbatim(&self, key: &str) -> Option<&str> {
        self.0.iter().find(|field| field.label.key == key)?.value.as_str()
    }

    pub fn flag(&self, keys: &[&str]) -> Result<Option<bool>, Unfit> {
        self.get(keys)?.map(Field::flag).transpose()
    }

    pub fn time(&self, keys: &[&str], dates: &Dates) -> Result<Option<Time>, Unfit> {
        self.get(keys)?.map(|field| field.time(dates)).transpose()
    }

    /// An object's fields, which are none if it is absent.
    pub fn object(&self, key: &str) -> Result<Self, Unfit> {
        let Some(field) = self.get(&[key])? else { return Ok(Self::default()) };
        Self::from_json(field.json()).map_err(|_| field.fault("is not a JSON object"))
    }

    pub fn list(&self, key: &str) -> Result<Vec<Value>, Unfit> {
        let Some(field) = self.get(&[key])? else { return Ok(Vec::new()) };
        if let Value::Array(items) = field.json() { Ok(items) } else { Err(field.fault("is not a JSON list")) }
    }

    /// The names of the values that nothing has asked for.
    pub fn unread(&self) -> impl Iterator<Item = &str> {
        let unread = |field: &&Field| !field.read.get() && !field.is_blank() && !field.label.is_blank();
        self.0.iter().filter(unread).map(|field| field.label.written.as_str())
    }
}

impl Field {
    /// Databases write these for no value. `Null` is also a surname, so that spelling is left alone.
    fn is_blank(&self) -> bool {
        self.value.is_null()
            || self.value.as_str().is_some_and(|text| ["", "NULL", "null", "\\N"].contains(&trim(text)))
    }

    pub fn fault(&self, problem: &str) -> Unfit {
        let short = self.text().ok().filter(|text| text.len() <= LONGEST_QUOTED);
        format!("{}{} {problem}", self.label.written, short.map(|text| format!(" ({text})")).unwrap_or_default()).into()
    }

    pub fn text(&self) -> Result<String, Unfit> {
        // MongoDB, and so Auth0, wraps ids and times in an object.
        let unwrapped = ["$oid", "$date"].iter().find_map(|wrapper| self.value.get(wrapper)).unwrap_or(&self.value);
        match unwrapped {
            Value::String(text) => Ok(trim(text).into()),
            Value::Number(number) => Ok(number.to_string().trim_end_matches(".0").into()),
            Value::Bool(flag) => Ok(flag.to_string()),
            _ => Err(format!("{} is a list or an object, where one value belongs", self.label.written).into()),
        }
    }

    /// Spreadsheets write true and false in their owner's language.
    pub fn flag(&self) -> Result<bool, Unfit> {
        match self.text()?.to_lowercase().as_str() {
            "true" | "t" | "yes" | "y" | "on" | "1" => Ok(true),
            "false" | "f" | "no" | "n" | "off" | "0" => Ok(false),
            "wahr" | "vrai" | "verdadero" | "verdadeiro" | "vero" | "waar" | "истина" => Ok(true),
            "falsch" | "faux" | "falso" | "onwaar" | "ложь" => Ok(false),
            _ => Err(self.fault("is neither true nor false")),
        }
    }

    pub fn time(&self, dates: &Dates) -> Result<Time, Unfit> {
        dates.parse(&self.text()?).map_err(|problem| self.fault(problem))
    }

    /// Tables hold JSON as text, and so does Keycloak's JSON.
    fn json(&self) -> Value {
        self.value.as_str().map_or_else(|| self.value.clone(), |text| serde_json::from_str(text).unwrap_or_default())
    }
}

fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\0' | '\u{200b}' | '\u{feff}'))
}
