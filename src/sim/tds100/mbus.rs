//! Not written yet.

use crate::sim::Specimen;

pub(super) fn specimens() -> Vec<Specimen> {
    Vec::new()
}
