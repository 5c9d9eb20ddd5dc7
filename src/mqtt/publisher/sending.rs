//! What goes to the broker next, and what its acknowledgement settles.

use std::sync::Arc;
use std::time::Duration;

use rumqttc::QoS;
use tokio::time::Instant;

use super::{FOOTPRINT_NOTE, Part, Publisher, Receipt};
use crate::mqtt::Topics;
use crate::mqtt::footprint::Footprint;
use crate::mqtt::picture::Picture;
use crate::mqtt::window::{Outgoing, Step};
use crate::store::Class;

/// Time for Home Assistant to subscribe to what discovery has told it of.
const REPEAT_AFTER: Duration = Duration::from_secs(2);

impl Publisher {
    pub(super) fn send(&mut self) {
        let now = Instant::now();
        while let Some(client) = &self.client {
            match self.window.step(now) {
                Step::Send(Outgoing { topic, payload, retain, .. }) => {
                    // The client's queue is longer than the window, so this fails only when
                    // the connection has ended, which we are about to hear.
                    if client
                        .try_publish(topic, QoS::AtLeastOnce, *retain, payload.to_vec())
                        .is_err()
                    {
                        self.client = None;
                    }
                }
                Step::GiveUp(message) => self.give_up(message.receipt),
                Step::Hungry => {
                    if !self.feed_window() {
                        return;
                    }
                }
                Step::Full => return,
            }
        }
    }

    /// The present goes before the past. Returns whether there may be more.
    fn feed_window(&mut self) -> bool {
        if let Some(part) = self.outdated.shift_remove_index(0) {
            let messages = self.render(part);
            self.window.extend(messages);
        } else if let Some(unsaved) = self.live.pop_front() {
            let (meter, reading) = (unsaved.meter.clone(), unsaved.reading.clone());
            let picture = Picture { publishing: &self.publishing, station: &self.station.lock() };
            self.window.extend(picture.state(&meter, &reading, Some(Receipt::Reading(unsaved))));
        } else if let Some(response) = self.responses.pop_front() {
            self.window.extend([response]);
        } else {
            let has_room = self.window.has_room_for_backlog() && !self.is_stopping;
            let mut classes =
                Class::ALL.into_iter().filter(|class| has_room || *class == Class::Event);
            let Some((place, message)) = classes.find_map(|class| self.backlog.take(class)) else {
                return false;
            };
            let outgoing =
                Outgoing::new(self.topics().under_base(&message.topic), message.payload(), false);
            self.window.extend([Outgoing {
                receipt: Some(Receipt::Stored(message.class, place)),
                ..outgoing
            }]);
        }
        true
    }

    fn render(&mut self, part: Part) -> Vec<Outgoing<Receipt>> {
        let shared = self.station.clone();
        let station = shared.lock();
        let picture = Picture { publishing: &self.publishing, station: &station };
        let availability = |name: &str| {
            let online = match name {
                // Nothing may say `online` after the goodbye, which no last will follows.
                Topics::GATEWAY => Some(!self.is_stopping),
                _ => station.meters.get(name)?.online,
            };
            online.map(|online| picture.availability(name, online))
        };
        // A reading that waits for `state` is at least as new, and must not be overtaken.
        let newest_reading = |name: &str| {
            let reading = station.meters.get(name).and_then(|meter| meter.reading.as_ref());
            let reading =
                reading.filter(|_| self.live.iter().all(|unsaved| *unsaved.meter != *name));
            reading.map(|reading| picture.state(name, reading, None)).unwrap_or_default()
        };
        match part {
            Part::Health => vec![picture.health()],
            Part::Availability(name) => availability(&name).into_iter().collect(),
            Part::Alarm(name, alarm) => picture.alarm(&name, &alarm).into_iter().collect(),
            Part::NewestReading(name) => newest_reading(&name),
            Part::Current(name) => {
                let alarms =
                    station.meters.get(&*name).into_iter().flat_map(|meter| meter.alarms.keys());
                let alarms = alarms.filter_map(|alarm| picture.alarm(&name, alarm));
                availability(&name).into_iter().chain(alarms).chain(newest_reading(&name)).collect()
            }
            Part::Info(name) => picture.info(&name).into_iter().collect(),
            Part::Introduction(name)
                if self.disabled.iter().any(|disabled| **disabled == *name) =>
            {
                vec![picture.availability(&name, false)]
            }
            Part::Introduction(owner) => {
                let before = self
                    .footprints
                    .get(&owner)
                    .map(|json| Footprint::parse(json))
                    .unwrap_or_default();
                let (mut messages, footprint) = picture.introduction(&owner, &before);
                let retains_all = self.publishing.retain_state && self.publishing.retain_alarms;
                if !footprint.devices.is_empty() && !retains_all {
                    self.repeat_at = Some(Instant::now() + REPEAT_AFTER);
                }
                // Until the broker has it all, both the old and the new may be there.
                let meanwhile = before.joined_with(&footprint);
                if let Some(last) = messages.last_mut().filter(|_| meanwhile != footprint) {
                    last.receipt = Some(Receipt::Footprint {
                        owner: owner.clone(),
                        json: footprint.to_json(),
                    });
                }
                self.forget_footprint_receipts(&owner);
                self.set_footprint(owner, meanwhile.to_json());
                messages
            }
        }
    }

    /// An earlier introduction that is still under way must not have the last word.
    fn forget_footprint_receipts(&mut self, of: &str) {
        for receipt in self.window.receipts() {
            receipt.take_if(
                |receipt| matches!(receipt, Receipt::Footprint { owner, .. } if **owner == *of),
            );
        }
    }

    fn set_footprint(&mut self, owner: Arc<str>, json: Option<String>) {
        if self.footprints.get(&owner) != json.as_ref() {
            self.backlog.note(format!("{FOOTPRINT_NOTE}{owner}"), json.clone());
            match json {
                Some(json) => self.footprints.insert(owner, json.as_str().into()),
                None => self.footprints.remove(&owner),
            };
        }
    }

    pub(super) fn settle(&mut self, receipt: Option<Receipt>) {
        match receipt {
            Some(Receipt::Stored(_, place)) => self.backlog.mark_delivered(place),
            Some(Receipt::Footprint { owner, json }) => self.set_footprint(owner, json),
            Some(Receipt::Reading(_)) | None => {}
        }
    }

    fn give_up(&mut self, receipt: Option<Receipt>) {
        match &receipt {
            Some(Receipt::Stored(class, _)) => self.given_up[*class as usize] += 1,
            Some(Receipt::Reading(_)) => {
                self.given_up[Class::Reading as usize] += 1;
                self.station.lock().store.dropped_readings += 1;
            }
            Some(Receipt::Footprint { .. }) | None => {}
        }
        self.settle(receipt);
    }
}
