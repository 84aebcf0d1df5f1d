//! Reads an identity provider's metadata.

use saml_rs::{
    constants::Binding,
    crypto::keys::load_certificate,
    xml::{
        XmlLimits,
        dom::{self, Node},
    },
};

use crate::{
    config::is_protected,
    domain::{Refusal, connection::Idp},
};

const MOST_CERTIFICATES: usize = 10;
const MIN_RSA_BITS: usize = 2048;

/// Refuses a DTD. The depth is bounded because what reads the tree recurses.
pub(super) fn parse(xml: &str) -> Result<Node, saml_rs::SamlError> {
    Ok(dom::parse_with_limits(xml, XmlLimits { max_depth: 32, ..XmlLimits::default() })?.root)
}

/// The elements with this local name, at any depth.
pub(super) fn all<'a>(node: &'a Node, name: &str) -> Vec<&'a Node> {
    let below = node.children.iter().flat_map(|child| all(child, name));
    (node.local_name == name).then_some(node).into_iter().chain(below).collect()
}

pub fn read(xml: &str) -> Result<Idp, Refusal> {
    let refuse = |problem: &str| Refusal::invalid("metadata", problem);
    let root = parse(xml.trim_start_matches('\u{feff}').trim());
    let root = root.map_err(|error| refuse(&format!("must be XML with no DTD: {error}")))?;
    let (entities, roles) = (all(&root, "EntityDescriptor"), all(&root, "IDPSSODescriptor"));
    let ([entity], [role]) = (entities.as_slice(), roles.as_slice()) else {
        return Err(refuse("must describe exactly one identity provider"));
    };
    let plain = |text: &&str| (1..=1024).contains(&text.len()) && !text.contains(char::is_control);
    let entity_id = entity.attr("entityID").map(str::trim).filter(plain).ok_or_else(|| refuse("has no entityID"))?;
    let redirect =
        all(role, "SingleSignOnService").into_iter().find(|at| at.attr("Binding") == Some(Binding::Redirect.urn()));
    let sso_url = redirect
        .and_then(|service| service.attr("Location"))
        .map(str::trim)
        .filter(plain)
        .filter(|url| is_protected(url));
    let sso_url = sso_url.ok_or_else(|| refuse("has no https sign-on address with the HTTP-Redirect binding"))?;

    let signing = all(role, "KeyDescriptor").into_iter().filter(|key| key.attr("use").is_none_or(|to| to == "signing"));
    // Any certificates after a key's first are those of its issuers.
    let first = signing.filter_map(|key| all(key, "X509Certificate").into_iter().next());
    let certificates: Vec<String> = first.map(|found| base64_of(&found.text)).collect();
    if !(1..=MOST_CERTIFICATES).contains(&certificates.len()) {
        return Err(refuse("must have a signing certificate, and at most 10"));
    }
    certificates.iter().try_for_each(|text| check_certificate(text)).map_err(|problem| refuse(&problem))?;
    Ok(Idp { entity_id: entity_id.into(), sso_url: sso_url.into(), certificates })
}

/// A key that could sign nobody in is refused now, rather than at each sign-in.
fn check_certificate(text: &str) -> Result<(), String> {
    let key = text.is_ascii().then(|| load_certificate(text).ok()).flatten();
    let key = key.and_then(|key| key.to_spki_der()).ok_or("has a signing certificate that cannot be read")?;
    let remedy =
        format!("give the provider an RSA key of at least {MIN_RSA_BITS} bits, and download its metadata again");
    match aws_lc_rs::rsa::PublicKey::from_der(&key).map(|key| key.modulus_len() * 8) {
        Ok(bits) if bits >= MIN_RSA_BITS => Ok(()),
        Ok(bits) => Err(format!("has a signing certificate with a key of only {bits} bits; {remedy}")),
        Err(_) => Err(format!("has a signing certificate whose key is not RSA, or is too weak; {remedy}")),
    }
}

/// People paste a whole PEM file where only its middle belongs.
fn base64_of(text: &str) -> String {
    let text = text.trim().trim_start_matches("-----BEGIN CERTIFICATE-----");
    text.trim_end_matches("-----END CERTIFICATE-----").split_whitespace().collect()
}
