//! Frames of the modbus protocol.
