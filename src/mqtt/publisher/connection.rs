//! What the publisher does when a connection begins, changes or ends.

use std::time::Duration;

use rumqttc::{AsyncClient, QoS, SubscribeFilter};
use tokio::time::{Instant, timeout};
use tracing::{error, warn};

use super::{News, Part, Publisher};
use crate::model::{BrokerSettings, Publishing};
use crate::mqtt::Topics;
use crate::mqtt::picture::Picture;
use crate::mqtt::session::{Happening, Session};
use crate::mqtt::window::Outgoing;
use crate::store::Class;

/// At a stop, for each of: delivering what is under way, and saying goodbye.
const STOP_PATIENCE: Duration = Duration::from_millis(1500);
const STORE_PATIENCE: Duration = Duration::from_secs(30);
/// After a message that is too large to receive has ended two connections in a row.
const DEAF_FOR: Duration = Duration::from_secs(600);

#[derive(Default)]
pub(super) struct Subscriptions {
    /// Set while this connection has yet to subscribe.
    due: Option<Instant>,
    not_before: Option<Instant>,
    last_oversized_input: Option<Instant>,
    said_retained: bool,
}

impl Subscriptions {
    pub(super) fn due(&self) -> Option<Instant> {
        self.due
    }
}

impl Publisher {
    pub(super) fn take(&mut self, happening: Happening) -> Option<News> {
        let now = Instant::now();
        match happening {
            Happening::Connected(client) => self.connected(client, now),
            Happening::Acknowledged => {
                let receipt = self.window.acknowledge(now);
                self.settle(receipt);
            }
            Happening::Lost { reason, closed_by_broker, oversized_input } => {
                self.disconnected(reason, closed_by_broker, now);
                if oversized_input {
                    self.received_too_much(now);
                }
            }
            Happening::Received { topic, payload, is_retained } => {
                let action =
                    topic.strip_prefix(&self.topics().request("")).filter(|_| !payload.is_empty());
                match action {
                    Some(action) if !is_retained => {
                        return Some(News::Request { action: action.into(), payload });
                    }
                    Some(_) if !std::mem::replace(&mut self.subscriptions.said_retained, true) => {
                        warn!(
                            "a retained request on {topic:.200?} is ignored: send requests without retain"
                        );
                    }
                    // Home Assistant has started. A retained word of that is no news.
                    None if !is_retained && payload == "online" => self.outdate_everything(true),
                    _ => {}
                }
            }
        }
        None
    }

    fn connected(&mut self, client: AsyncClient, now: Instant) {
        (self.client, self.is_live) = (Some(client), true);
        {
            let status = &mut self.station.lock().broker;
            (status.connected, status.error) = (true, None);
            status.connects += 1;
        }
        self.subscriptions.due = self.subscriptions.not_before.max(Some(now));
        self.subscribe_if_due(now);
        self.save_missed_readings();
        self.outdate_everything(false);
    }

    fn outdate_everything(&mut self, discovery_first: bool) {
        self.outdate(Part::Availability(Topics::GATEWAY.into()));
        if !discovery_first {
            self.outdate_meters(Part::Current);
        }
        self.outdate_introductions();
        self.outdate_meters(Part::Current);
        self.outdate(Part::Health);
    }

    fn outdate_introductions(&mut self) {
        self.outdate(Part::Introduction(Topics::GATEWAY.into()));
        self.outdate_meters(Part::Introduction);
        for owner in self.footprints.keys().cloned().collect::<Vec<_>>() {
            self.outdate(Part::Introduction(owner));
        }
    }

    fn birth_topic(&self) -> Option<String> {
        let picture = Picture { publishing: &self.publishing, station: &self.station.lock() };
        picture.site().map(|site| site.birth_topic())
    }

    pub(super) fn subscribe_if_due(&mut self, now: Instant) {
        if self.subscriptions.due.take_if(|due| *due <= now).is_none() {
            return;
        }
        let topics = [self.topics().request("+")].into_iter().chain(self.birth_topic());
        let filters = topics.map(|topic| SubscribeFilter::new(topic, QoS::AtLeastOnce));
        if let Some(client) = &self.client {
            client.try_subscribe_many(filters).ok();
        }
    }

    fn disconnected(&mut self, reason: String, closed_by_broker: bool, now: Instant) {
        (self.client, self.subscriptions.due) = (None, None);
        self.miss_readings();
        if let Some(size) = self.window.clear(closed_by_broker, now) {
            error!(
                "the broker closes the connection on messages of {size} bytes, so such messages \
                 are left out for an hour: raise its limit (max_packet_size in Mosquitto), and \
                 restart it"
            );
        }
        self.outdated.clear();
        self.responses.clear();
        self.backlog.rewind();
        let status = &mut self.station.lock().broker;
        (status.connected, status.error) = (false, Some(reason));
    }

    /// A retained one would come again at each subscribe.
    fn received_too_much(&mut self, now: Instant) {
        if self
            .subscriptions
            .last_oversized_input
            .replace(now)
            .is_some_and(|last| now - last < 2 * DEAF_FOR)
        {
            self.subscriptions.not_before = Some(now + DEAF_FOR);
            warn!(
                "a message of over 4 MiB keeps coming on {}, so requests are off for 10 minutes: \
                 clear it from the broker",
                self.topics().request("+")
            );
        }
    }

    /// After the station's meters were set from an inventory. The connection stays if it can.
    pub fn configure(
        &mut self,
        broker: &BrokerSettings,
        publishing: &Publishing,
        disabled: &[String],
    ) {
        let needs_new_session =
            *broker != self.broker || publishing.base_topic != self.publishing.base_topic;
        let has_new_topics = *publishing != self.publishing;
        (self.broker, self.publishing, self.disabled) =
            (broker.clone(), publishing.clone(), disabled.to_vec());
        if needs_new_session {
            self.disconnected("the settings have changed".into(), false, Instant::now());
            self.session =
                Session::start(broker.clone(), self.topics().availability(Topics::GATEWAY));
            return;
        }
        // A reading of a removed meter must not follow the removal of its `state`.
        let station = self.station.clone();
        if self.live.iter().any(|unsaved| !station.lock().meters.contains_key(&*unsaved.meter)) {
            self.save_readings();
        }
        if has_new_topics && self.client.is_some() {
            self.subscriptions.due = self.subscriptions.not_before.max(Some(Instant::now()));
            self.outdate_everything(true);
        }
        self.outdate_introductions();
        self.outdate(Part::Health);
    }

    /// Delivers what can be delivered at once, stores the rest, and says `offline`.
    pub async fn stop(mut self) {
        self.is_stopping = true;
        timeout(STOP_PATIENCE, self.drain()).await.ok();
        self.save_readings();
        self.outdated.clear();
        self.window.extend([Outgoing::new(
            self.topics().availability(Topics::GATEWAY),
            "offline",
            true,
        )]);
        let goodbye = async {
            self.drain().await;
            if self.client.as_ref().is_some_and(|client| client.try_disconnect().is_ok()) {
                while self.session.next().await.is_some() {}
            }
        };
        timeout(STOP_PATIENCE, goodbye).await.ok();
        drop(self.session);
        match timeout(STORE_PATIENCE, self.backlog.close()).await {
            Ok(Some(status)) if status.error.is_some() && status.backlog > 0 => {
                error!("{} undelivered messages could not be stored", status.backlog);
            }
            Ok(_) => {}
            Err(_) => error!("the disk does not answer, so the last readings are not stored"),
        }
    }

    async fn drain(&mut self) {
        loop {
            self.send();
            if self.client.is_none()
                || (self.window.is_empty() && self.backlog.is_exhausted(Class::Event))
            {
                return;
            }
            self.turn().await;
        }
    }
}
