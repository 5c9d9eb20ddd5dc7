//! The station as it is now. The daemon writes it; MQTT and HTTP show it.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use indexmap::IndexMap;
use jiff::Timestamp;
use serde::Serialize;
use serde_json::json;
use serde_json::value::{RawValue, to_raw_value};

use super::{AlarmState, Description, Reading, keys, timestamp_text};

/// Polling needs the lock too: copy out what you need, and render afterwards.
#[derive(Clone, Debug)]
pub struct SharedStation(Arc<Mutex<Station>>);

impl SharedStation {
    pub fn new(station: Station) -> Self {
        Self(Arc::new(Mutex::new(station)))
    }

    pub fn lock(&self) -> MutexGuard<'_, Station> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Clone, Debug)]
pub struct Station {
    pub name: String,
    pub started: Instant,
    /// When the publisher and every bus were last seen to make progress.
    pub progressed: Instant,
    pub broker: BrokerStatus,
    pub store: StoreStatus,
    /// In the inventory's order.
    pub buses: IndexMap<String, BusStatus>,
    /// The enabled ones, in the inventory's order.
    pub meters: IndexMap<String, MeterStatus>,
}

#[derive(Clone, Debug, Default)]
pub struct BrokerStatus {
    pub connected: bool,
    pub connects: u64,
    /// Why it is not connected.
    pub error: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct StoreStatus {
    /// Messages that wait for the broker.
    pub backlog: u64,
    pub bytes: u64,
    /// Given up since the start, at the buffer limit or because the broker will not take them.
    pub dropped_readings: u64,
    /// Likewise; log records count as events.
    pub dropped_events: u64,
    /// Why the disk is not being written.
    pub error: Option<String>,
    /// Where a corrupt file was moved since the start.
    pub set_aside: Option<String>,
}

#[derive(Clone, Debug, Default)]
pub struct BusStatus {
    pub port: String,
    pub open: bool,
    /// The share of recent time in which the bus was busy, from 0 to 1.
    pub load: f64,
    pub tally: Tally,
}

#[derive(Clone, Debug, Default)]
pub struct MeterStatus {
    /// Any text; the name if the inventory gives none.
    pub label: String,
    pub bus: String,
    pub model: String,
    pub protocol: String,
    pub interval: Duration,
    /// `None` until the first polls have told.
    pub online: Option<bool>,
    /// `None` until the meter has answered once, in this run or an earlier one.
    pub description: Option<Arc<Description>>,
    pub reading: Option<Arc<Reading>>,
    pub alarms: Arc<BTreeMap<String, AlarmState>>,
    pub tally: Tally,
    /// Unix seconds and m³/h, oldest first.
    pub recent_flow: VecDeque<(u32, f32)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FailureKind {
    PortLost,
    NoAnswer,
    Garbled,
    Refused,
}

impl FailureKind {
    pub const ALL: [Self; 4] = [Self::PortLost, Self::NoAnswer, Self::Garbled, Self::Refused];

    pub fn name(self) -> &'static str {
        match self {
            Self::PortLost => "port_lost",
            Self::NoAnswer => "no_answer",
            Self::Garbled => "garbled",
            Self::Refused => "refused",
        }
    }
}

/// Polls since the start.
#[derive(Clone, Debug, Default)]
pub struct Tally {
    /// Failed ones included.
    pub polls: u64,
    /// Requests that had to be sent again: the early sign of a bad line.
    pub retries: u64,
    failures: [u64; 4],
    has_just_failed: Option<bool>,
    pub last_error: Option<(Timestamp, String)>,
    pub last_success: Option<Timestamp>,
}

impl Tally {
    pub fn failures(&self, kind: FailureKind) -> u64 {
        self.failures[kind as usize]
    }

    /// `None` before the first poll.
    pub fn has_just_failed(&self) -> Option<bool> {
        self.has_just_failed
    }

    pub fn count_success(&mut self, time: Timestamp) {
        self.has_just_failed = Some(false);
        self.polls += 1;
        self.last_success = Some(time);
    }

    pub fn count_failure(&mut self, time: Timestamp, kind: FailureKind, error: &str) {
        self.polls += 1;
        self.has_just_failed = Some(true);
        self.failures[kind as usize] += 1;
        self.last_error = Some((time, error.into()));
    }

    /// `object` with the tally's members added.
    fn added_to(&self, mut object: serde_json::Value) -> serde_json::Value {
        let failures = FailureKind::ALL.map(|kind| (kind.name(), self.failures(kind)));
        object["polls"] = self.polls.into();
        object["retries"] = self.retries.into();
        object["failures"] = failures.into_iter().collect();
        object["last_error"] = json!(self.last_error.as_ref().map(|(_, error)| error));
        object["last_error_time"] = json!(self.last_error.as_ref().map(|e| timestamp_text(e.0)));
        object["last_success"] = json!(self.last_success.map(timestamp_text));
        object
    }
}

impl MeterStatus {
    const FLOW_POINTS: usize = 120;

    /// For a step of the clock that stamped them.
    pub fn shift_times(&mut self, step: jiff::SignedDuration) {
        if let Some(reading) = &mut self.reading {
            Arc::make_mut(reading).shift_time(step);
        }
        for (second, _) in &mut self.recent_flow {
            *second = u32::try_from(i64::from(*second) + step.as_secs()).unwrap_or(*second);
        }
    }

    /// Keeps at most one point a second, and the newest 120.
    pub fn set_reading(&mut self, reading: Arc<Reading>) {
        let flow = reading.value(&keys::FLOW.name).and_then(|value| value.number);
        if let (Some(flow), Ok(second)) = (flow, u32::try_from(reading.time.as_second())) {
            while self.recent_flow.back().is_some_and(|(at, _)| *at >= second) {
                self.recent_flow.pop_back();
            }
            if self.recent_flow.len() == Self::FLOW_POINTS {
                self.recent_flow.pop_front();
            }
            self.recent_flow.push_back((second, flow.to_f64() as f32));
        }
        self.reading = Some(reading);
    }
}

impl Station {
    pub fn new(name: &str, started: Instant) -> Self {
        Self {
            name: name.into(),
            started,
            progressed: started,
            broker: BrokerStatus::default(),
            store: StoreStatus::default(),
            buses: IndexMap::new(),
            meters: IndexMap::new(),
        }
    }

    /// Even an idle gateway shows progress once a minute.
    pub fn is_hung(&self, now: Instant) -> bool {
        now.saturating_duration_since(self.progressed) > Duration::from_secs(150)
    }

    pub fn meters_online(&self) -> usize {
        self.meters.values().filter(|meter| meter.online == Some(true)).count()
    }

    /// The payload of `gateway/health`.
    pub fn health(&self, now: Timestamp, uptime: Duration) -> String {
        let buses = self.buses.iter().map(|(name, bus)| {
            let load_pct = (bus.load * 1000.0).round() / 10.0;
            let own = json!({ "port": bus.port, "open": bus.open, "load_pct": load_pct });
            (name, bus.tally.added_to(own))
        });
        let meters = self.meters.iter().map(|(name, meter)| {
            (name, meter.tally.added_to(json!({ "bus": meter.bus, "online": meter.online })))
        });
        let gateway = json!({
            "time": timestamp_text(now),
            "version": env!("CARGO_PKG_VERSION"),
            "uptime_s": uptime.as_secs(),
            "meters_online": self.meters_online(),
            "backlog": self.store.backlog,
            "dropped_readings": self.store.dropped_readings,
            "dropped_events": self.store.dropped_events,
            "store": {
                "ok": self.store.error.is_none(),
                "bytes": self.store.bytes,
                "error": self.store.error,
                "corrupt_file_set_aside": self.store.set_aside,
            },
            "broker": {
                "connected": self.broker.connected,
                "connects": self.broker.connects,
                "error": self.broker.error,
            },
        });
        let health = Health { gateway, buses: as_text(buses), meters: as_text(meters) };
        serde_json::to_string(&health).unwrap_or_default()
    }
}

#[derive(Serialize)]
struct Health<'a> {
    #[serde(flatten)]
    gateway: serde_json::Value,
    buses: IndexMap<&'a String, Box<RawValue>>,
    meters: IndexMap<&'a String, Box<RawValue>>,
}

/// One by one, since a tree of a thousand meters would take megabytes.
fn as_text<'a>(
    parts: impl Iterator<Item = (&'a String, serde_json::Value)>,
) -> IndexMap<&'a String, Box<RawValue>> {
    parts.filter_map(|(name, part)| Some((name, to_raw_value(&part).ok()?))).collect()
}
