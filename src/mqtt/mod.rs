//! The broker's side: session, topics, payloads and discovery.

mod backlog;
mod credentials;
pub mod discovery;
mod footprint;
mod picture;
mod publisher;
mod refusal;
mod session;
mod topics;
mod window;

pub use publisher::{News, Publisher};
pub use topics::Topics;
