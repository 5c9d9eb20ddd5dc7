//! What all Modbus meters share: a client for RTU, ASCII and TCP, and a reader that plans its
//! requests from a list of values.

mod client;
mod extent;
mod hail;
mod holes;
mod kept;
mod plan;
mod reader;
#[cfg(test)]
mod tests;

pub use client::{Client, refusal};
pub use extent::{Extent, Registers};
pub use hail::Hail;
pub use kept::Kept;
pub use plan::Layout;
pub use reader::Reader;

pub use crate::wire::modbus::{ExceptionCode, Table, Transport, Width};
