//! One simulated TDS-100, behind each of its protocols.

mod mbus;
pub mod meter;

use super::Specimen;

pub fn specimens() -> Vec<Specimen> {
    mbus::specimens()
}
