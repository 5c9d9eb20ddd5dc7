//! Not written yet.

use super::{About, Driver, Model, OptionError, Options, Protocol};

pub struct IrWater;

static ABOUT: About = About {
    name: std::borrow::Cow::Borrowed("ir-water"),
    aliases: &[],
    protocols: &[Protocol::MODBUS_RTU],
    options: &["address"],
    interval: std::time::Duration::from_secs(10),
    diagnostics_interval: std::time::Duration::from_secs(60),
    on_battery: false,
};

impl Model for IrWater {
    fn about(&self) -> &About {
        &ABOUT
    }

    fn driver(&self, _: &'static Protocol, _: &Options) -> Result<Box<dyn Driver>, OptionError> {
        Err(OptionError::new("model", "this driver is not written yet"))
    }
}
