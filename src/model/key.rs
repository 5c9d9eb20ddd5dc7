//! What a driver declares about each value. Discovery, `info`, the page and metrics derive from it.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::Unit;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Key {
    /// `[<channel>_]<name>_<unit>`, of lower-case letters, digits and `_`.
    pub name: Cow<'static, str>,
    pub unit: Unit,
    /// One short sentence, without a full stop.
    pub meaning: Cow<'static, str>,
    pub kind: Kind,
    pub prominence: Prominence,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Kind {
    /// A momentary value.
    Gauge,
    /// A total that never falls. The counter guard watches it.
    Counter,
    /// A total that reverse flow lowers. The counter guard watches it.
    NetCounter,
    /// A total that starts again each day, month or year.
    PeriodTotal,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Prominence {
    /// What the meter is there for.
    Main,
    /// About the meter's own health.
    Diagnostic,
    /// A diagnostic that few need, such as one for each acoustic path; hidden until asked for.
    Detail,
}

impl Key {
    /// `name` includes the unit's suffix.
    pub const fn new(name: &'static str, unit: Unit, meaning: &'static str) -> Self {
        Self {
            name: Cow::Borrowed(name),
            unit,
            meaning: Cow::Borrowed(meaning),
            kind: Kind::Gauge,
            prominence: Prominence::Main,
        }
    }

    /// A key made at run time; the unit's suffix is added to `stem`.
    pub fn from_stem(stem: &str, unit: Unit, meaning: impl Into<Cow<'static, str>>) -> Self {
        let name = format!("{stem}{}", unit.suffix()).into();
        Self { name, meaning: meaning.into(), ..Self::new("", unit, "") }
    }

    pub const fn of_kind(mut self, kind: Kind) -> Self {
        self.kind = kind;
        self
    }

    pub const fn diagnostic(mut self) -> Self {
        self.prominence = Prominence::Diagnostic;
        self
    }

    pub const fn detail(mut self) -> Self {
        self.prominence = Prominence::Detail;
        self
    }

    /// The same quantity on one channel: `on_channel("path1", "path 1")`.
    pub fn on_channel(&self, prefix: &str, label: &str) -> Self {
        let name = format!("{prefix}_{}", self.name).into();
        Self { name, meaning: format!("{}, {label}", self.meaning).into(), ..*self }
    }

    /// The name without the unit's suffix.
    pub fn stem(&self) -> &str {
        self.name.strip_suffix(self.unit.suffix()).unwrap_or(&self.name)
    }

    pub fn is_counter(&self) -> bool {
        matches!(self.kind, Kind::Counter | Kind::NetCounter)
    }
}
