//! Not written yet.

use crate::line::{Fault, Line};
use crate::meters::{Driver, OptionError, Options, Protocol, Sighting};

pub(super) const PROTOCOL: Protocol =
    Protocol { name: "mbus", address_space: "mbus", addresses: 0..=250, ..Protocol::MODBUS_RTU };

pub(super) fn driver(_options: &Options) -> Result<Box<dyn Driver>, OptionError> {
    Err(OptionError::new("protocol", "this driver is not written yet"))
}

pub(super) async fn recognise(_line: &mut Line, _address: u16) -> Result<Option<Sighting>, Fault> {
    Ok(None)
}
