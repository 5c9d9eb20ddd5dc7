//! Between the wall-clock times that meters keep and real instants.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;

#[derive(Clone, Debug)]
pub struct MeterClock {
    zone: TimeZone,
    now: fn() -> Timestamp,
}

impl MeterClock {
    pub fn new(zone: TimeZone, now: fn() -> Timestamp) -> Self {
        Self { zone, now }
    }

    pub fn zone(&self) -> &TimeZone {
        &self.zone
    }

    pub fn now(&self) -> Timestamp {
        (self.now)()
    }

    /// What a meter's clock should show now.
    pub fn local_now(&self) -> DateTime {
        self.local(self.now())
    }

    pub fn local(&self, time: Timestamp) -> DateTime {
        self.zone.to_datetime(time)
    }

    /// Of an hour that occurs twice, the first. A time that summer time skips moves forward.
    pub fn instant(&self, local: DateTime) -> Option<Timestamp> {
        self.zone.to_timestamp(local).ok()
    }

    /// For records in order: of an hour that occurs twice, the first that is after `previous`.
    pub fn instant_after(&self, local: DateTime, previous: Option<Timestamp>) -> Option<Timestamp> {
        let first = self.instant(local)?;
        let second = self.zone.to_ambiguous_timestamp(local).later().ok()?;
        Some(if previous.is_some_and(|p| first <= p && p < second) { second } else { first })
    }

    /// Of an hour that occurs twice, the one nearer to now.
    pub fn recent_instant(&self, local: DateTime) -> Option<Timestamp> {
        let second = self.zone.to_ambiguous_timestamp(local).later().ok()?;
        let now = self.now();
        [self.instant(local)?, second].into_iter().min_by_key(|t| t.duration_since(now).abs())
    }

    /// The meter's clock less ours, in seconds.
    pub fn offset_s(&self, meter_shows: DateTime) -> Option<i64> {
        Some(self.recent_instant(meter_shows)?.as_second() - self.now().as_second())
    }
}

#[cfg(test)]
mod tests {
    use jiff::civil::date;

    use super::*;

    #[test]
    fn the_hour_that_occurs_twice_is_told_apart() {
        let second_half_past_two = || "2026-10-25T01:30:00Z".parse().unwrap();
        let clock = MeterClock::new(TimeZone::get("Europe/Berlin").unwrap(), second_half_past_two);
        let local = date(2026, 10, 25).at(2, 30, 0, 0);
        let first = clock.instant(local);
        assert_eq!(first.unwrap().to_string(), "2026-10-25T00:30:00Z");
        assert_eq!(clock.instant_after(local, first), Some(clock.now()));
        assert_eq!(clock.offset_s(local), Some(0));
    }
}
