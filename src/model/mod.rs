//! The vocabulary that every other module shares. No I/O, no clock.

mod alarm;
pub mod alarms;
mod command;
mod conversion;
mod event;
mod key;
pub mod keys;
mod log;
mod meter_clock;
mod number;
mod observation;
mod reading;
mod settings;
mod status;
mod text;
mod title;
mod unit;

pub use alarm::{Alarm, AlarmFlag, AlarmState, Notice};
pub use command::{Argument, ArgumentKind, Command, CommandSpec, Presence, Risk};
pub use conversion::Conversion;
pub use event::{Event, EventKind};
pub use key::{Key, Kind, Prominence};
pub use log::{Fetch, LogExcerpt, LogRecord, LogSpec, Span};
pub use meter_clock::MeterClock;
pub use number::Number;
pub use observation::Observation;
pub use reading::{Description, Identity, Medium, Quality, Reading, Value};
pub use settings::{BrokerSettings, Limits, Password, Publishing, TlsFiles, UserAlarm};
pub use status::{BusStatus, FailureKind, MeterStatus, SharedStation, Station, StoreStatus, Tally};
pub use text::{is_valid_name, parse_duration, suggestion, timestamp_text};
pub use title::title;
pub use unit::Unit;

/// Named facts that are not measurements: identity, settings, the outcome of a command.
pub type Details = serde_json::Map<String, serde_json::Value>;
