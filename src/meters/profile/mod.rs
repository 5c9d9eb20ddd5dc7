//! A Modbus meter that a user's profile describes.
