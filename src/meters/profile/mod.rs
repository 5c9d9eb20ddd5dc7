//! Any Modbus meter, as a user's profile describes it. `config` reads and checks the file.

mod driver;
mod encoding;
mod field;
mod names;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::time::Duration;

use driver::ProfileDriver;
pub use encoding::{Encoding, Order, Place};
pub use field::{AlarmBit, Field};
pub use names::{alarm_named, key_named};

use super::modbus::{Client, Layout};
use super::{About, Driver, Model, OptionError, Options, Protocol};
use crate::model::Identity;

pub struct Profile {
    about: About,
    map: Arc<RegisterMap>,
}

/// One copy serves all meters of a profile.
pub struct RegisterMap {
    pub identity: Identity,
    pub layout: Layout,
    pub fields: Vec<Field>,
    pub alarms: Vec<AlarmBit>,
}

impl Profile {
    pub fn new(name: &str, mut map: RegisterMap) -> Self {
        // A poll that asked for nothing would vouch for a dead meter.
        if map.fields.iter().all(|field| field.is_slow) {
            map.fields.iter_mut().for_each(|field| field.is_slow = false);
        }
        let about = About {
            name: name.to_owned().into(),
            aliases: &[],
            protocols: &[Protocol::MODBUS_RTU, Protocol::MODBUS_ASCII, Protocol::MODBUS_TCP],
            options: &["address"],
            interval: Duration::from_secs(10),
            diagnostics_interval: Duration::from_secs(60),
            on_battery: false,
        };
        Self { about, map: Arc::new(map) }
    }

    pub fn map(&self) -> &RegisterMap {
        &self.map
    }
}

impl Model for Profile {
    fn about(&self) -> &About {
        &self.about
    }

    fn driver(
        &self,
        protocol: &'static Protocol,
        options: &Options,
    ) -> Result<Box<dyn Driver>, OptionError> {
        let client = Client::from_options(protocol, options)?;
        Ok(Box::new(ProfileDriver::new(client, self.map.clone())))
    }
}
