//! Reads the settings: the defaults, then a TOML file, then the environment.
//!
//! The defaults double as the schema: they say which keys exist, and how to read a variable's text.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use serde_json::{Map, Value};

use super::Settings;

const PREFIX: &str = "TALLYGATE_";
const DEFAULT_FILE: &str = "tallygate.toml";
/// The last part of the name of each setting that is, or may hold, a secret.
const SECRETS: [&str; 3] = ["master_key", "client_secret", "secret"];

#[derive(Clone, Debug, Default)]
pub struct Sources {
    /// Must exist if it is given.
    pub file: Option<PathBuf>,
    /// Later variables win.
    pub env: Vec<(String, String)>,
}

/// The defaults of an entry, for the sections whose entries the operator names, as in `section.NAME.key`.
fn entry_defaults(section: &str) -> Option<Value> {
    match section {
        "webhooks" => serde_json::to_value(super::Webhook::default()).ok(),
        "oidc" => serde_json::to_value(super::Oidc::default()).ok(),
        _ => None,
    }
}

impl Settings {
    pub fn load(sources: &Sources) -> Result<Self> {
        let mut tree = serde_json::to_value(Self::default())?;
        let default_file = Some(Path::new(DEFAULT_FILE)).filter(|file| file.exists());
        if let Some(file) = sources.file.as_deref().or(default_file) {
            read_file(&mut tree, file).with_context(|| format!("cannot use the settings in {}", file.display()))?;
        }
        for (plain, section) in [("DATABASE_URL", "database"), ("NATS_URL", "nats")] {
            if let Some((_, url)) = sources.env.iter().rfind(|(name, url)| name == plain && !url.is_empty()) {
                tree[section]["url"] = url.as_str().into();
            }
        }
        for (name, text) in &sources.env {
            read_variable(&mut tree, name, text).with_context(|| format!("cannot use {name}"))?;
        }
        let mut settings: Self = serde_path_to_error::deserialize(tree).map_err(|error| {
            let path = error.path().to_string();
            if is_secret(&path) {
                anyhow!("the setting {path} must be text")
            } else {
                anyhow!("the setting {path} is not valid: {}", error.inner())
            }
        })?;
        settings.check()?;
        Ok(settings)
    }

    /// The settings as a tree, with secrets masked and unset values left out.
    pub fn masked(&self) -> Result<Value> {
        let mut tree = serde_json::to_value(self)?;
        tree["http"]["public_url"] = self.public_url().into();
        mask("", &mut tree);
        Ok(tree)
    }
}

fn is_secret(path: &str) -> bool {
    path.rsplit('.').next().is_some_and(|key| SECRETS.contains(&key))
}

fn mask(key: &str, value: &mut Value) {
    match value {
        Value::Object(table) => {
            table.retain(|_, value| !value.is_null());
            table.iter_mut().for_each(|(key, value)| mask(key, value));
        }
        _ if is_secret(key) => *value = "********".into(),
        // Credentials travel in a URL's user part and in its query.
        Value::String(url) if key == "url" || key == "smtp_url" => {
            let (scheme, rest) = url.split_once("://").map_or((String::new(), &**url), |(s, r)| (format!("{s}://"), r));
            let (address, query) = rest.split_once('?').map_or((rest, ""), |(address, _)| (address, "?********"));
            *url = match address.rsplit_once('@') {
                Some((_, host)) => format!("{scheme}********@{host}{query}"),
                None if rest.contains('@') => format!("{scheme}********"),
                None => format!("{scheme}{address}{query}"),
            };
        }
        _ => {}
    }
}

fn read_file(tree: &mut Value, file: &Path) -> Result<()> {
    let text = std::fs::read_to_string(file)?;
    let text = text.trim_start_matches('\u{feff}');
    // The parser's own report quotes the line, which may hold a secret.
    let table: Map<String, Value> = toml::from_str(text).map_err(|error| {
        let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
        anyhow!("line {}: {}", before.matches('\n').count() + 1, error.message().replace('\n', "; "))
    })?;
    merge(tree, &mut Vec::new(), table)
}

fn merge(tree: &mut Value, path: &mut Vec<String>, table: Map<String, Value>) -> Result<()> {
    for (key, value) in table {
        path.push(key);
        match (slot(tree, path)?, value) {
            (Value::Object(_), Value::Object(inner)) => merge(tree, path, inner)?,
            (Value::Object(_), _) => bail!("{} is a section, not a value", path.join(".")),
            (slot, value) => *slot = networks(path, value),
        }
        path.pop();
    }
    Ok(())
}

fn read_variable(tree: &mut Value, name: &str, text: &str) -> Result<()> {
    let Some(name) = name.strip_prefix(PREFIX) else { return Ok(()) };
    let path: Vec<String> = name.to_lowercase().split("__").map(String::from).collect();
    // Kubernetes makes variables such as TALLYGATE_PORT for a service of our name.
    if path.len() == 1 && tree.get(&path[0]).is_none() {
        return Ok(());
    }
    let (slot, text) = (slot(tree, &path)?, text.trim());
    *slot = match slot {
        Value::Object(_) => bail!("{} is a section; name a key in it after two underscores", path.join(".")),
        Value::Bool(_) => match text.to_lowercase().as_str() {
            "true" | "1" | "yes" | "on" => true.into(),
            "false" | "0" | "no" | "off" => false.into(),
            _ => bail!("`{text}` is neither true nor false"),
        },
        Value::Number(_) => text.parse::<u64>().map_err(|_| anyhow!("`{text}` is not a whole number"))?.into(),
        Value::Array(_) => networks(&path, text.split(',').map(str::trim).filter(|item| !item.is_empty()).collect()),
        _ if text.is_empty() => Value::Null,
        _ => text.into(),
    };
    Ok(())
}

/// Reads a bare IP address in a list of networks as the network of that address alone.
fn networks(path: &[String], mut value: Value) -> Value {
    if path.last().is_some_and(|key| key == "trusted_proxies" || key == "exempt_networks") {
        for item in value.as_array_mut().into_iter().flatten() {
            if let Some(ip) = item.as_str().and_then(|text| text.parse::<std::net::IpAddr>().ok()) {
                *item = ipnet::IpNet::from(ip).to_string().into();
            }
        }
    }
    value
}

fn slot<'a>(tree: &'a mut Value, path: &[String]) -> Result<&'a mut Value> {
    if let [section, name, ..] = path
        && let Some(defaults) = entry_defaults(section)
        && let Some(entries) = tree[section].as_object_mut()
    {
        entries.entry(name).or_insert(defaults);
    }
    if path.iter().try_fold(&*tree, |node, key| node.get(key)).is_none() {
        let (name, mut known) = (path.join("."), Vec::new());
        names(tree, "", &mut known);
        let misplaced = |known: &String| known.rsplit('.').next() == path.last().map(String::as_str);
        let distance = |known: &String| strsim::damerau_levenshtein(known, &name);
        let nearest = known.into_iter().min_by_key(|known| distance(known).min(if misplaced(known) { 3 } else { 99 }));
        bail!("there is no setting {name}; did you mean {}?", nearest.unwrap_or_default());
    }
    Ok(path.iter().fold(tree, |node, key| &mut node[key]))
}

fn names(node: &Value, prefix: &str, found: &mut Vec<String>) {
    for (key, value) in node.as_object().into_iter().flatten() {
        found.push(format!("{prefix}{key}"));
        names(value, &format!("{prefix}{key}."), found);
    }
}
