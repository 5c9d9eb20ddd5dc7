//! One meter's tracker, with a clock that the test moves.

mod alarms;
mod counters;
mod logs;

use super::*;
use crate::model::{Identity, Number, Value, keys};

struct Bench {
    tracker: Tracker,
    now: Now,
    serial_number: Option<&'static str>,
}

fn rules() -> Rules {
    Rules {
        limits: Limits { confirm_after: Duration::from_secs(30), ..Limits::default() },
        logs: &[],
        backfill: true,
        on_battery: false,
        interval: Duration::from_secs(10),
        zone: TimeZone::UTC,
    }
}

impl Bench {
    fn new(rules: Rules) -> Self {
        let now = Now { wall: "2026-03-10T08:00:00Z".parse().unwrap(), steady: Instant::now() };
        Self { tracker: Tracker::new(rules, Memory::default(), 100), now, serial_number: None }
    }

    fn wait(&mut self, time: &str) -> &mut Self {
        let time = humantime::parse_duration(time).unwrap();
        self.now =
            Now { wall: self.now.wall.checked_add(time).unwrap(), steady: self.now.steady + time };
        self
    }

    /// Only what is stored comes through.
    fn restart(&mut self) -> &mut Self {
        let stored = serde_json::to_string(self.tracker.memory()).unwrap();
        self.tracker =
            Tracker::new(self.tracker.rules.clone(), serde_json::from_str(&stored).unwrap(), 1000);
        self
    }

    /// One interval later.
    fn observe(&mut self, observation: Observation) -> (Arc<Reading>, Changes) {
        self.wait(&humantime::format_duration(self.tracker.rules.interval).to_string());
        let identity =
            Identity { serial_number: self.serial_number.map(String::from), ..Identity::default() };
        self.tracker.observe(Observation { identity: Some(identity), ..observation }, self.now)
    }
}

/// Such as "alarm_raised leak".
fn events(changes: &Changes) -> Vec<String> {
    let subject = |event: &Event| {
        ["alarm", "reason", "log"]
            .iter()
            .find_map(|name| event.details.get(*name)?.as_str().map(String::from))
    };
    changes
        .events
        .iter()
        .map(|event| format!("{} {}", event.kind.name(), subject(event).unwrap_or_default()))
        .collect()
}

#[test]
fn slow_values_repeat_until_they_are_read_again() {
    let mut bench = Bench::new(rules());
    let mut battery_after = |volts: Option<u8>| {
        let slow_values = volts.map(|volts| vec![Value::new(keys::BATTERY, Number::from(volts))]);
        let values = vec![Value::new(keys::FLOW, None)];
        let (reading, _) = bench.observe(Observation { values, slow_values, ..Default::default() });
        assert_eq!(reading.values.len(), 2);
        reading.values[1].number.unwrap().to_string()
    };
    assert_eq!(
        [Some(4), None, None, Some(3), None].map(&mut battery_after),
        ["4", "4", "4", "3", "3"]
    );
}
