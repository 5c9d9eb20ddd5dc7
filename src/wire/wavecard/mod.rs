//! Frames of the wavecard protocol.
