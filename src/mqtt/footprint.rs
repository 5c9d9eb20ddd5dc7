//! What a meter has left retained on the broker, so that it can be removed when it is outdated.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::discovery::Device;

/// Stored as JSON: a member may be added with a default, never renamed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Footprint {
    /// Discovery messages. They are cleared before the topics that they point to.
    pub(super) devices: BTreeSet<String>,
    pub(super) topics: BTreeSet<String>,
    /// By id, the platform of each component in discovery.
    pub(super) components: BTreeMap<String, String>,
}

impl Footprint {
    pub(super) fn parse(json: &str) -> Self {
        serde_json::from_str(json).unwrap_or_default()
    }

    /// `None` if there is nothing to remember.
    pub(super) fn to_json(&self) -> Option<String> {
        serde_json::to_string(self).ok().filter(|_| *self != Self::default())
    }

    pub(super) fn add_device(&mut self, device: &Device) {
        self.devices.insert(device.topic.clone());
        let components = device.config.get("components").and_then(|all| all.as_object());
        for (id, component) in components.into_iter().flatten() {
            self.components
                .insert(id.clone(), component["platform"].as_str().unwrap_or_default().into());
        }
    }

    pub(super) fn joined_with(&self, other: &Self) -> Self {
        let mut joined = self.clone();
        joined.devices.extend(other.devices.iter().cloned());
        joined.topics.extend(other.topics.iter().cloned());
        joined.components.extend(other.components.clone());
        joined
    }

    pub(super) fn topics_not_in<'a>(
        &'a self,
        wanted: &'a Self,
    ) -> impl Iterator<Item = &'a String> {
        self.devices.difference(&wanted.devices).chain(self.topics.difference(&wanted.topics))
    }

    /// The discovery message by which Home Assistant drops the components that are no longer
    /// wanted, if there are any: it names them with nothing but their platform.
    pub(super) fn farewell(&self, wanted: &Self, device: &Device) -> Option<String> {
        let mut gone = self
            .components
            .iter()
            .filter(|(id, _)| !wanted.components.contains_key(*id))
            .peekable();
        gone.peek().filter(|_| self.devices.contains(&device.topic))?;
        let mut config = device.config.clone();
        let components = config.get_mut("components")?.as_object_mut()?;
        components.extend(gone.map(|(id, platform)| (id.clone(), json!({ "platform": platform }))));
        serde_json::to_string(&config).ok()
    }
}
