//! One SQLite file with the undelivered messages and what the gateway remembers. It is written
//! on a thread of its own, so that nothing else ever waits for the disk.

mod database;
mod keeper;
mod spool;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::path::Path;

use jiff::{SignedDuration, Timestamp};
use serde::Serialize;
use tokio::sync::mpsc;

use self::keeper::Keeper;
pub use self::spool::Spool;
use crate::model::{StoreStatus, timestamp_text};

/// In the order of delivery; the last is given up first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    Event,
    /// Its time is the meter's, so a step of our clock does not touch it.
    LogRecord,
    Reading,
}

impl Class {
    pub const ALL: [Self; 3] = [Self::Event, Self::LogRecord, Self::Reading];
}

/// A JSON object that begins with `time`. That is kept apart, since it may need correcting.
#[derive(Clone, Debug, PartialEq)]
pub struct Message {
    pub class: Class,
    /// Below the base topic, which may change before the message is delivered.
    pub topic: String,
    pub time: Timestamp,
    /// What follows the member `time`, with the closing brace.
    rest: String,
}

impl Message {
    /// `object` serialises with `time` as its first member.
    pub fn new(class: Class, topic: String, time: Timestamp, object: &impl Serialize) -> Self {
        let json = serde_json::to_string(object).unwrap_or_default();
        let rest = json.splitn(5, '"').nth(4).unwrap_or("}").to_owned();
        Self { class, topic, time, rest }
    }

    pub fn payload(&self) -> String {
        format!("{{\"time\":\"{}\"{}", timestamp_text(self.time), self.rest)
    }
}

/// Where a message waits: on the disk, or in memory while that fails.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Place {
    class: Class,
    on_disk: bool,
    id: i64,
}

/// How far something has got in each queue.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Marks([[i64; 2]; 3]);

impl Marks {
    pub fn pass(&mut self, place: Place) {
        let mark = &mut self.0[place.class as usize][usize::from(place.on_disk)];
        *mark = place.id.max(*mark);
    }

    fn of(&self, class: Class, on_disk: bool) -> i64 {
        self.0[class as usize][usize::from(on_disk)]
    }
}

/// By name, a JSON text; `None` removes it.
pub type Notes = BTreeMap<String, Option<String>>;

/// One round for the store. What it writes is one transaction.
#[derive(Debug, Default)]
pub struct Work {
    /// Corrects the times that this run has stored so far.
    pub clock_step: Option<SignedDuration>,
    pub messages: Spool,
    pub notes: Notes,
    pub delivered: Marks,
    /// By class, how many messages after `fetched` to hand back.
    pub fetch: [usize; 3],
    pub fetched: Marks,
}

#[derive(Debug, Default)]
pub struct Done {
    /// Oldest first within a class.
    pub messages: Vec<(Place, Message)>,
    /// The file was begun anew, so all notes must be written again.
    pub lost_notes: bool,
    /// Without an error in it, all that was handed in so far is on the disk.
    pub status: StoreStatus,
}

pub struct Store {
    work: std::sync::mpsc::SyncSender<Work>,
    done: mpsc::Receiver<Done>,
    thread: std::thread::JoinHandle<()>,
}

impl Store {
    /// Gives the stored notes too. Only a store that is not ours to touch is an error: with a
    /// disk that fails, the gateway must run on.
    pub fn open(folder: &Path, limit: u64) -> Result<(Self, BTreeMap<String, String>), String> {
        let (mut keeper, notes) = Keeper::open(folder, limit)?;
        let (work, inbox) = std::sync::mpsc::sync_channel(1);
        let (outbox, done) = mpsc::channel(1);
        let serve = move || {
            while inbox.recv().is_ok_and(|work| outbox.blocking_send(keeper.perform(work)).is_ok())
            {
            }
        };
        let thread = std::thread::Builder::new().name("store".into()).spawn(serve);
        let thread = thread.map_err(|error| format!("cannot start the store's thread: {error}"))?;
        Ok((Self { work, done, thread }, notes))
    }

    /// Only when the work before is [`Self::done`].
    pub fn begin(&self, work: Work) {
        self.work.try_send(work).expect("the store takes one work at a time, and outlives us");
    }

    /// Safe to cancel.
    pub async fn done(&mut self) -> Done {
        self.done.recv().await.expect("the store's thread outlives us")
    }

    /// Only when no work is under way. Leaves the store as a single file.
    pub fn close(self) {
        drop(self.work);
        self.thread.join().ok();
    }
}
