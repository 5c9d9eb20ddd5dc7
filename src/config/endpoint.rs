//! The `host:port` of a URL.

use std::fmt;
use std::net::{Ipv4Addr, Ipv6Addr};

pub struct Endpoint {
    /// In lower case; IPv6 without brackets.
    pub host: String,
    pub port: u16,
}

impl Endpoint {
    /// `text` is what follows `://`.
    pub fn parse(text: &str, default_port: Option<u16>) -> Option<Self> {
        let text = text.strip_suffix('/').unwrap_or(text);
        let (host, port) = match text.rsplit_once(':').filter(|_| !text.ends_with(']')) {
            Some((host, port)) => (host, port.parse().ok().filter(|port| *port != 0)?),
            None => (text, default_port?),
        };
        let host = match host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
            Some(address) => address.parse::<Ipv6Addr>().ok()?.to_string(),
            None => is_host(host).then(|| host.to_ascii_lowercase())?,
        };
        Some(Self { host, port })
    }
}

fn is_host(text: &str) -> bool {
    // The resolver would read 192.168.001.010 as octal, and reach another machine.
    if text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.') {
        return text.parse::<Ipv4Addr>().is_ok();
    }
    text.len() <= 253 && text.bytes().all(|b| b.is_ascii_alphanumeric() || b".-_".contains(&b))
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { host, port } = self;
        if host.contains(':') { write!(f, "[{host}]:{port}") } else { write!(f, "{host}:{port}") }
    }
}
