//! Things that happen once, as opposed to states.

use jiff::Timestamp;
use serde::{Serialize, Serializer, ser::SerializeMap};

use super::{Details, timestamp_text};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EventKind {
    AlarmRaised,
    AlarmCleared,
    CounterReset,
    CounterRollover,
    MeterLog,
    CommandSent,
}

impl EventKind {
    pub const ALL: [Self; 6] = [
        Self::AlarmRaised,
        Self::AlarmCleared,
        Self::CounterReset,
        Self::CounterRollover,
        Self::MeterLog,
        Self::CommandSent,
    ];

    /// The payload's `event_type`.
    pub fn name(self) -> &'static str {
        match self {
            Self::AlarmRaised => "alarm_raised",
            Self::AlarmCleared => "alarm_cleared",
            Self::CounterReset => "counter_reset",
            Self::CounterRollover => "counter_rollover",
            Self::MeterLog => "meter_log",
            Self::CommandSent => "command_sent",
        }
    }
}

/// Serialises to the payload of `<meter>/event`.
#[derive(Clone, Debug, PartialEq)]
pub struct Event {
    pub time: Timestamp,
    pub seq: u64,
    pub kind: EventKind,
    pub details: Details,
}

impl Serialize for Event {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("time", &timestamp_text(self.time))?;
        map.serialize_entry("seq", &self.seq)?;
        map.serialize_entry("event_type", self.kind.name())?;
        for (name, detail) in &self.details {
            if !["time", "seq", "event_type"].contains(&name.as_str()) {
                map.serialize_entry(name, detail)?;
            }
        }
        map.end()
    }
}
