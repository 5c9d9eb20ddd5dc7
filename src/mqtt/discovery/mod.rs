//! Home Assistant's device discovery, derived from what each meter has turned out to have.

use super::Topics;
use crate::model::{Description, Details};

/// What all devices of one gateway share.
#[derive(Clone, Copy)]
pub struct Site<'a> {
    pub gateway: &'a str,
    pub topics: Topics<'a>,
    pub prefix: &'a str,
}

/// One retained discovery message.
pub struct Device {
    pub topic: String,
    /// `components` is an object of objects, each with its `platform`.
    pub config: Details,
}

impl Site<'_> {
    /// Where Home Assistant says `online` when it has started.
    pub fn birth_topic(&self) -> String {
        format!("{}/status", self.prefix)
    }

    pub fn gateway_device(&self) -> Device {
        Device {
            topic: format!("{}/device/{}/config", self.prefix, self.gateway),
            config: Details::new(),
        }
    }

    pub fn meter_device(
        &self,
        name: &str,
        _label: &str,
        _model: &str,
        _description: &Description,
    ) -> Device {
        Device { topic: format!("{}/device/{name}/config", self.prefix), config: Details::new() }
    }
}
