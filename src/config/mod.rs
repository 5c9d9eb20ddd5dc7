//! From TOML to a checked inventory. Every message names file, line, cause and remedy.

mod inventory;

use std::path::Path;

pub use inventory::{Bus, Gateway, Inventory, Meter, ModelRef};

/// The mistakes in an inventory or its profiles, ready to print.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Mistakes(String);

/// Reads the inventory at `path` and the profiles beside it. Opens no port.
pub fn load(path: &Path) -> Result<Inventory, Mistakes> {
    Err(Mistakes(format!("{}: loading is not written yet", path.display())))
}
