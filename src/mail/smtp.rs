//! Hands one mail to the operator's SMTP server. Nothing leaves this machine without verified TLS, and no error holds
//! credentials, an address or the server's own words.

use std::error::Error as _;
use std::net::IpAddr;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use lettre::address::Envelope;
use lettre::message::header::{HeaderName, HeaderValue};
use lettre::message::{Mailbox, MultiPart};
use lettre::transport::smtp::authentication::Credentials;
use lettre::transport::smtp::client::{Certificate, Tls, TlsParameters};
use lettre::transport::smtp::extension::ClientId;
use lettre::{Address, AsyncSmtpTransport, AsyncTransport, Message, Tokio1Executor};
use percent_encoding::percent_decode_str;
use url::Url;
use uuid::Uuid;

use super::letter::Rendered;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const SEND_TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{cause}")]
pub struct SendError {
    /// Trying this mail again will not help. Faults that the operator can mend, such as a wrong password or an
    /// untrusted certificate, are not permanent.
    pub permanent: bool,
    pub cause: String,
}

#[derive(Clone)]
pub struct Smtp {
    transport: AsyncSmtpTransport<Tokio1Executor>,
    from: Mailbox,
}

impl Smtp {
    /// Checks the settings without connecting. The certificates in `ca_file` are trusted beside the system's.
    pub fn new(url: &str, from: &str, ca_file: Option<&Path>) -> anyhow::Result<Self> {
        let server = Server::parse(url)?;
        let from: Mailbox =
            from.parse().map_err(|_| anyhow!("the sender must read `id@example.com` or `Name <id@example.com>`"))?;
        let tls = tls_parameters(&server.host, ca_file)?;
        let mut builder = AsyncSmtpTransport::<Tokio1Executor>::builder_dangerous(server.host)
            .port(server.port)
            .hello_name(ClientId::Domain(from.email.domain().to_owned()))
            .timeout(Some(CONNECT_TIMEOUT))
            .tls(match server.security {
                Security::Tls => Tls::Wrapper(tls),
                Security::StartTls => Tls::Required(tls),
                Security::StartTlsIfOffered => Tls::Opportunistic(tls),
            });
        if let Some(credentials) = server.credentials {
            builder = builder.credentials(credentials);
        }
        Ok(Self { transport: builder.build(), from })
    }

    /// The Message-ID comes from `id`, so that a mailbox can drop the copy when a retry sends a mail twice.
    pub async fn send(&self, id: Uuid, to: &str, mail: &Rendered) -> Result<(), SendError> {
        let unsendable = || SendError { permanent: true, cause: "the recipient's address is not valid".into() };
        let message = self.message(id, to, mail).ok_or_else(unsendable)?;
        match tokio::time::timeout(SEND_TIMEOUT, self.transport.send(message)).await {
            Ok(sent) => sent.map(drop).map_err(|error| explain(&error)),
            Err(_) => Err(SendError { permanent: false, cause: "the server did not answer in time".into() }),
        }
    }

    fn message(&self, id: Uuid, to: &str, mail: &Rendered) -> Option<Message> {
        let to: Address = to.parse().ok()?;
        Message::builder()
            .envelope(Envelope::new(Some(self.from.email.clone()), vec![to.clone()]).ok()?)
            .from(self.from.clone())
            .to(to.into())
            // Mail clients would decode a name that looks like `=?utf-8?…?=`. An invisible joiner keeps it as typed.
            .subject(mail.subject.replace("=?", "=\u{2060}?"))
            .message_id(Some(format!("<{id}@{}>", self.from.email.domain())))
            .raw_header(HeaderValue::new(HeaderName::new_from_ascii_str("Auto-Submitted"), "auto-generated".into()))
            .multipart(MultiPart::alternative_plain_html(mail.text.clone(), mail.html.clone()))
            .ok()
    }
}

#[derive(Debug, PartialEq)]
enum Security {
    Tls,
    StartTls,
    StartTlsIfOffered,
}

struct Server {
    host: String,
    port: u16,
    security: Security,
    credentials: Option<Credentials>,
}

impl Server {
    fn parse(url: &str) -> anyhow::Result<Self> {
        const FORM: &str = "the SMTP URL must read smtp[s]://[user:password@]host[:port], \
                            with special characters in the user and password percent-encoded";
        let url = Url::parse(url).context(FORM)?;
        ensure!(matches!(url.path(), "" | "/") && url.query().is_none() && url.fragment().is_none(), FORM);
        let host = url.host_str().context(FORM)?.trim_matches(['[', ']']).to_ascii_lowercase();
        let loopback = host == "localhost" || host.parse::<IpAddr>().is_ok_and(|ip| ip.to_canonical().is_loopback());
        let (security, usual_port) = match url.scheme() {
            "smtps" => (Security::Tls, 465),
            "smtp" if loopback => (Security::StartTlsIfOffered, 587),
            "smtp" => (Security::StartTls, 587),
            _ => bail!(FORM),
        };
        let decode = |text| percent_decode_str(text).decode_utf8().map(String::from).map_err(|_| anyhow!(FORM));
        let credentials = match (url.username(), url.password()) {
            ("", None) => None,
            ("", Some(_)) | (_, None) => bail!("the SMTP URL needs both a user and a password, or neither"),
            (user, Some(password)) => Some(Credentials::new(decode(user)?, decode(password)?)),
        };
        Ok(Self { host, port: url.port().unwrap_or(usual_port), security, credentials })
    }
}

fn tls_parameters(host: &str, ca_file: Option<&Path>) -> anyhow::Result<TlsParameters> {
    let mut builder = TlsParameters::builder(host.to_owned());
    if let Some(path) = ca_file {
        let unusable = || format!("cannot read PEM certificates from {}", path.display());
        let pem = std::fs::read_to_string(path).with_context(unusable)?;
        ensure!(pem.contains("-----BEGIN CERTIFICATE-----"), unusable());
        builder = builder.add_root_certificate(Certificate::from_pem(pem.as_bytes()).with_context(unusable)?);
    }
    builder.build().context("cannot set up TLS for the SMTP server")
}

/// The error's text is searched but never passed on: servers quote the recipient in it.
fn explain(error: &lettre::transport::smtp::Error) -> SendError {
    let passing = |cause: String| SendError { permanent: false, cause };
    let text = error.to_string();
    let mut causes = std::iter::successors(error.source(), |&cause| cause.source());
    let io = causes.find_map(|cause| cause.downcast_ref::<std::io::Error>()).map(std::io::Error::kind);
    match error.status().map(u16::from) {
        Some(code @ (530 | 534 | 535 | 538)) => passing(format!("authentication failed (SMTP {code})")),
        Some(code @ 500..) => {
            SendError { permanent: true, cause: format!("the server refused the mail (SMTP {code})") }
        }
        Some(code) => passing(format!("the server deferred the mail (SMTP {code})")),
        None if error.is_response() => passing("the server's answer was cut short or is not SMTP".into()),
        None if text.contains("SMTPUTF8") => {
            SendError { permanent: true, cause: "the server takes no addresses outside ASCII".into() }
        }
        None if text.contains("STARTTLS") => passing("the server does not offer STARTTLS".into()),
        None if text.contains("authentication") => passing("the server offers no PLAIN or LOGIN authentication".into()),
        None if text.contains("certificate") => passing("TLS failed: the server's certificate is not trusted".into()),
        None if error.is_tls() || io == Some(std::io::ErrorKind::InvalidData) => {
            passing("TLS failed: check that the URL's scheme fits the port".into())
        }
        None => passing(io.map_or("the connection failed".into(), |kind| format!("the connection failed: {kind}"))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_loopback_may_go_without_tls() {
        for (url, host, port, security) in [
            ("smtps://mail.example.com", "mail.example.com", 465, Security::Tls),
            ("smtp://mail.example.com/", "mail.example.com", 587, Security::StartTls),
            ("smtp://localhost.example.com:25", "localhost.example.com", 25, Security::StartTls),
            ("smtp://192.0.2.1", "192.0.2.1", 587, Security::StartTls),
            ("smtp://LocalHost:25", "localhost", 25, Security::StartTlsIfOffered),
            ("smtp://127.0.0.1", "127.0.0.1", 587, Security::StartTlsIfOffered),
            ("smtp://[::1]:25", "::1", 25, Security::StartTlsIfOffered),
        ] {
            let server = Server::parse(url).unwrap();
            assert_eq!((server.host.as_str(), server.port, server.security), (host, port, security));
        }
    }

    #[test]
    fn a_bad_url_is_refused_without_being_quoted() {
        for url in [
            "hunter2:x@mail.example.com",
            "http://u:hunter2@mail.example.com",
            "smtp://u:hunter2/x@mail.example.com",
            "smtp://hunter2:25#x@mail.example.com",
            "smtp://u:hunter2@mail.example.com?tls=off",
            "smtp://hunter2@mail.example.com",
            "smtp://u:hunter2%ff@mail.example.com",
            "smtp://",
        ] {
            let error = format!("{:?}", Smtp::new(url, "id@example.com", None).err().unwrap());
            assert!(error.contains("SMTP URL") && !error.contains("hunter2"), "{url}: {error}");
        }
    }

    #[test]
    fn a_bad_sender_or_certificate_file_is_named() {
        let error = |from, ca_file| Smtp::new("smtps://mail.example.com", from, ca_file).err().unwrap().to_string();
        assert!(error("Acme", None).contains("sender"));
        for file in ["missing.pem", "Cargo.toml"] {
            assert!(error("id@example.com", Some(Path::new(file))).contains(file));
        }
    }
}
