//! The meter's five logs. Their volumes are use within a period, never totals.

pub mod layout;
mod paged;
mod whole;

use std::time::Duration;

use jiff::SignedDuration;
use jiff::civil::DateTime;
use jiff::tz::Offset;

use self::paged::{Paged, Step};
use self::whole::{Events, Period, Periods};
use super::field::Record;
use super::head::Head;
use super::{layout::CLOCK, status};
use crate::meters::LogReader;
use crate::model::{Fetch, LogSpec, MeterClock, Span};

const fn log(name: &'static str, fetch: Fetch, meaning: &'static str) -> LogSpec {
    LogSpec { name, meaning, fetch, of_events: false }
}

/// Twice the usual interval: a reading that comes a little late is no gap.
const SHORT_GAP: Fetch = Fetch::AfterGap(Duration::from_mins(30));
const LONG_GAP: Fetch = Fetch::AfterGap(Duration::from_hours(1));

pub static LOGS: &[LogSpec] = &[
    log("monthly", Fetch::Monthly, "Use in each of the last 18 months"),
    log("daily", Fetch::Daily, "Use on each of the last 30 days"),
    log("hourly", LONG_GAP, "Use, pressure and flow by the hour, for 30 days"),
    log("five-minute", SHORT_GAP, "Use, pressure and flow every five minutes, for 15 days"),
    LogSpec { of_events: true, ..log("events", SHORT_GAP, "The last 30 events") },
];

/// What the last status told that the logs depend on.
#[derive(Clone, Copy, Default)]
pub struct Context {
    /// The meter's clock less UTC; `None` if it shows no possible time.
    clock_ahead: Option<SignedDuration>,
    has_pressure_sensor: bool,
}

impl Context {
    pub fn of(status: &Record, clock: &MeterClock) -> Self {
        Self {
            clock_ahead: status.date_time(&CLOCK).map(|shown| shown.duration_since(utc(clock))),
            has_pressure_sensor: status::has_pressure_sensor(status),
        }
    }

    /// The meter's own clock decides which of its periods have ended.
    fn meter_now(&self, clock: &MeterClock) -> DateTime {
        self.clock_ahead.map_or_else(|| clock.local_now(), |ahead| utc(clock).saturating_add(ahead))
    }
}

fn utc(clock: &MeterClock) -> DateTime {
    Offset::UTC.to_datetime(clock.now())
}

pub fn reader(log: &str, span: Span, head: Head, context: Context) -> Option<Box<dyn LogReader>> {
    Some(match log {
        "monthly" => Box::new(Periods::new(Period::Month, head, context)),
        "daily" => Box::new(Periods::new(Period::Day, head, context)),
        "hourly" => Box::new(Paged::new(Step::Hour, span, head, context)),
        "five-minute" => Box::new(Paged::new(Step::FiveMinutes, span, head, context)),
        "events" => Box::new(Events { head }),
        _ => return None,
    })
}
