//! Simulated meters that speak the real bytes, for the demo, for users and for tests.

mod device;
pub mod ir_water;
pub mod mbus;
pub mod modbus;
pub mod qsonic;
pub mod tds100;
pub mod waveflow;

pub use device::{Device, Moment, Specimen};

/// The registry: one specimen for each model and protocol.
pub fn specimens() -> Vec<Specimen> {
    [
        tds100::specimens,
        qsonic::specimens,
        ir_water::specimens,
        waveflow::specimens,
        mbus::specimens,
    ]
    .iter()
    .flat_map(|specimens| specimens())
    .collect()
}
