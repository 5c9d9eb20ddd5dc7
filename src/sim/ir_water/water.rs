//! The water that passes the simulated meter, as a function of the time.

use std::f64::consts::TAU;

use jiff::civil::{DateTime, date};

const INSTALLED: DateTime = date(2024, 1, 1).at(0, 0, 0, 0);
const DAY_S: f64 = 86_400.0;
/// In litres a second. The flow is lowest at midnight and highest at noon.
const MEAN_FLOW: f64 = 15.0;
const DAILY_SWING: f64 = 5.0;

fn seconds(time: DateTime) -> f64 {
    time.duration_since(INSTALLED).as_secs_f64().max(0.0)
}

fn wave(time: DateTime, period_s: f64) -> f64 {
    (TAU * seconds(time) / period_s).sin()
}

/// Forward and reverse.
pub fn litres(time: DateTime) -> [i64; 2] {
    let forward = MEAN_FLOW * seconds(time) - DAILY_SWING * DAY_S / TAU * wave(time, DAY_S);
    [forward as i64, (seconds(time) / 3600.0) as i64]
}

pub fn litres_per_hour(time: DateTime) -> i32 {
    (3600.0 * (MEAN_FLOW - DAILY_SWING * (TAU * seconds(time) / DAY_S).cos())) as i32
}

/// When the flow was highest so far that day.
pub fn peak_time(time: DateTime) -> DateTime {
    time.min(time.date().at(12, 0, 0, 0))
}

/// In 0.1 °C.
pub fn temperature(time: DateTime) -> i16 {
    (124.0 + 8.0 * wave(time, DAY_S) + 3.0 * wave(time, 47.0)) as i16
}

/// In 0.01 MPa.
pub fn pressure(time: DateTime) -> u8 {
    (45.0 + 2.5 * wave(time, 11.0)) as u8
}
