//! Which issuer a token must name, and how far the address in it can be believed.

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use serde_json::{Map, Value};
use uuid::Uuid;

use super::{Asserted, Fault};
use crate::{config::GOOGLE, domain::Email};

/// Stands for the tenant in the issuer of Microsoft's shared endpoints.
pub(super) const TENANT: &str = "{tenantid}";
const SHARED_TENANTS: [&str; 3] = [TENANT, "common", "organizations"];

/// The claims of a token, which count only once the token has been verified.
pub(super) fn payload(token: &str) -> Result<Value, Fault> {
    let bytes = token.split('.').nth(1).and_then(|part| BASE64_URL_SAFE_NO_PAD.decode(part).ok());
    let claims = bytes.and_then(|bytes| serde_json::from_slice::<Map<String, Value>>(&bytes).ok());
    claims.map(Value::Object).ok_or_else(|| Fault::invalid("the ID token is malformed"))
}

/// What the configured issuer has where the announced one has its placeholder.
fn configured_tenant<'a>(configured: &'a str, announced: &str) -> Option<&'a str> {
    let (before, after) = announced.trim_end_matches('/').split_once(TENANT)?;
    let tenant = configured.trim_end_matches('/').strip_prefix(before)?.strip_suffix(after)?;
    (before.ends_with('/') && !before.ends_with("//") && !tenant.contains('/')).then_some(tenant)
}

/// Whether a discovery document is that of the configured issuer.
pub(super) fn describes(configured: &str, announced: &str) -> bool {
    configured.trim_end_matches('/') == announced.trim_end_matches('/')
        || configured_tenant(configured, announced).is_some()
}

pub(super) fn expected_issuer(configured: &str, announced: &str, claims: &Value) -> Result<String, Fault> {
    let Some(wanted) = configured_tenant(configured, announced) else { return Ok(announced.into()) };
    let admitted = |tid: &&str| Uuid::try_parse(tid).is_ok() && (SHARED_TENANTS.contains(&wanted) || wanted == *tid);
    let tid = claims["tid"].as_str().filter(admitted);
    Ok(announced.replace(TENANT, tid.ok_or_else(|| Fault::invalid("the ID token is from no tenant that is admitted"))?))
}

pub(super) fn add_user_info(claims: &mut Value, info: &Value) -> Result<(), Fault> {
    if info["sub"] != claims["sub"] {
        return Err(Fault::invalid("the userinfo endpoint described another subject"));
    }
    // The token said nothing of this address, so none of its claims may vouch for it.
    for claim in ["email", "email_verified", "xms_edov"] {
        claims[claim] = info[claim].clone();
    }
    if claims["name"].is_null() {
        claims["name"] = info["name"].clone();
    }
    Ok(())
}

pub(super) fn asserted(
    issuer: String,
    subject: String,
    claims: &Value,
    announced: &str,
    trusted: &[String],
) -> Asserted {
    let text = |claim: &str| claims[claim].as_str().filter(|text| !text.trim().is_empty());
    let email = text("email").and_then(|email| Email::parse(email).ok());
    let parts = || Some([text("given_name")?, text("family_name").unwrap_or_default()].join(" "));
    Asserted {
        issuer,
        subject,
        vouched: email.as_ref().is_some_and(|email| vouches(announced, claims, email, trusted)),
        email: email.map(|email| email.as_str().into()),
        name: text("name").map(String::from).or_else(parts),
        authenticated_at: claims["auth_time"].as_i64().and_then(|seconds| chrono::DateTime::from_timestamp(seconds, 0)),
    }
}

fn vouches(announced: &str, claims: &Value, email: &Email, trusted: &[String]) -> bool {
    let says = |claim: &str| claims[claim] == true || matches!(claims[claim].as_str(), Some("true" | "1"));
    let verified = if announced.contains(TENANT) || announced.starts_with("https://login.microsoftonline.com/") {
        // Any tenant's administrator can type any address into `email`.
        says("xms_edov")
    } else if announced == GOOGLE {
        // Other addresses were checked once, and may have changed hands since.
        says("email_verified") && (email.domain() == "gmail.com" || claims["hd"].is_string())
    } else {
        says("email_verified")
    };
    verified && (trusted.is_empty() || trusted.iter().any(|domain| domain == email.domain()))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn google_and_microsoft_vouch_only_for_addresses_that_they_control() {
        let one_tenant = "https://login.microsoftonline.com/0b7c2f6e-1d0a-4c55-9a51-3f1d2e4c5b6a/v2.0";
        for (issuer, claims, vouched) in [
            (GOOGLE, json!({"email": "a@gmail.com", "email_verified": true}), true),
            (GOOGLE, json!({"email": "a@example.com", "email_verified": true, "hd": "example.com"}), true),
            (GOOGLE, json!({"email": "a@example.com", "email_verified": true}), false),
            (GOOGLE, json!({"email": "a@gmail.com", "email_verified": false}), false),
            (one_tenant, json!({"email": "a@example.com", "email_verified": true}), false),
            (one_tenant, json!({"email": "a@example.com", "xms_edov": true}), true),
        ] {
            assert_eq!(asserted(issuer.into(), "s".into(), &claims, issuer, &[]).vouched, vouched, "{claims}");
        }
    }

    #[test]
    fn a_template_stands_for_one_path_segment_and_a_named_tenant_admits_no_other() {
        let template = "https://idp.example.com/{tenantid}/v2.0";
        assert!(describes("https://idp.example.com/common/v2.0/", template));
        assert!(!describes("https://idp.example.com/a/b/v2.0", template));
        assert!(!describes("https://idp.example.com/v2.0", "https://{tenantid}/v2.0"));
        let (ours, theirs) = (Uuid::from_u128(1), Uuid::from_u128(2));
        let configured = template.replace(TENANT, &ours.to_string());
        assert_eq!(expected_issuer(&configured, template, &json!({"tid": ours})).unwrap(), configured);
        assert!(expected_issuer(&configured, template, &json!({"tid": theirs})).is_err());
    }
}
