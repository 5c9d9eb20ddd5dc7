//! What the simulated gas meter measures at a moment.

use std::f64::consts::{PI, TAU};

use jiff::civil::date;

use crate::sim::Moment;

pub const PATHS: usize = 6;
pub const SAMPLES: u16 = 15;

const BORE_M: f64 = 0.3;
const MEAN_FLOW_M3H: f64 = 1830.0;
const FLOW_SWING_M3H: f64 = 140.0;
const SWING_PERIOD_S: f64 = 420.0;
/// Each path's velocity over the mean: the flow is faster in the middle of the pipe.
const PROFILE: [f64; PATHS] = [0.97, 1.03, 0.98, 0.99, 1.04, 0.99];

pub struct Gas {
    /// The number of the one-second measuring interval.
    pub interval: u32,
    /// In m³/h.
    pub flow: f64,
    /// In m³, with eight digits.
    pub forward_volume: u32,
    pub sound_speed: f64,
    pub swirl_angle: f64,
    /// A path whose signal is poor, which reduces the accuracy.
    pub fouled_path: Option<usize>,
}

impl Gas {
    pub fn at(now: Moment) -> Self {
        let since_fitted = now.clock.duration_since(date(2025, 1, 1).at(0, 0, 0, 0));
        let seconds = since_fitted.as_secs_f64().max(0.0);
        let phase = TAU * seconds / SWING_PERIOD_S;
        let swung = FLOW_SWING_M3H * SWING_PERIOD_S / TAU * (1.0 - phase.cos());
        Self {
            interval: seconds as u32,
            flow: MEAN_FLOW_M3H + FLOW_SWING_M3H * phase.sin(),
            forward_volume: ((MEAN_FLOW_M3H * seconds + swung) / 3600.0 % 1e8) as u32,
            sound_speed: 421.5 + 0.4 * (phase / 3.0).sin(),
            swirl_angle: 0.6 + 0.3 * (2.0 * phase).sin(),
            fouled_path: (70..90).contains(&(now.elapsed.as_secs() % 300)).then_some(2),
        }
    }

    pub fn velocity(&self) -> f64 {
        self.flow / 3600.0 / (PI / 4.0 * BORE_M * BORE_M)
    }

    pub fn path_velocity(&self, path: usize) -> f64 {
        self.velocity() * PROFILE[path]
    }

    pub fn path_sound_speed(&self, path: usize) -> f64 {
        self.sound_speed + 0.02 * (path as f64 - 2.5)
    }

    /// In seconds, on a path at 60° to the pipe; `direction` is 1 with the flow and -1 against.
    pub fn transit_time(&self, path: usize, direction: f64) -> f64 {
        let (across, along) = (PI / 3.0).sin_cos();
        let speed = self.path_sound_speed(path) + direction * along * self.path_velocity(path);
        (BORE_M / across / speed * 1e10).round() / 1e10
    }
}
