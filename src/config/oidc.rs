//! The `oidc.NAME` settings.

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use super::is_protected;
use crate::domain::{Email, Name, Secret, connection::is_provider_name};

pub const GOOGLE: &str = "https://accounts.google.com";
const MICROSOFT: &str = "https://login.microsoftonline.com/common/v2.0";

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Oidc {
    pub issuer: Option<String>,
    pub client_id: Option<String>,
    /// None for a public client.
    pub client_secret: Option<Secret>,
    /// What buttons call the provider.
    pub label: Option<String>,
    pub auto_provision: bool,
    /// The mail domains for which the provider's word counts. Empty means all.
    pub trusted_domains: Vec<String>,
}

impl Default for Oidc {
    fn default() -> Self {
        let (issuer, client_id, client_secret, label) = (None, None, None, None);
        Self { issuer, client_id, client_secret, label, auto_provision: true, trusted_domains: Vec::new() }
    }
}

impl Oidc {
    /// Also fills in the issuer and the label.
    pub(super) fn check(&mut self, name: &str) -> Result<()> {
        ensure!(is_provider_name(name), "the name in oidc.{name} must be 1 to 40 lower-case letters, digits, - or _");
        let known = [("google", GOOGLE), ("microsoft", MICROSOFT)].into_iter().find(|(known, _)| *known == name);
        let issuer = self.issuer.take().or(known.map(|(_, issuer)| issuer.into()));
        let issuer = issuer.with_context(|| format!("the setting oidc.{name}.issuer is missing"))?;
        ensure!(is_protected(&issuer), "the setting oidc.{name}.issuer must be an https URL, or http on loopback");
        self.issuer = Some(issuer);
        ensure!(
            self.client_id.as_ref().is_some_and(|id| !id.is_empty()),
            "the setting oidc.{name}.client_id is missing"
        );
        let label = self.label.take().unwrap_or_else(|| name[..1].to_uppercase() + &name[1..]);
        self.label = Some(Name::parse("label", &label).with_context(|| format!("cannot use oidc.{name}"))?.into());
        for domain in &mut self.trusted_domains {
            *domain = Email::parse_domain(domain)
                .with_context(|| format!("`{domain}` in oidc.{name}.trusted_domains is not a mail domain"))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use crate::config::{Settings, Sources};

    fn load(variables: &[(&str, &str)]) -> anyhow::Result<Settings> {
        let env = variables.iter().map(|(name, value)| (format!("TALLYGATE_OIDC__{name}"), (*value).into())).collect();
        Settings::load(&Sources { file: None, env })
    }

    #[test]
    fn google_and_microsoft_need_no_issuer_and_their_secrets_are_masked() {
        let settings =
            load(&[("GOOGLE__CLIENT_ID", "1"), ("GOOGLE__CLIENT_SECRET", "hush"), ("MICROSOFT__CLIENT_ID", "2")]);
        let shown = settings.unwrap().masked().unwrap();
        assert_eq!(shown["oidc"]["google"]["issuer"], "https://accounts.google.com");
        assert_eq!(shown["oidc"]["microsoft"]["label"], "Microsoft");
        assert!(!shown.to_string().contains("hush"));
    }

    #[test]
    fn an_unusable_provider_is_refused_with_its_cause() {
        for (variables, cause) in [
            (&[("OKTA__CLIENT_ID", "1")][..], "oidc.okta.issuer is missing"),
            (&[("GOOGLE__CLIENT_SECRET", "s")], "oidc.google.client_id is missing"),
            (&[("OKTA__CLIENT_ID", "1"), ("OKTA__ISSUER", "http://idp.example.com")], "must be an https URL"),
            (&[("GOOGLE__CLIENT_ID", "1"), ("GOOGLE__TRUSTED_DOMAINS", "a b")], "is not a mail domain"),
            (&[("GOOGLE__CLIENTID", "1")], "did you mean oidc.google.client_id"),
        ] {
            let error = format!("{:#}", load(variables).unwrap_err());
            assert!(error.contains(cause), "{error}");
        }
    }
}
