use super::Failure;

/// Not written yet
#[derive(clap::Args)]
pub struct Scan {}

impl Scan {
    pub async fn perform(self) -> Result<(), Failure> {
        Err(Failure::Failed("not written yet".into()))
    }
}
