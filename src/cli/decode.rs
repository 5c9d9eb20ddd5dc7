use super::Failure;

/// Not written yet
#[derive(clap::Args)]
pub struct Decode {}

impl Decode {
    pub fn perform(self) -> Result<(), Failure> {
        Err(Failure::Failed("not written yet".into()))
    }
}
