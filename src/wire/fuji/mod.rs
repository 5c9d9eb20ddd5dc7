//! Frames of the fuji protocol.
