//! Which leaks and backflows still run. Reading an event table clears its status bits, so the
//! status alone would end an alarm whose cause goes on.

use jiff::civil::DateTime;

use super::events::{AlarmFrame, BackflowEvent, LeakEvent};
use super::input::Input;
use super::variant::Trouble;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Table {
    Leaks,
    Backflows,
}

impl Table {
    pub fn of(trouble: Trouble) -> Option<Self> {
        match trouble {
            Trouble::Leak | Trouble::Burst => Some(Self::Leaks),
            Trouble::Backflow => Some(Self::Backflows),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Running {
    trouble: Trouble,
    /// Neither the status nor a recalled alarm names one.
    input: Option<Input>,
    /// The date in an alarm frame, until the table has shown the same beginning.
    announced: Option<DateTime>,
}

#[derive(Debug, Default)]
pub struct Watch {
    /// At most one for each trouble and input.
    running: Vec<Running>,
    /// By table: its bits may have been cleared without our seeing it.
    unseen: [bool; 2],
    last_leaks: Vec<LeakEvent>,
    /// What alarm frames have named, each once.
    heard: Vec<Trouble>,
}

impl Watch {
    pub fn is_running(&self, trouble: Trouble) -> bool {
        self.running.iter().any(|running| running.trouble == trouble)
    }

    pub fn was_heard(&self, trouble: Trouble) -> bool {
        self.heard.contains(&trouble)
    }

    /// No status bit is known to announce an end, so a table is read for as long as one is awaited.
    pub fn needs(&self, table: Table) -> bool {
        self.unseen[table as usize]
            || self.running.iter().any(|running| Table::of(running.trouble) == Some(table))
    }

    /// From the status, or from before a restart.
    pub fn suspect(&mut self, trouble: Trouble) {
        self.begin(Running { trouble, input: None, announced: None });
    }

    pub fn forget(&mut self, trouble: Trouble) {
        self.running.retain(|running| running.trouble != trouble);
    }

    /// Before anything that clears the table's status bits.
    pub fn mark_unseen(&mut self, table: Table) {
        self.unseen[table as usize] = true;
    }

    pub fn hear(&mut self, alarm: &AlarmFrame) {
        for &trouble in &alarm.troubles {
            if !self.was_heard(trouble) {
                self.heard.push(trouble);
            }
            // A module repeats an alarm for up to a day, even after the leak has ended.
            let is_over = self.last_leaks.iter().any(|event| {
                (event.trouble, Some(event.input), event.began) == (trouble, alarm.input, false)
                    && alarm.time.is_some_and(|time| time < event.time)
            });
            if !is_over {
                self.begin(Running { trouble, input: alarm.input, announced: alarm.time });
            }
        }
    }

    /// `events` are newest first. A leak of which they say nothing goes on.
    pub fn see_leaks(&mut self, events: &[LeakEvent]) {
        for event in events.iter().rev() {
            let is_about = |running: &Running| {
                running.trouble == event.trouble
                    && running.input.is_none_or(|input| input == event.input)
                    && running.announced.is_none_or(|announced| announced <= event.time)
            };
            self.running.retain(|running| !is_about(running));
            let begun =
                Running { trouble: event.trouble, input: Some(event.input), announced: None };
            if event.began && !self.running.iter().any(|running| running.is_like(&begun)) {
                self.running.push(begun);
            }
        }
        self.last_leaks = events.to_vec();
        self.unseen[Table::Leaks as usize] = false;
    }

    /// `events` are newest first. Only an input's newest can still last.
    pub fn see_backflows(&mut self, events: &[BackflowEvent]) {
        self.forget(Trouble::Backflow);
        let newest = |input| events.iter().find(|event| event.input == input);
        if Input::ALL.into_iter().filter_map(newest).any(|event| event.ended.is_none()) {
            self.suspect(Trouble::Backflow);
        }
        self.unseen[Table::Backflows as usize] = false;
    }

    fn begin(&mut self, new: Running) {
        if Table::of(new.trouble).is_some() {
            self.running.retain(|running| !running.is_like(&new));
            self.running.push(new);
        }
    }
}

impl Running {
    fn is_like(&self, other: &Self) -> bool {
        (self.trouble, self.input) == (other.trouble, other.input)
    }
}
