//! What the status means: values, alarms and identity.

use super::field::{Field, Record, digits};
use super::layout::*;
use super::version::Version;
use crate::model::{
    Alarm, AlarmFlag, Identity, Key, Medium, MeterClock, Number, Unit, Value, alarms, keys,
};

const PEAK_AGE: Key =
    Key::new("peak_flow_age_s", Unit::Second, "Time since the highest flow of the day").detail();
const RADIO_CSQ: Key =
    Key::new(CSQ.name, Unit::Plain, "Strength of the mobile network, from 0 to 31").diagnostic();
const RADIO_RSRP: Key =
    Key::new(RSRP.name, Unit::Plain, "Received power of the mobile network, unscaled").detail();
const RADIO_SNR: Key =
    Key::new(SNR.name, Unit::Plain, "Signal to noise of the mobile network, unscaled").detail();

pub const KEYS: [Key; 11] = [
    keys::VOLUME_FORWARD,
    keys::VOLUME_REVERSE,
    keys::PEAK_FLOW,
    PEAK_AGE,
    keys::TEMPERATURE,
    keys::PRESSURE,
    keys::BATTERY,
    keys::CLOCK_OFFSET,
    RADIO_CSQ,
    RADIO_RSRP,
    RADIO_SNR,
];

pub const NO_PRESSURE: i64 = 0xFF;
const SENSOR_FITTED: i64 = 1;
const SENSOR_NONE: i64 = 2;
const HOTTEST: i64 = i16::MAX as i64;
const COLDEST: i64 = i16::MIN as i64;

/// Any one of these fields, at this value, switches a detection off.
type OffAt = &'static [(Field, i64)];

/// By error bit.
pub const ALARMS: [(Alarm, OffAt); 12] = [
    (alarms::SENSOR_FAULT, &[]),
    (alarms::REVERSE_FLOW, &[]),
    (alarms::LOW_BATTERY, &[]),
    (alarms::MEMORY_FAULT, &[]),
    (alarms::EMPTY_PIPE, &[]),
    (alarms::BURST, &[(BURST_LIMIT, 0), (BURST_DURATION, 0)]),
    (alarms::CONTINUOUS_FLOW, &[(CONTINUOUS_DURATION, 0)]),
    (alarms::HIGH_PRESSURE, &[(HIGH_PRESSURE, 0), (PRESSURE, NO_PRESSURE)]),
    (alarms::LOW_PRESSURE, &[(LOW_PRESSURE, 0), (PRESSURE, NO_PRESSURE)]),
    (alarms::LEAK, &[(LEAK_LIMIT, 0), (LEAK_DURATION, 0)]),
    (alarms::HIGH_TEMPERATURE, &[(HIGH_TEMPERATURE, HOTTEST)]),
    (alarms::LOW_TEMPERATURE, &[(LOW_TEMPERATURE, COLDEST)]),
];

pub fn alarms(status: &Record) -> Vec<AlarmFlag> {
    let bits = status.steps(&ERRORS).unwrap_or_default();
    let flag = |(bit, (alarm, switches)): (usize, (Alarm, OffAt))| {
        let is_set = bits >> bit & 1 == 1;
        let is_off = switches.iter().any(|(field, off)| status.steps(field) == Some(*off));
        alarm.is((is_set || !is_off).then_some(is_set))
    };
    ALARMS.into_iter().enumerate().map(flag).collect()
}

pub fn clock_offset_s(status: &Record, clock: &MeterClock) -> Option<i64> {
    clock.offset_s(status.date_time(&CLOCK)?)
}

pub fn values(status: &Record, clock: &MeterClock) -> Vec<Value> {
    let value = |key, field: Field, is_valid: &dyn Fn(i64) -> bool| {
        let steps = status.steps(&field).filter(|steps| is_valid(*steps));
        Value::new(key, steps.map(|steps| field.number(steps)))
    };
    let plain = |key, field| value(key, field, &|_| true);
    let flags = alarms(status);
    let doubted_at = |alarm: Alarm, mut value: Value| {
        if flags.contains(&alarm.is(true)) {
            value.doubt();
        }
        value
    };
    let peak_age = status.date_time(&CLOCK).zip(status.date_time(&PEAK_TIME));
    let peak_age = peak_age.map(|(now, then)| now.duration_since(then).as_secs());
    let has_network = status.steps(&CSQ).is_some_and(|csq| csq <= 31);
    let temperature = value(keys::TEMPERATURE, TEMPERATURE, &|t| t != HOTTEST && t != COLDEST);
    let mut values = vec![
        doubted_at(alarms::MEMORY_FAULT, plain(keys::VOLUME_FORWARD, FORWARD)),
        doubted_at(alarms::MEMORY_FAULT, plain(keys::VOLUME_REVERSE, REVERSE)),
        plain(keys::PEAK_FLOW, PEAK_FLOW),
        Value::new(PEAK_AGE, peak_age.filter(|age| *age >= 0).map(Number::from)),
        doubted_at(alarms::SENSOR_FAULT, temperature),
        value(keys::PRESSURE, PRESSURE, &|pressure| pressure != NO_PRESSURE),
        plain(keys::BATTERY, BATTERY),
        Value::new(keys::CLOCK_OFFSET, clock_offset_s(status, clock).map(Number::from)),
        value(RADIO_CSQ, CSQ, &|_| has_network),
        value(RADIO_RSRP, RSRP, &|_| has_network),
        value(RADIO_SNR, SNR, &|_| has_network),
    ];
    values.retain(|value| value.key != keys::PRESSURE || has_pressure_sensor(status));
    values
}

pub fn has_pressure_sensor(status: &Record) -> bool {
    match status.steps(&PRESSURE_SENSOR) {
        Some(SENSOR_FITTED) => true,
        Some(SENSOR_NONE) => false,
        _ => status.steps(&PRESSURE) != Some(NO_PRESSURE),
    }
}

/// Its 15 digits, without the 0 that fills the field.
pub fn imei(status: &Record) -> Option<String> {
    let digits = digits(status.bytes(&IMEI)?)?;
    Some(digits.strip_prefix('0').unwrap_or(&digits).into())
}

pub fn version(status: &Record) -> Option<Version> {
    Version::decode(status.bytes(&FIRMWARE)?)
}

pub fn identity(status: &Record, serial_number: Option<String>) -> Identity {
    // What comes before the size, and these few, are published as values, alarms or firmware.
    let is_setting = |field: &Field| ![RSRP, SNR, CSQ, ERRORS].contains(field);
    let from_size_on = STATUS.iter().copied().skip_while(|field| *field != SIZE);
    let settings: Vec<_> = from_size_on.filter(is_setting).collect();
    let mut details = status.details(&settings);
    details.insert(IMEI.name.into(), imei(status).into());
    let version = version(status);
    details.insert("network_operator".into(), version.and_then(Version::network_operator).into());
    details.insert("radio_module".into(), version.and_then(Version::radio_module).into());
    let unknown_version = || status.bytes(&FIRMWARE).map(hex::encode_upper);
    Identity {
        manufacturer: None,
        product: Some("Ultrasonic water meter".into()),
        medium: Medium::Water,
        serial_number,
        firmware: version.map(|version| version.to_string()).or_else(unknown_version),
        details,
    }
}
