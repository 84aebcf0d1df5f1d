//! One row's values, found by name however the name is spelled, and read alike from a table or from JSON.

mod value;

use std::{cell::Cell, rc::Rc};

use serde_json::Value;

use super::{Unfit, dates::Dates};
use crate::domain::Time;

/// `is_locked`, `account_locked` and Cognito's `custom:locked` all mean `locked`.
const PREFIXES: [&str; 7] = ["cognito", "custom", "is", "has", "account", "user", "login"];

/// `Email Verified`, `emailVerified` and `email_verified` are all `emailverified`.
pub fn key(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).collect::<String>().to_lowercase()
}

pub struct Label {
    written: String,
    key: String,
    stem: String,
}

impl Label {
    pub fn new(name: &str) -> Rc<Self> {
        Self::written_as(name, name)
    }

    fn written_as(name: &str, written: &str) -> Rc<Self> {
        let key = key(name);
        let stem = PREFIXES.iter().fold(key.as_str(), |rest, prefix| rest.strip_prefix(prefix).unwrap_or(rest)).into();
        Rc::new(Self { written: written.trim().chars().take(60).collect(), key, stem })
    }

    pub fn written(&self) -> &str {
        &self.written
    }

    pub fn key(&self) -> &str {
        &self.key
    }

    /// The key without the words before it that add nothing.
    pub fn stem(&self) -> &str {
        &self.stem
    }

    pub fn is_blank(&self) -> bool {
        self.key.is_empty()
    }
}

pub struct Field {
    pub label: Rc<Label>,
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
        self.add_as(name, name, value);
    }

    /// Rules find the field by `name`, and messages call it `written`.
    pub fn add_as(&mut self, name: &str, written: &str, value: Value) {
        self.0.push(Field { label: Label::written_as(name, written), value, read: Cell::new(false) });
    }

    /// A copy, in which nothing has been read yet.
    pub fn without(&self, keys: &[&str]) -> Self {
        let kept = self.0.iter().filter(|field| !keys.contains(&field.label.key()));
        Self::new(kept.map(|field| (field.label.clone(), field.value.clone())))
    }

    pub fn fields(&self) -> impl Iterator<Item = &Field> {
        self.0.iter()
    }

    /// Every field with such a name, also those with no value.
    pub fn named(&self, test: impl Fn(&Label) -> bool) -> impl Iterator<Item = &Field> {
        self.0.iter().filter(move |field| test(&field.label)).inspect(|field| field.mark_read())
    }

    /// Those with such a name that have a value, and that nothing has asked for so far.
    pub fn unread_named(&self, test: impl Fn(&Label) -> bool) -> impl Iterator<Item = &Field> {
        let wanted = move |field: &&Field| !field.read.get() && test(&field.label) && !field.is_blank();
        self.0.iter().filter(wanted).inspect(|field| field.mark_read())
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
        self.get(keys)?.filter(|field| !field.is_never()).map(|field| field.time(dates)).transpose()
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
