//! The broker's side: session, topics, payloads, discovery and requests.

pub mod discovery;
mod topics;

pub use topics::Topics;
