//! Keeps the store working on a disk that is full, read-only or damaged.

use std::collections::BTreeMap;
use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use jiff::SignedDuration;
use rusqlite::{Error, ErrorCode};
use tracing::{error, info, warn};

use super::database::{Batch, Database, FORMAT};
use super::{Class, Done, Marks, Notes, Place, Spool, Work};
use crate::model::StoreStatus;

pub(super) const FILE_NAME: &str = "meterd.db";

pub(super) struct Keeper {
    path: PathBuf,
    limit: u64,
    /// Held so that no second gateway uses the folder.
    lock: Option<File>,
    database: Option<Database>,
    is_writable: bool,
    /// Undelivered messages in the file; `None` until they are counted.
    on_disk: Option<u64>,
    last_id: i64,
    /// The ids after this were stamped by this run's clock.
    last_inherited_id: i64,
    /// What the disk has not taken yet.
    spool: Spool,
    notes: Notes,
    clock_step: SignedDuration,
    delivered: Marks,
    deleted: Marks,
    lost_notes: bool,
    is_dropping: bool,
    status: StoreStatus,
}

enum Trouble {
    /// The store is not ours to touch.
    Forbidden(String),
    Corrupt(Error),
    Disk(String),
}

impl From<Error> for Trouble {
    fn from(error: Error) -> Self {
        let is_corrupt = match error.sqlite_error_code() {
            // Our statements are sound, so an unspecific error means that tables are amiss.
            Some(code) => matches!(
                code,
                ErrorCode::DatabaseCorrupt
                    | ErrorCode::NotADatabase
                    | ErrorCode::ConstraintViolation
                    | ErrorCode::Unknown
            ),
            None => true,
        };
        if is_corrupt { Self::Corrupt(error) } else { Self::Disk(error.to_string()) }
    }
}

impl From<io::Error> for Trouble {
    fn from(error: io::Error) -> Self {
        Self::Disk(error.to_string())
    }
}

impl Keeper {
    pub(super) fn open(
        folder: &Path,
        limit: u64,
    ) -> Result<(Self, BTreeMap<String, String>), String> {
        let mut keeper = Self {
            path: folder.join(FILE_NAME),
            limit,
            lock: None,
            database: None,
            is_writable: false,
            on_disk: None,
            last_id: 0,
            last_inherited_id: 0,
            spool: Spool::default(),
            notes: Notes::new(),
            clock_step: SignedDuration::ZERO,
            delivered: Marks::default(),
            deleted: Marks::default(),
            lost_notes: false,
            is_dropping: false,
            status: StoreStatus::default(),
        };
        let read_notes =
            |keeper: &mut Self| Ok(keeper.database.as_ref().map(Database::notes).transpose()?);
        if let Err(Trouble::Forbidden(reason)) = keeper.mending(Self::connect) {
            return Err(reason);
        }
        let notes = keeper.mending(read_notes).ok().flatten();
        // Damage mostly hits the backlog. Without the carries, totals would step.
        let salvaged = keeper.status.set_aside.as_ref().map(Path::new).map(Database::salvage_notes);
        Ok((keeper, salvaged.and_then(Result::ok).or(notes).unwrap_or_default()))
    }

    pub(super) fn perform(&mut self, work: Work) -> Done {
        if let Some(step) = work.clock_step {
            self.spool.shift_times(step);
            self.clock_step = self.clock_step.saturating_add(step);
        }
        self.spool.append(work.messages);
        self.notes.extend(work.notes);
        for class in Class::ALL {
            self.spool.remove_up_to(class, work.delivered.of(class, false));
        }
        let newly_delivered = std::mem::replace(&mut self.delivered, work.delivered);
        let counted = self.mending(|keeper| keeper.count_after(newly_delivered));
        let written = self.mending(Self::write);
        let fetched = self.mending(|keeper| keeper.fetch(work.fetch, work.fetched));
        let mut messages = Vec::new();
        self.set_trouble(counted.and(written).and(fetched.map(|fetched| messages = fetched)).err());
        for class in Class::ALL {
            let spooled = self.spool.after(class, work.fetched.of(class, false));
            let on_disk = messages.iter().filter(|(place, _)| place.class == class).count();
            let spooled = spooled.take(work.fetch[class as usize] - on_disk).cloned();
            messages.extend(
                spooled.map(|(id, message)| (Place { class, on_disk: false, id }, message)),
            );
        }
        let dropped = self.spool.take_dropped();
        self.count_dropped(dropped);
        self.status.backlog = self.on_disk.unwrap_or_default() + self.spool.len() as u64;
        self.is_dropping &= self.status.backlog > 0;
        Done {
            messages,
            lost_notes: std::mem::take(&mut self.lost_notes),
            status: self.status.clone(),
        }
    }

    /// If `action` finds the file corrupt, sets that aside and tries once more on a new one.
    fn mending<T>(
        &mut self,
        action: impl Fn(&mut Self) -> Result<T, Trouble>,
    ) -> Result<T, Trouble> {
        match action(self) {
            Err(Trouble::Corrupt(error)) => {
                self.set_aside(&error)?;
                self.connect()?;
                action(self)
            }
            outcome => outcome,
        }
    }

    fn connect(&mut self) -> Result<(), Trouble> {
        if self.is_writable {
            return Ok(());
        }
        self.lock_folder()?;
        // Connections of one process share their journal's index, also one that cannot be written.
        let was_open = self.database.take().is_some();
        if let Some(format) = Database::format_of(&self.path).ok().filter(|format| *format > FORMAT)
        {
            return Err(Trouble::Forbidden(format!(
                "{} has format {format}, from a newer meterd; this one knows up to {FORMAT} and \
                 leaves it untouched: install the newer version again, or move the file away",
                self.path.display()
            )));
        }
        // What a read-only disk holds is still worth having.
        let (database, outcome) = match Database::open(&self.path, self.limit) {
            Ok(database) => (database, Ok(())),
            Err(error) => match Database::open_read_only(&self.path, self.limit) {
                Ok(database) if database.last_id().is_ok() => (database, Err(error.into())),
                _ => return Err(error.into()),
            },
        };
        if !was_open {
            self.last_id = self.last_id.max(database.last_id()?);
            (self.last_inherited_id, self.on_disk) = (self.last_id, None);
        }
        (self.database, self.is_writable) = (Some(database), outcome.is_ok());
        outcome
    }

    fn lock_folder(&mut self) -> Result<(), Trouble> {
        let Some(folder) = self.path.parent().filter(|_| self.lock.is_none()) else {
            return Ok(());
        };
        fs::create_dir_all(folder)?;
        let lock = File::open(folder)?;
        if let Err(TryLockError::WouldBlock) = lock.try_lock() {
            return Err(Trouble::Forbidden(format!(
                "another meterd is running on {}: stop it, or give this one a state_dir of its own",
                folder.display()
            )));
        }
        self.lock = Some(lock);
        Ok(())
    }

    fn set_aside(&mut self, cause: &Error) -> io::Result<()> {
        (self.database, self.is_writable, self.on_disk) = (None, false, None);
        let stamp = jiff::Timestamp::now().strftime("%Y%m%dT%H%M%S%.3fZ");
        let aside = format!("{}.corrupt-{stamp}", self.path.display());
        for journal in ["-wal", "-shm"] {
            fs::rename(format!("{}{journal}", self.path.display()), format!("{aside}{journal}"))
                .ok();
        }
        fs::rename(&self.path, &aside)?;
        error!(
            "the store is corrupt ({cause}), so it is set aside as {aside} and begun anew: check \
             the SD card and the power supply"
        );
        (self.status.set_aside, self.lost_notes) = (Some(aside), true);
        Ok(())
    }

    /// Brings the count of undelivered messages from the marks `before` to the present ones.
    fn count_after(&mut self, before: Marks) -> Result<(), Trouble> {
        let Some(database) = &self.database else { return Ok(()) };
        let count = |after: Marks, up_to: Option<Marks>| -> Result<u64, Error> {
            let up_to = |class| up_to.map_or(i64::MAX, |marks| marks.of(class, true));
            Class::ALL
                .map(|c| database.count_between(c, after.of(c, true), up_to(c)))
                .into_iter()
                .sum()
        };
        self.on_disk = Some(match self.on_disk {
            Some(on_disk) => on_disk.saturating_sub(count(before, Some(self.delivered))?),
            None => count(self.delivered, None)?,
        });
        Ok(())
    }

    fn write(&mut self) -> Result<(), Trouble> {
        let has_news =
            !self.spool.is_empty() || !self.notes.is_empty() || !self.clock_step.is_zero();
        if !has_news && self.deleted == self.delivered && self.is_writable {
            return Ok(());
        }
        self.connect()?;
        if self.on_disk.is_none() {
            self.count_after(self.delivered)?;
        }
        let Some(database) = &self.database else { return Ok(()) };
        let written = database.write(&Batch {
            clock_step: (!self.clock_step.is_zero())
                .then_some((self.clock_step, self.last_inherited_id)),
            messages: &self.spool,
            last_id: self.last_id,
            notes: &self.notes,
            delivered: self.delivered,
        });
        // A file that was opened read-only stays so until it is opened again.
        self.is_writable = written.is_ok();
        let dropped = written?;
        self.status.bytes = database.used_bytes().unwrap_or(self.status.bytes);
        self.last_id += self.spool.len() as i64;
        let on_disk = self.on_disk.unwrap_or_default() + self.spool.len() as u64;
        self.on_disk = Some(on_disk.saturating_sub(dropped.iter().sum()));
        self.spool.clear();
        self.notes.clear();
        (self.clock_step, self.deleted) = (SignedDuration::ZERO, self.delivered);
        self.count_dropped(dropped);
        Ok(())
    }

    fn fetch(
        &mut self,
        most: [usize; 3],
        fetched: Marks,
    ) -> Result<Vec<(Place, super::Message)>, Trouble> {
        let (Some(database), mut messages) = (&self.database, Vec::new()) else {
            return Ok(Vec::new());
        };
        for class in Class::ALL.into_iter().filter(|class| most[*class as usize] > 0) {
            let rows = database.fetch(class, fetched.of(class, true), most[class as usize])?;
            messages.extend(
                rows.into_iter().map(|(id, message)| (Place { class, on_disk: true, id }, message)),
            );
        }
        Ok(messages)
    }

    fn count_dropped(&mut self, [events, records, readings]: [u64; 3]) {
        self.status.dropped_readings += readings;
        self.status.dropped_events += events + records;
        if events + records + readings > 0 && !std::mem::replace(&mut self.is_dropping, true) {
            warn!(
                "the buffer is full, so the oldest readings are given up: bring the broker back, \
                 or make room on the disk and raise buffer_limit"
            );
        }
    }

    fn set_trouble(&mut self, trouble: Option<Trouble>) {
        let text = trouble.map(|trouble| match trouble {
            Trouble::Forbidden(reason) => reason,
            Trouble::Corrupt(error) => {
                format!("{} is corrupt ({error}): move it away", self.path.display())
            }
            Trouble::Disk(cause) => format!(
                "cannot write {} ({cause}): make room on the disk, or make the folder writable",
                self.path.display()
            ),
        });
        match (&self.status.error, &text) {
            (None, Some(text)) => {
                error!("{text}; until then, what the broker cannot take waits in memory")
            }
            (Some(_), None) => info!("the store is written again"),
            _ => {}
        }
        self.status.error = text;
    }
}
