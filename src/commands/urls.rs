//! Which origins may call us, where a browser may be sent, and the links in mail.

use url::Url;

use super::App;
use crate::domain::Secret;

const LONGEST_REDIRECT: usize = 2048;

impl App {
    /// Whether pages from this origin may call us. On loopback, our port is ours under each of its names.
    pub fn allows_origin(&self, origin: &str) -> bool {
        origin == self.public_url
            || self.settings.http.allowed_origins.iter().any(|allowed| allowed == origin)
            || self.is_loopback_alias(origin)
    }

    pub fn is_loopback_alias(&self, origin: &str) -> bool {
        let loopback_port = |origin: &'_ str| {
            let hosts = ["http://localhost:", "http://127.0.0.1:", "http://[::1]:"];
            hosts.iter().find_map(|host| origin.strip_prefix(host)?.parse::<u16>().ok())
        };
        loopback_port(origin).is_some_and(|port| loopback_port(&self.public_url) == Some(port))
    }

    /// A local path or a URL at an allowed origin, as a browser would read it. Anything else is ignored.
    pub fn safe_redirect(&self, target: Option<&str>) -> Option<String> {
        let plain =
            |text: &&str| text.len() <= LONGEST_REDIRECT && !text.contains(|c: char| c.is_control() || c == '\\');
        let target = target.filter(plain)?;
        if target.starts_with('/') && !target.starts_with("//") {
            let url = Url::parse(&self.public_url).ok()?.join(target).ok()?;
            // Dot segments can leave a path that reads as another host.
            return Some(url[url::Position::BeforePath..].to_owned()).filter(|path| !path.starts_with("//"));
        }
        let url = Url::parse(target).ok().filter(|url| matches!(url.scheme(), "http" | "https"))?;
        (url.username().is_empty() && self.allows_origin(&url.origin().ascii_serialization())).then(|| url.into())
    }

    /// A link for mail. It is built from the public URL, and never from a request.
    pub(super) fn link(&self, page: &str, token: &Secret) -> String {
        format!("{}/{page}?token={}", self.public_url, token.expose())
    }
}
