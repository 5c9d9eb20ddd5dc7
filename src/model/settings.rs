//! The parts of the inventory that `track` and `mqtt` work from.

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use rust_decimal::Decimal;

/// What a meter's numbers are held against.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Limits {
    /// How long a counter must stay at a new level before that is believed.
    pub confirm_after: Duration,
    pub max_flow_m3h: Option<Decimal>,
    pub alarms: Vec<UserAlarm>,
}

/// Active while the value is above `above` or below `below`; at least one is given.
#[derive(Clone, Debug, PartialEq)]
pub struct UserAlarm {
    pub name: String,
    pub key: String,
    pub above: Option<Decimal>,
    pub below: Option<Decimal>,
    /// How far the value must come back for the alarm to clear. Not negative.
    pub hysteresis: Decimal,
    /// The inventory's `for`: how long the value must stay beyond the limit.
    pub lasting: Duration,
}

/// A reload leaves the connection alone if these compare equal.
#[derive(Clone, Debug, PartialEq)]
pub struct BrokerSettings {
    /// A name or an address; IPv6 without brackets.
    pub host: String,
    pub port: u16,
    pub client_id: String,
    /// From 1 s to 65535 s.
    pub keep_alive: Duration,
    pub username: Option<String>,
    pub password: Option<Password>,
    /// Present for `mqtts://`.
    pub tls: Option<TlsFiles>,
}

/// Files are read at each connect, so that renewing them needs no restart.
#[derive(Clone, PartialEq)]
pub enum Password {
    Given(String),
    InFile(PathBuf),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct TlsFiles {
    /// Without it, the system's roots.
    pub ca_file: Option<PathBuf>,
    /// Certificate and key.
    pub client: Option<(PathBuf, PathBuf)>,
}

/// What goes to which topic.
#[derive(Clone, Debug, PartialEq)]
pub struct Publishing {
    /// No wildcard, no empty level, no slash at either end.
    pub base_topic: String,
    pub retain_state: bool,
    pub retain_alarms: bool,
    pub value_topics: bool,
    /// `None` switches Home Assistant's discovery off.
    pub discovery_prefix: Option<String>,
}

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("(secret)")
    }
}
