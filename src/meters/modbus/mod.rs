//! What all Modbus meters share: the client, and the planning of register blocks.
