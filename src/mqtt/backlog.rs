//! The publisher's side of the store: what is to be written, and what is read back to be sent.

use std::collections::VecDeque;

use jiff::SignedDuration;

use crate::model::StoreStatus;
use crate::store::{Class, Marks, Message, Place, Store, Work};

/// Messages are fetched this many at a time, when fewer than half as many are at hand.
const PAGE: usize = 512;

pub(super) struct Backlog {
    store: Store,
    /// Gathers what comes while the store is busy.
    next: Work,
    /// What the work under way has asked for; all 0 if that is no longer wanted.
    under_way: Option<[usize; 3]>,
    has_news: bool,
    /// How many rounds the store has been given.
    rounds: u64,
    at_hand: [VecDeque<(Place, Message)>; 3],
    may_have_more: [bool; 3],
    delivered: Marks,
    /// As far as the store knows.
    deleted: Marks,
    taken: Marks,
    fetched: Marks,
}

/// A round of the store has ended.
pub(super) struct Round {
    pub(super) number: u64,
    pub(super) lost_notes: bool,
    pub(super) status: StoreStatus,
}

impl Backlog {
    pub(super) fn new(store: Store) -> Self {
        Self {
            store,
            next: Work::default(),
            under_way: None,
            has_news: true,
            rounds: 0,
            at_hand: Default::default(),
            may_have_more: [true; 3],
            delivered: Marks::default(),
            deleted: Marks::default(),
            taken: Marks::default(),
            fetched: Marks::default(),
        }
    }

    pub(super) fn add(&mut self, message: Message) {
        self.next.messages.push(message);
        self.has_news = true;
    }

    pub(super) fn note(&mut self, name: String, json: Option<String>) {
        self.next.notes.insert(name, json);
        self.has_news = true;
    }

    /// The number of the round after which all that was added so far is written.
    pub(super) fn ask_for_round(&mut self) -> u64 {
        self.has_news = true;
        self.rounds + 1
    }

    pub(super) fn shift_times(&mut self, step: SignedDuration) {
        self.next.messages.shift_times(step);
        self.next.clock_step = Some(self.next.clock_step.unwrap_or_default().saturating_add(step));
        self.has_news = true;
        self.fetch_again_from(self.taken);
    }

    /// The connection is gone, and with it all that was in flight.
    pub(super) fn rewind(&mut self) {
        self.taken = self.delivered;
        self.fetch_again_from(self.delivered);
    }

    fn fetch_again_from(&mut self, marks: Marks) {
        (self.at_hand, self.may_have_more, self.fetched) = (Default::default(), [true; 3], marks);
        self.under_way = self.under_way.map(|_| [0; 3]);
    }

    pub(super) fn take(&mut self, class: Class) -> Option<(Place, Message)> {
        self.at_hand[class as usize].pop_front().inspect(|(place, _)| self.taken.pass(*place))
    }

    pub(super) fn mark_delivered(&mut self, place: Place) {
        self.delivered.pass(place);
    }

    /// Whether there is nothing of this class left to take, or on its way to be taken.
    pub(super) fn is_exhausted(&self, class: Class) -> bool {
        let index = class as usize;
        self.at_hand[index].is_empty() && !self.may_have_more[index] && self.is_idle()
    }

    pub(super) fn is_idle(&self) -> bool {
        self.under_way.is_none() && !self.has_news
    }

    /// Gives the store a round of work, if it is free and there is some. `wanted` are the
    /// classes that can be sent now.
    pub(super) fn start_round(&mut self, wanted: &[Class]) {
        if self.under_way.is_some() {
            return;
        }
        let mut fetch = [0; 3];
        for class in Class::ALL {
            let index = class as usize;
            self.may_have_more[index] |= self.next.messages.has(class);
            if wanted.contains(&class)
                && self.may_have_more[index]
                && self.at_hand[index].len() < PAGE / 2
            {
                fetch[index] = PAGE;
            }
        }
        // While the backlog flows, deletions ride along with the fetches.
        let has_paused = self.delivered == self.taken || wanted.is_empty();
        if !self.has_news && fetch == [0; 3] && !(has_paused && self.deleted != self.delivered) {
            return;
        }
        let (delivered, fetched) = (self.delivered, self.fetched);
        self.store.begin(Work { delivered, fetch, fetched, ..std::mem::take(&mut self.next) });
        (self.under_way, self.has_news, self.deleted) = (Some(fetch), false, delivered);
        self.rounds += 1;
    }

    /// Safe to cancel.
    pub(super) async fn end_of_round(&mut self) -> Round {
        let done = self.store.done().await;
        let asked = self.under_way.take().unwrap_or_default();
        let mut got = [0; 3];
        for (place, message) in done.messages {
            let index = message.class as usize;
            if asked[index] > 0 {
                got[index] += 1;
                self.fetched.pass(place);
                self.at_hand[index].push_back((place, message));
            }
        }
        for index in (0..3).filter(|index| asked[*index] > 0) {
            self.may_have_more[index] = got[index] == asked[index];
        }
        Round { number: self.rounds, lost_notes: done.lost_notes, status: done.status }
    }

    /// Writes what is left, and closes the store.
    pub(super) async fn close(mut self) -> Option<StoreStatus> {
        let mut status = None;
        loop {
            self.start_round(&[]);
            if self.under_way.is_none() {
                self.store.close();
                return status;
            }
            status = Some(self.end_of_round().await.status);
        }
    }
}
