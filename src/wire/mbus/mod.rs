//! Frames of the mbus protocol.
