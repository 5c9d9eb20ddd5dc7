//! The server side of Modbus, for every simulated Modbus meter.
