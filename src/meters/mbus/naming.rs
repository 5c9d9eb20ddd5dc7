//! The key of a record: `[subunitN_][tariffN_][max_|min_]quantity[_qualifiers][_N][_unit]`.

use std::collections::HashSet;

use super::meaning::{Direction, Meaning};
use super::quantities::Role;
use crate::model::{Key, Kind, Medium, Prominence, Unit, keys};
use crate::wire::mbus::{Function, Record, capitalised};

/// A record whose name comes out as one of these is that key, as on every other model.
pub static COMMON_KEYS: [Key; 13] = [
    keys::FLOW,
    keys::VOLUME_FORWARD,
    keys::VOLUME_REVERSE,
    keys::VOLUME_NET,
    keys::HEAT_POWER,
    keys::HEAT_FORWARD,
    keys::HEAT_REVERSE,
    keys::HEAT_NET,
    keys::SUPPLY_TEMPERATURE,
    keys::RETURN_TEMPERATURE,
    keys::TEMPERATURE_DIFFERENCE,
    keys::PRESSURE,
    keys::OPERATING_TIME,
];

/// Gives out each name once.
pub struct Names {
    medium: Medium,
    taken: HashSet<String>,
}

impl Names {
    pub fn new(medium: Medium) -> Self {
        Self { medium, taken: HashSet::new() }
    }

    /// Records that nothing tells apart are numbered in the order in which the meter sends them.
    pub fn take(&mut self, record: &Record, meaning: &Meaning) -> Key {
        let mut occurrence = 1;
        loop {
            let key = self.key(record, meaning, occurrence);
            if self.taken.insert(key.name.to_string()) {
                return key;
            }
            occurrence += 1;
        }
    }

    /// The key of the first record of this kind.
    pub fn first(&self, record: &Record, meaning: &Meaning) -> Key {
        self.key(record, meaning, 1)
    }

    fn key(&self, record: &Record, meaning: &Meaning, occurrence: usize) -> Key {
        let (role, unit) = (meaning.quantity.role, meaning.conversion().unit);
        let quantity = self.quantity(meaning);
        let common = COMMON_KEYS.iter().find(|key| key.stem() == quantity && key.unit == unit);
        let words = |name: &str| name.replace('_', " ");
        let mut label = match &record.unit_text {
            Some(text) if unit == Unit::Plain => format!("Value in “{:.32}”", printable(text)),
            _ => {
                common.map_or_else(|| capitalised(&words(&quantity)), |key| key.meaning.to_string())
            }
        };
        let is_named_by_text = usize::from(meaning.quantity.name == "custom");
        for qualifier in &meaning.qualifiers[is_named_by_text..] {
            label += &format!(", {}", words(qualifier));
        }

        let mut name = Vec::new();
        let mut prefix = |word: String, phrase: String| {
            name.push(word);
            label += &format!(", {phrase}");
        };
        for (number, word, phrase) in [
            (record.storage, "storage", "storage"),
            (record.subunit, "subunit", "sub-unit"),
            (record.tariff, "tariff", "tariff"),
        ] {
            if number != 0 {
                prefix(format!("{word}{number}"), format!("{phrase} {number}"));
            }
        }
        match record.function {
            Function::Maximum => prefix("max".into(), "maximum".into()),
            Function::Minimum => prefix("min".into(), "minimum".into()),
            Function::Instantaneous | Function::DuringError => {}
        }
        name.push(quantity);
        name.extend(meaning.qualifiers.iter().cloned());
        if occurrence > 1 {
            name.push(occurrence.to_string());
            label += &format!(", number {occurrence}");
        }
        if let (Unit::Plain, symbol @ [_, ..]) = (unit, meaning.quantity.unit.as_bytes()) {
            let letters = symbol.iter().filter(|letter| letter.is_ascii_alphabetic());
            name.push(letters.map(|letter| char::from(letter.to_ascii_lowercase())).collect());
            label += &format!(", in {}", meaning.quantity.unit);
        }

        let kind = match (role, meaning.direction) {
            (Role::Total, Some(Direction::Net)) => Kind::NetCounter,
            (Role::Total, _) => Kind::Counter,
            _ => Kind::Gauge,
        };
        let prominence = match role {
            Role::Total | Role::Measurement => Prominence::Main,
            _ => Prominence::Diagnostic,
        };
        Key { kind, prominence, ..Key::from_stem(&name.join("_"), unit, label) }
    }

    fn quantity(&self, meaning: &Meaning) -> String {
        let name = match (meaning.quantity.name, self.medium) {
            ("energy", Medium::Heat) => "heat",
            ("power", Medium::Heat) => "heat_power",
            (name, _) => name,
        };
        let is_total = meaning.quantity.role == Role::Total;
        let direction = match meaning.direction {
            Some(Direction::Reverse) => "_reverse",
            Some(Direction::Net) => "_net",
            _ if is_total && matches!(name, "volume" | "heat") => "_forward",
            Some(Direction::Forward) if !is_total => "_forward",
            _ => "",
        };
        format!("{name}{direction}")
    }
}

/// Meters pad their texts with spaces or zeros.
pub fn printable(text: &str) -> String {
    text.replace(char::is_control, " ").trim().into()
}
