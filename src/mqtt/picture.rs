//! The station's present state as messages. They are made when their turn comes, so a slow
//! broker gets the newest, and nothing piles up.

use serde_json::json;

use super::Topics;
use super::discovery::{Device, Site};
use super::footprint::Footprint;
use super::window::Outgoing;
use crate::model::{
    Description, Details, MeterStatus, Publishing, Reading, Station, timestamp_text,
};

/// Renders the topics of one gateway.
pub(super) struct Picture<'a> {
    pub(super) publishing: &'a Publishing,
    pub(super) station: &'a Station,
}

fn json_text(value: &impl serde::Serialize) -> String {
    serde_json::to_string(value).unwrap_or_default()
}

impl Picture<'_> {
    fn topics(&self) -> Topics<'_> {
        Topics(&self.publishing.base_topic)
    }

    pub(super) fn site(&self) -> Option<Site<'_>> {
        let prefix = self.publishing.discovery_prefix.as_deref()?;
        Some(Site { gateway: &self.station.name, topics: self.topics(), prefix })
    }

    pub(super) fn availability<R>(&self, owner: &str, online: bool) -> Outgoing<R> {
        Outgoing::new(
            self.topics().availability(owner),
            if online { "online" } else { "offline" },
            true,
        )
    }

    pub(super) fn health<R>(&self) -> Outgoing<R> {
        let health = self.station.health(jiff::Timestamp::now(), self.station.started.elapsed());
        Outgoing::new(self.topics().health(), health, true)
    }

    pub(super) fn alarm<R>(&self, meter: &str, name: &str) -> Option<Outgoing<R>> {
        let state = self.station.meters.get(meter)?.alarms.get(name)?;
        let payload = json!({ "active": state.active, "since": timestamp_text(state.since) });
        Some(Outgoing::new(
            self.topics().alarm(meter, name),
            payload.to_string(),
            self.publishing.retain_alarms,
        ))
    }

    /// `state` first, with the receipt, then the bare values.
    pub(super) fn state<R>(
        &self,
        meter: &str,
        reading: &Reading,
        receipt: Option<R>,
    ) -> Vec<Outgoing<R>> {
        let (topics, retain) = (self.topics(), self.publishing.retain_state);
        let state =
            Outgoing { receipt, ..Outgoing::new(topics.state(meter), json_text(reading), retain) };
        let values = reading.values.iter().filter(|_| self.publishing.value_topics);
        let values = values
            .map(|v| Outgoing::new(topics.value(meter, &v.key.name), json_text(&v.number), retain));
        [state].into_iter().chain(values).collect()
    }

    pub(super) fn info<R>(&self, name: &str) -> Option<Outgoing<R>> {
        let meter = self.station.meters.get(name)?;
        let Description { identity, keys, alarms } = meter.description.as_deref()?;
        let keys: Details = keys
            .iter()
            .map(|key| {
                let unit = Some(key.unit.symbol()).filter(|symbol| !symbol.is_empty());
                let entry =
                    json!({ "unit": unit, "meaning": key.meaning, "counter": key.is_counter() });
                (key.name.to_string(), entry)
            })
            .collect();
        let info = json!({
            "label": meter.label,
            "model": meter.model,
            "protocol": meter.protocol,
            "bus": meter.bus,
            "interval_s": meter.interval.as_secs_f64(),
            "manufacturer": identity.manufacturer,
            "product": identity.product,
            "medium": identity.medium,
            "serial_number": identity.serial_number,
            "firmware": identity.firmware,
            "details": identity.details,
            "keys": keys,
            "alarms": alarms.iter().map(|alarm| &alarm.name).collect::<Vec<_>>(),
        });
        Some(Outgoing::new(self.topics().info(name), info.to_string(), true))
    }

    fn device(&self, owner: &str) -> Option<Device> {
        if owner == Topics::GATEWAY {
            return Some(self.site()?.gateway_device());
        }
        let meter = self.station.meters.get(owner)?;
        Some(self.site()?.meter_device(
            owner,
            &meter.label,
            &meter.model,
            meter.description.as_deref()?,
        ))
    }

    /// `info` and discovery of a meter or the gateway, and the removal of what `before` has and
    /// it has no longer. Also gives what it leaves on the broker from now on.
    pub(super) fn introduction<R>(
        &self,
        owner: &str,
        before: &Footprint,
    ) -> (Vec<Outgoing<R>>, Footprint) {
        let mut footprint = Footprint::default();
        if owner == Topics::GATEWAY {
            footprint.topics.extend([self.topics().availability(owner), self.topics().health()]);
        } else if let Some(meter) = self.station.meters.get(owner) {
            footprint.topics.extend(self.retained_topics(owner, meter));
        }
        let device = self.device(owner);
        device.iter().for_each(|device| footprint.add_device(device));
        let removals =
            before.topics_not_in(&footprint).map(|topic| Outgoing::new(topic.clone(), "", true));
        let mut messages: Vec<_> = removals.chain(self.info(owner)).collect();
        if let Some(device) = device {
            let configs =
                before.farewell(&footprint, &device).into_iter().chain([json_text(&device.config)]);
            messages
                .extend(configs.map(|config| Outgoing::new(device.topic.clone(), config, true)));
        }
        (messages, footprint)
    }

    fn retained_topics(&self, name: &str, meter: &MeterStatus) -> Vec<String> {
        let (topics, publishing) = (self.topics(), self.publishing);
        let mut retained = vec![topics.availability(name)];
        if publishing.retain_alarms {
            retained.extend(meter.alarms.keys().map(|alarm| topics.alarm(name, alarm)));
        }
        if let Some(description) = &meter.description {
            retained.push(topics.info(name));
            retained.extend(publishing.retain_state.then(|| topics.state(name)));
            let keys = description
                .keys
                .iter()
                .filter(|_| publishing.retain_state && publishing.value_topics);
            retained.extend(keys.map(|key| topics.value(name, &key.name)));
        }
        retained
    }
}
