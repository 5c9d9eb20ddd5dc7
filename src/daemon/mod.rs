//! The wiring of the running gateway.

use std::net::SocketAddr;
use std::path::Path;

use crate::config::Inventory;

/// Runs the gateway until SIGTERM or SIGINT, then stops cleanly. SIGHUP reloads `path`.
/// `on_ready` is given the status page's address. The error names cause and remedy.
pub async fn run(
    _path: &Path,
    _inventory: Inventory,
    _on_ready: impl FnOnce(Option<SocketAddr>),
) -> Result<(), String> {
    Err("the daemon is not written yet".into())
}
