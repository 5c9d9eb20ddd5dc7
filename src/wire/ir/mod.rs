//! Frames of the ir protocol.
