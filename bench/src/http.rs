//! The least HTTP/1.1 client that will do: one request at a time on a kept connection.

use std::{
    fmt,
    net::{Ipv4Addr, SocketAddr},
    sync::atomic::{AtomicU32, Ordering},
};

use anyhow::{Context, Result, anyhow, ensure};
use httparse::Status;
use serde::Deserialize;
use serde_json::Value;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

pub const USER_AGENT: &str = "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0";

/// A client address that has not been used yet, so that rate limits count every request and refuse none.
pub fn next_ip() -> Ipv4Addr {
    static USED: AtomicU32 = AtomicU32::new(0);
    Ipv4Addr::from(10 << 24 | USED.fetch_add(1, Ordering::Relaxed) & 0xff_ffff)
}

/// A request with no body. `credential` is a whole header line.
pub fn request(method: &str, path: &str, credential: &str) -> Vec<u8> {
    format!("{method} {path} HTTP/1.1\r\nhost: auth.example.com\r\n{credential}\r\n\r\n").into_bytes()
}

/// A browser's request, as a proxy passes it on. `headers` are whole lines with their ends.
pub fn post(path: &str, headers: &str, body: &Value) -> Vec<u8> {
    let (body, ip) = (body.to_string(), next_ip());
    let head = format!(
        "POST {path} HTTP/1.1\r\nhost: auth.example.com\r\nuser-agent: {USER_AGENT}\r\nx-forwarded-for: {ip}\r\n\
         {headers}content-type: application/json\r\ncontent-length: {}\r\n\r\n",
        body.len()
    );
    (head + &body).into_bytes()
}

#[derive(Default)]
pub struct Reply {
    pub status: u16,
    /// The header `X-User-Id`.
    pub user: Vec<u8>,
    pub body: Vec<u8>,
}

impl Reply {
    /// The body of a 200.
    pub fn json<'a, T: Deserialize<'a>>(&'a self) -> Option<T> {
        serde_json::from_slice(&self.body).ok().filter(|_| self.status == 200)
    }

    /// A verdict that shows the reply if it is wrong.
    pub fn judged(&self, right: bool) -> Verdict {
        if right { Ok(()) } else { Err(self.to_string()) }
    }

    /// Returns false until `bytes` hold the whole reply.
    fn parse(&mut self, bytes: &[u8]) -> Result<bool> {
        let mut headers = [httparse::EMPTY_HEADER; 32];
        let mut head = httparse::Response::new(&mut headers);
        let Status::Complete(start) = head.parse(bytes)? else { return Ok(false) };
        let header =
            |name| head.headers.iter().find(|line| line.name.eq_ignore_ascii_case(name)).map(|line| line.value);
        self.status = head.code.unwrap_or_default();
        header("x-user-id").unwrap_or_default().clone_into(&mut self.user);
        self.body.clear();
        let mut rest = &bytes[start..];
        if let Some(length) = header("content-length") {
            self.body.extend(rest);
            return Ok(rest.len() >= str::from_utf8(length)?.parse()?);
        }
        if header("transfer-encoding").is_none() {
            return Ok(true);
        }
        loop {
            let size = httparse::parse_chunk_size(rest).map_err(|_| anyhow!("a reply has a malformed chunk"))?;
            let Status::Complete((start, size)) = size else { return Ok(false) };
            let end = start + usize::try_from(size)?;
            let Some(after) = rest.get(end + 2..) else { return Ok(false) };
            if size == 0 {
                return Ok(true);
            }
            self.body.extend(&rest[start..end]);
            rest = after;
        }
    }
}

impl fmt::Display for Reply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {:.200}", self.status, String::from_utf8_lossy(&self.body))
    }
}

/// Whether a reply was right, and else what it was.
pub type Verdict = Result<(), String>;

/// Servers close a connection that idles, so each measurement opens its own.
pub struct Connection {
    stream: TcpStream,
    received: Vec<u8>,
    reply: Reply,
}

impl Connection {
    pub async fn open(address: SocketAddr) -> Result<Self> {
        let stream = TcpStream::connect(address).await.with_context(|| format!("cannot connect to {address}"))?;
        stream.set_nodelay(true)?;
        Ok(Self { stream, received: Vec::with_capacity(8192), reply: Reply::default() })
    }

    pub async fn many(address: SocketAddr, count: usize) -> Result<Vec<Self>> {
        futures_util::future::try_join_all((0..count).map(|_| Self::open(address))).await
    }

    pub async fn send(&mut self, request: &[u8]) -> Result<&Reply> {
        self.stream.write_all(request).await?;
        self.received.clear();
        loop {
            ensure!(self.stream.read_buf(&mut self.received).await? > 0, "the server closed a connection");
            if self.reply.parse(&self.received)? {
                return Ok(&self.reply);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Reply;

    #[test]
    fn a_reply_is_whole_at_its_last_byte_and_not_before() {
        for (text, body) in [
            ("HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\nnull", "null"),
            ("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\nn\r\n3\r\null\r\n0\r\n\r\n", "null"),
            ("HTTP/1.1 204 No Content\r\n\r\n", ""),
        ] {
            let mut reply = Reply::default();
            assert!((0..text.len()).all(|end| !reply.parse(&text.as_bytes()[..end]).unwrap()), "{text}");
            assert!(reply.parse(text.as_bytes()).unwrap());
            assert_eq!(reply.body, body.as_bytes());
        }
    }
}
