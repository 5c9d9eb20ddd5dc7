//! `meterd run`.

use clap::Args;

use super::{Failure, InventoryFile};
use crate::daemon;

/// Run the gateway. SIGTERM stops it cleanly; SIGHUP reloads the inventory
#[derive(Args)]
pub struct Run {
    #[command(flatten)]
    inventory: InventoryFile,
}

impl Run {
    pub async fn perform(self) -> Result<(), Failure> {
        let inventory = self.inventory.load()?;
        daemon::run(&self.inventory.path, inventory, |_| ()).await.map_err(Failure::Failed)
    }
}
