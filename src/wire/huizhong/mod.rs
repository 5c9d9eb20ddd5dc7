//! Frames of the huizhong protocol.
