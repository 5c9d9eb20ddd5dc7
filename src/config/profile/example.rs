//! A profile's `[[example]]`: registers from the manual, and the reading that they must give.

use std::collections::HashMap;

use rust_decimal::{Decimal, dec};
use toml::de::DeValue;

use super::home_of;
use crate::config::section::{self, Section};
use crate::meters::modbus::{Extent, Table};
use crate::meters::profile::{AlarmBit, Field, Place, RegisterMap};
use crate::model::{Number, suggestion};

pub const KEYS: &[&str] = &["registers", "input_registers", "expect"];

/// The bytes at each address.
type Memory = HashMap<u16, Vec<u8>>;

struct Example<'a> {
    /// For both tables, unless `input_registers` has the address.
    registers: Memory,
    input_registers: Memory,
    expect: Section<'a>,
}

pub fn run(table: &Section, map: &RegisterMap) {
    let mistakes_before = table.document.report.mistake_count();
    table.allow_only(KEYS, home_of);
    let example = Example {
        registers: memory(&table.table("registers"), map),
        input_registers: memory(&table.table("input_registers"), map),
        expect: table.table("expect"),
    };
    if table.document.report.mistake_count() > mistakes_before {
        return;
    }
    if example.expect.keys().next().is_none() {
        let remedy = "add a line like expect = { flow_m3h = 36.0 }";
        table.mistake("expect", format_args!("this example expects nothing: {remedy}"));
    }
    for name in example.expect.keys() {
        let is_flag = example.expect.get(name).is_some_and(|item| item.get_ref().is_bool());
        let field = map.fields.iter().find(|field| field.key.name == name);
        match (field, map.alarms.iter().find(|bit| bit.alarm.name == name)) {
            (Some(_), Some(bit)) if is_flag => example.check_alarm(bit),
            (Some(field), _) => example.check_value(field),
            (None, Some(bit)) => example.check_alarm(bit),
            (None, None) => example.refuse_unknown(name, map),
        };
    }
}

impl Example<'_> {
    fn check_value(&self, field: &Field) -> Option<()> {
        let name = &field.key.name;
        let expected =
            self.expect.value(name, "a number, or \"invalid\"", |value| match value {
                DeValue::String(word) => word.eq_ignore_ascii_case("invalid").then_some(None),
                _ => section::decimal(value).map(Some),
            })?;
        let found = field.value(&self.bytes(name, &field.place)?).number;
        let holds = match (found, expected) {
            (Some(found), Some(expected)) => is_close(field, found, expected) == Some(true),
            _ => found.is_none() && expected.is_none(),
        };
        let shown = |number: Option<Number>| number.map_or("invalid".into(), |n| n.to_string());
        let (found, expected) = (shown(found), shown(expected.map(Number::from)));
        self.verdict(holds, name, &found, &expected, "address, type, word_order, unit and scale")
    }

    fn check_alarm(&self, bit: &AlarmBit) -> Option<()> {
        let name = &bit.alarm.name;
        let expected = self.expect.boolean(name)?;
        let found = bit.is_set(&self.bytes(name, &bit.place)?);
        let suspects = "address and bit (the lowest is 0)";
        self.verdict(found == expected, name, &found.to_string(), &expected.to_string(), suspects)
    }

    fn verdict(
        &self,
        holds: bool,
        name: &str,
        found: &str,
        expected: &str,
        suspects: &str,
    ) -> Option<()> {
        let cause = format_args!("this example fails, as {name} is {found} and not {expected}");
        holds
            .then_some(())
            .or_else(|| self.expect.refuse(name, format_args!("{cause}: check its {suspects}")))
    }

    fn refuse_unknown(&self, name: &str, map: &RegisterMap) -> Option<()> {
        let keys = map.fields.iter().map(|field| &field.key);
        let with_unit = keys.clone().find(|key| key.stem() == name).map(|key| &*key.name);
        let known = keys.map(|key| &key.name).chain(map.alarms.iter().map(|bit| &bit.alarm.name));
        let remedy = suggestion(with_unit.unwrap_or(name), known);
        self.expect.refuse(name, format_args!("this profile has no \"{name:.80}\": {remedy}"))
    }

    fn bytes(&self, name: &str, place: &Place) -> Option<Vec<u8>> {
        let Extent { table, start, count } = place.extent;
        let register = |address| {
            let as_input = self.input_registers.get(&address).filter(|_| table == Table::Input);
            as_input.or_else(|| self.registers.get(&address)).cloned()
        };
        let addresses = (start..=u16::MAX).take(count.into());
        let registers: Option<Vec<_>> = addresses.map(register).collect();
        registers.map(|registers| registers.concat()).or_else(|| {
            let cause = format_args!("{name} needs {}", place.extent);
            self.expect.refuse(name, format_args!("{cause}: add what is missing to registers"))
        })
    }
}

/// Within a millionth, as manuals round their figures; an integer also within half a count.
fn is_close(field: &Field, found: Number, expected: Decimal) -> Option<bool> {
    let error = found.to_decimal()?.checked_sub(expected)?.abs();
    let is_same_count = field.encoding.is_float() || error <= field.worth_of(dec!(0.5))?;
    Some(is_same_count && error <= expected.abs() / dec!(1_000_000))
}

fn memory(table: &Section, map: &RegisterMap) -> Memory {
    let mut memory = Memory::new();
    for key in table.keys() {
        let start = match key.to_lowercase().strip_prefix("0x") {
            Some(digits) => u16::from_str_radix(digits, 16),
            None => key.parse(),
        };
        let Ok(start) = start else {
            let remedy = "give a number from 0 to 65535";
            table.mistake(key, format_args!("\"{key:.40}\" is no address: {remedy}"));
            continue;
        };
        let is_wide = map.layout.wide.as_ref().is_some_and(|wide| wide.contains(&start));
        let wanted = "a list of 16-bit words, as in [0x4120, 0x0000]";
        let bytes = table.value(key, wanted, |value| wire_bytes(value, is_wide));
        let registers = bytes.iter().flat_map(|bytes| bytes.chunks(if is_wide { 4 } else { 2 }));
        let mut overlaps = false;
        for (address, register) in (start..=u16::MAX).zip(registers) {
            overlaps |= memory.insert(address, register.into()).is_some();
        }
        if overlaps {
            table.mistake(key, format_args!("the list at {start} overlaps another: shorten one"));
        }
    }
    memory
}

/// Registers of four bytes may be written whole, which shows where they are not pairs of words.
fn wire_bytes(value: &DeValue, is_wide: bool) -> Option<Vec<u8>> {
    let numbers = section::one_or_more(value).into_iter();
    let numbers: Vec<u32> =
        numbers.map(|value| section::integer(value)?.try_into().ok()).collect::<Option<_>>()?;
    let words: Option<Vec<u16>> =
        numbers.iter().map(|number| u16::try_from(*number).ok()).collect();
    match words.filter(|words| !is_wide || words.len().is_multiple_of(2)) {
        Some(words) => Some(words.into_iter().flat_map(u16::to_be_bytes).collect()),
        None => is_wide.then(|| numbers.into_iter().flat_map(u32::to_be_bytes).collect()),
    }
}
