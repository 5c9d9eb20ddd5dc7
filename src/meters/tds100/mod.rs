//! The TDS-100 and TUF-2000 ultrasonic flow and heat meters, on each of their protocols.

mod errors;
mod keys;
mod mbus;

use std::borrow::Cow;
use std::time::Duration;

use async_trait::async_trait;

use super::{About, Driver, Model, OptionError, Options, Protocol, Sighting};
use crate::line::{Fault, Line};
use crate::model::{Identity, Medium};

pub struct Tds100;

static ABOUT: About = About {
    name: Cow::Borrowed("tds100"),
    aliases: &["tuf2000"],
    protocols: &[Protocol::MODBUS_RTU, mbus::PROTOCOL],
    options: &["address", "heat", "huizhong_variant"],
    interval: Duration::from_secs(10),
    diagnostics_interval: Duration::from_secs(60),
    on_battery: false,
};

#[async_trait]
impl Model for Tds100 {
    fn about(&self) -> &About {
        &ABOUT
    }

    fn driver(
        &self,
        protocol: &'static Protocol,
        options: &Options,
    ) -> Result<Box<dyn Driver>, OptionError> {
        match protocol.name {
            "mbus" => mbus::driver(options),
            _ => Err(OptionError::new("model", "this driver is not written yet")),
        }
    }

    async fn recognise(
        &self,
        line: &mut Line,
        protocol: &'static Protocol,
        address: u16,
    ) -> Result<Option<Sighting>, Fault> {
        match protocol.name {
            "mbus" => mbus::recognise(line, address).await,
            _ => Ok(None),
        }
    }
}

/// Many makers sell this design, and no protocol of it names them.
fn identity(serial_number: Option<String>, is_heat_meter: bool) -> Identity {
    Identity {
        product: Some("TDS-100 / TUF-2000".into()),
        medium: if is_heat_meter { Medium::Heat } else { Medium::Water },
        serial_number,
        ..Identity::default()
    }
}
