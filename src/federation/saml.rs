//! A SAML 2.0 service provider. A response counts only if it answers a request of ours, holds one assertion, and a
//! signature by the connection's own certificate covers that assertion.

use saml_rs::{
    AcsEndpoint, AudienceValidationPolicy, BrowserInput, ClockSkew, EntityId, ForceAuthn, FormField, IdpDescriptor,
    MessageId, MetadataTrustPolicy, NameIdCreationPolicy, NameIdFormat, PendingAuthnRequest, RelayStateParam,
    ReplayPolicy, Saml, SamlError, SamlValidationContext, Sp, SpConfig, SpValidationPolicy, SsoResponse,
    SsoResponseBinding, SsoSession, StartSso, XmlSignatureProfile,
    binding::base64_decode,
    constants::Binding,
    metadata::{Endpoint, IdpMetadataConfig, generate_idp_metadata},
};

use super::{
    Asserted, Fault,
    saml_metadata::{all, parse},
};
use crate::domain::{Email, Time, connection::Terms};

const CLOCK_SKEW_MS: i64 = 60_000;
const CLAIMS: &str = "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/";
/// The usual names of each attribute, in any case, and with or without `CLAIMS` before them.
const EMAIL: &[&str] = &["email", "mail", "emailaddress", "urn:oid:0.9.2342.19200300.100.1.3"];
const DISPLAY_NAME: &[&str] =
    &["displayname", "urn:oid:2.16.840.1.113730.3.1.241", "http://schemas.microsoft.com/identity/claims/displayname"];
const GIVEN_NAME: &[&str] = &["givenname", "firstname", "urn:oid:2.5.4.42"];
const SURNAME: &[&str] = &["surname", "sn", "lastname", "urn:oid:2.5.4.4"];

impl From<SamlError> for Fault {
    fn from(error: SamlError) -> Self {
        Self::invalid(error)
    }
}

pub struct ServiceProvider<'a> {
    terms: &'a Terms,
    acs: AcsEndpoint,
    us: Saml<Sp>,
    them: IdpDescriptor,
}

impl<'a> ServiceProvider<'a> {
    /// `base` is the URL under which the connection's routes are.
    pub fn new(base: &str, terms: &'a Terms) -> Result<Self, Fault> {
        let acs = AcsEndpoint::post(format!("{base}/acs"))?;
        let validation = SpValidationPolicy {
            audience: AudienceValidationPolicy::Validate,
            xml_signatures: XmlSignatureProfile::StrictRsaSha2,
            name_id_creation: NameIdCreationPolicy::AllowCreate,
            ..SpValidationPolicy::recommended()
        };
        let us = SpConfig::builder(EntityId::try_new(format!("{base}/metadata"))?)
            .acs_endpoint(acs.clone())
            .name_id_format(NameIdFormat::Unspecified)
            .validation(validation);
        let metadata = generate_idp_metadata(&IdpMetadataConfig {
            entity_id: terms.idp.entity_id.clone(),
            signing_certs: terms.idp.certificates.clone(),
            single_sign_on_service: vec![Endpoint::new(Binding::Redirect, terms.idp.sso_url.as_str())],
            ..IdpMetadataConfig::default()
        });
        // The operator supplied the metadata, which is what makes it trusted.
        let them = IdpDescriptor::from_metadata_xml(&metadata, MetadataTrustPolicy::UnsignedForCompatibility)?;
        Ok(Self { terms, acs, us: Saml::sp(us.build()?)?, them })
    }

    pub fn metadata(&self) -> &str {
        self.us.metadata_xml()
    }

    /// A new request's id, and the URL that delivers it. The provider hands the id back as `RelayState`.
    pub fn request(&self, afresh: bool) -> Result<(String, String), Fault> {
        let options =
            if afresh { StartSso::redirect().force_authn(ForceAuthn::Required) } else { StartSso::redirect() };
        let sent = self.us.start_sso(&self.them, options)?.outbound;
        let id = sent.id().as_str();
        Ok((id.into(), format!("{}&RelayState={id}", sent.redirect_url()?)))
    }

    /// The caller must see to it that a request is answered only once.
    pub fn verify(&self, request: &str, response: &str, now: Time) -> Result<Asserted, Fault> {
        let xml =
            String::from_utf8(base64_decode(response)?).map_err(|_| Fault::invalid("the response is not UTF-8"))?;
        let root = parse(&xml)?;
        if !all(&root, "EncryptedAssertion").is_empty() {
            return Err(Fault::invalid("the assertion is encrypted; turn that off at the identity provider"));
        }
        if all(&root, "Assertion").len() > 1 {
            return Err(Fault::invalid("the response holds more than one assertion"));
        }
        let (id, issuer) = (MessageId::try_new(request)?, self.them.entity_id().clone());
        let pending = PendingAuthnRequest::try_new(
            id,
            RelayStateParam::absent(),
            self.acs.clone(),
            SsoResponseBinding::Post,
            issuer,
        )?;
        let input = BrowserInput::<SsoResponse>::post(vec![FormField::new("SAMLResponse", response)]);
        let context = SamlValidationContext::new(now.into(), ReplayPolicy::DisabledForCompatibility)
            .with_clock_skew(ClockSkew::from_millis(-CLOCK_SKEW_MS, CLOCK_SKEW_MS));
        self.asserted(&self.us.finish_sso(&self.them, &pending, input, context)?)
    }

    fn asserted(&self, session: &SsoSession) -> Result<Asserted, Fault> {
        let attribute = |wanted: &str| {
            let named = |name: &str| {
                [Some(name), name.strip_prefix(CLAIMS)].iter().flatten().any(|name| name.eq_ignore_ascii_case(wanted))
            };
            let found = session.attributes().as_slice().iter().find(|attribute| named(attribute.name()))?;
            Some(found.values().first()?.as_str().trim()).filter(|value| !value.is_empty())
        };
        let usual = |names: &[&str]| names.iter().find_map(|name| attribute(name));
        let name_id = session.name_id().value().trim();
        let email = match &self.terms.email_attribute {
            Some(name) => attribute(name),
            None => usual(EMAIL).or(Some(name_id)),
        };
        let email = email.and_then(|email| Email::parse(email).ok());
        let email = email.ok_or_else(|| Fault::invalid("the assertion has no address; check email_attribute"))?;
        let parts = || Some([usual(GIVEN_NAME)?, usual(SURNAME).unwrap_or_default()].join(" "));
        let name = self.terms.name_attribute.as_deref().and_then(attribute).or_else(|| usual(DISPLAY_NAME));
        // A transient id is new at each sign-in.
        let lasting = !name_id.is_empty() && session.name_id().format() != Some(&NameIdFormat::Transient);
        Ok(Asserted {
            issuer: self.terms.idp.entity_id.clone(),
            subject: if lasting { name_id } else { email.as_str() }.into(),
            vouched: self.terms.covers(&email),
            email: Some(email.as_str().into()),
            name: name.map(String::from).or_else(parts),
            authenticated_at: session.authn_session().authn_instant().and_then(|at| at.as_str().parse().ok()),
        })
    }
}
