//! Keys and alarms for the names in a profile. A common name brings its common meaning.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::{Mutex, PoisonError};

use crate::model::{Alarm, Key, Unit, alarms, keys};

const COMMON_KEYS: &[Key] = &[
    keys::FLOW,
    keys::PEAK_FLOW,
    keys::VOLUME_FORWARD,
    keys::VOLUME_REVERSE,
    keys::VOLUME_NET,
    keys::VELOCITY,
    keys::SOUND_SPEED,
    keys::TEMPERATURE,
    keys::SUPPLY_TEMPERATURE,
    keys::RETURN_TEMPERATURE,
    keys::TEMPERATURE_DIFFERENCE,
    keys::PRESSURE,
    keys::ABSOLUTE_PRESSURE,
    keys::HEAT_POWER,
    keys::HEAT_FORWARD,
    keys::HEAT_REVERSE,
    keys::HEAT_NET,
    keys::BATTERY,
    keys::SIGNAL_QUALITY,
    keys::TRANSIT_TIME,
    keys::OPERATING_TIME,
    keys::CLOCK_OFFSET,
];

const COMMON_ALARMS: &[Alarm] = &[
    alarms::LEAK,
    alarms::BURST,
    alarms::CONTINUOUS_FLOW,
    alarms::REVERSE_FLOW,
    alarms::EMPTY_PIPE,
    alarms::LOW_BATTERY,
    alarms::HIGH_PRESSURE,
    alarms::LOW_PRESSURE,
    alarms::HIGH_TEMPERATURE,
    alarms::LOW_TEMPERATURE,
    alarms::NO_SIGNAL,
    alarms::WEAK_SIGNAL,
    alarms::POOR_SIGNAL,
    alarms::SENSOR_FAULT,
    alarms::MEMORY_FAULT,
    alarms::HARDWARE_FAULT,
    alarms::REDUCED_ACCURACY,
    alarms::NON_FISCAL,
    alarms::NO_MEASUREMENT,
    alarms::HIGH_SWIRL,
    alarms::TAMPER,
];

pub fn key_named(stem: &str, unit: Unit, meaning: Option<&str>) -> Key {
    let name = format!("{stem}{}", unit.suffix());
    let key = COMMON_KEYS.iter().find(|key| key.name == name).cloned().unwrap_or_else(|| Key {
        name: shared(&name),
        meaning: shared(&in_words(stem)),
        ..Key::new("", unit, "")
    });
    Key { meaning: meaning.map_or(key.meaning, shared), ..key }
}

pub fn alarm_named(name: &str, meaning: Option<&str>) -> Alarm {
    let common = COMMON_ALARMS.iter().find(|alarm| alarm.name == name);
    let meaning = meaning.map(shared).or_else(|| Some(common?.meaning.clone()));
    Alarm { name: shared(name), meaning: meaning.unwrap_or_else(|| shared(&in_words(name))) }
}

/// "Coil current" for `coil_current`.
fn in_words(name: &str) -> String {
    let mut words = name.replace(['_', '-'], " ");
    if let Some(first) = words.get_mut(..1) {
        first.make_ascii_uppercase();
    }
    words
}

/// Each value of each reading carries its key. A text that is kept once, for the life of the
/// process, makes that free; a reload finds the same text again.
fn shared(text: &str) -> Cow<'static, str> {
    const MOST_KEPT: usize = 10_000;
    static KEPT: Mutex<BTreeSet<&str>> = Mutex::new(BTreeSet::new());
    let mut kept = KEPT.lock().unwrap_or_else(PoisonError::into_inner);
    if !kept.contains(text) && kept.len() < MOST_KEPT {
        kept.insert(Box::leak(text.into()));
    }
    kept.get(text).map_or_else(|| text.to_owned().into(), |text| Cow::Borrowed(*text))
}
