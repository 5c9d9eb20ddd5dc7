//! The status byte of a telegram's header, as alarms.

use crate::model::{Alarm, AlarmFlag, alarms};
use crate::wire::mbus::{Status, Telegram};

type Row = (Alarm, fn(Status) -> bool);

/// "Busy" is no alarm: a healthy meter says so at times.
pub static ALL: &[Row] = &[
    (
        Alarm::new("application_error", "The meter reports an error in its application"),
        Status::has_application_error,
    ),
    (
        Alarm::new("abnormal_condition", "The meter reports an abnormal condition, such as a leak"),
        Status::has_abnormal_condition,
    ),
    (alarms::LOW_BATTERY, Status::has_low_power),
    (
        Alarm::new("permanent_error", "The meter reports an error that needs service"),
        Status::has_permanent_error,
    ),
    (
        Alarm::new("temporary_error", "The meter reports an error that may pass by itself"),
        Status::has_temporary_error,
    ),
    (Alarm::new("status_bit5", "Status bit 5 is set; see the meter's manual"), |s| s.bit(5)),
    (Alarm::new("status_bit6", "Status bit 6 is set; see the meter's manual"), |s| s.bit(6)),
    (Alarm::new("status_bit7", "Status bit 7 is set; see the meter's manual"), |s| s.bit(7)),
];

/// Without the manufacturer's three bits.
pub static STANDARD: &[Row] = ALL.split_at(ALL.len() - 3).0;

pub fn declared(rows: &[Row]) -> Vec<Alarm> {
    rows.iter().map(|(alarm, _)| alarm.clone()).collect()
}

/// Active if any of the telegrams says so. A meter that sends no status has no alarms.
pub fn flags(rows: &[Row], telegrams: &[Telegram]) -> Vec<AlarmFlag> {
    let statuses = || telegrams.iter().filter_map(|telegram| telegram.status);
    let rows = rows.iter().filter(|_| statuses().next().is_some());
    rows.map(|(alarm, is_set)| alarm.clone().is(statuses().any(is_set))).collect()
}
