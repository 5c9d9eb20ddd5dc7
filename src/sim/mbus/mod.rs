//! Not written yet.

pub fn specimens() -> Vec<super::Specimen> {
    Vec::new()
}
