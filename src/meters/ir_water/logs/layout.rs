//! The fields of the logs' requests and records.

use crate::meters::ir_water::field::{Field, Format, Record, field, signed, unsigned};
use crate::meters::ir_water::layout::PRESSURE;

pub const MONTH: Field = field("month", Format::Date(3), "The record's month");
pub const DAY: Field = field("day", Format::Date(4), "The record's day");
pub const MINUTE: Field = field("time", Format::Date(6), "When the five minutes ended");
pub const SECOND: Field = field("time", Format::Date(7), "When it happened");

pub const FORWARD: Field = field("used_forward_m3", unsigned(4, 2), "Forward use in the period");
pub const REVERSE: Field = field("used_reverse_m3", unsigned(4, 2), "Reverse use in the period");
pub const FINE_FORWARD: Field = Field { format: unsigned(3, 3), ..FORWARD };
pub const FINE_REVERSE: Field = Field { format: unsigned(3, 3), ..REVERSE };
pub const FLOW: Field = field("flow_m3h", signed(3, 3), "Flow when the record was made");

pub const EVENT_CODE: Field = field("event_code", unsigned(1, 0), "Kind of event; not documented");
pub const EVENT_STATE: Field = field("state", unsigned(1, 0), "1: it began, 0: it ended");
pub const EVENT_VALUE: Field = field("value", unsigned(4, 0), "What was watched; unit unknown");

pub const MONTHLY: &[Field] = &[MONTH, FORWARD, REVERSE];
pub const DAILY: &[Field] = &[DAY, FORWARD, REVERSE];
pub const HOUR: &[Field] = &[FINE_FORWARD, FINE_REVERSE, PRESSURE, FLOW];
pub const FIVE_MINUTE: &[Field] = &[MINUTE, FINE_FORWARD, FINE_REVERSE, PRESSURE, FLOW];
pub const EVENT: &[Field] = &[SECOND, EVENT_CODE, EVENT_STATE, EVENT_VALUE];

pub const HOURLY_REQUEST: &[Field] =
    &[field("from", Format::Date(4), "First day"), field("to", Format::Date(4), "Last day")];
pub const FIVE_MINUTE_REQUEST: &[Field] =
    &[field("from", Format::Date(6), "First time"), field("to", Format::Date(6), "Last time")];

/// The records of an answer that has one after the other.
pub fn rows(layout: &'static [Field], data: &[u8]) -> impl Iterator<Item = Record> {
    let len = layout.iter().map(Field::len).sum();
    data.chunks_exact(len).map(move |row| Record { layout, data: row.to_vec() })
}

/// The hourly answer has its day, then 24 of each field of [`HOUR`] in turn.
pub fn hours(data: &[u8]) -> impl Iterator<Item = Record> {
    (0..24).filter_map(move |hour| {
        let mut columns = data.get(DAY.len()..)?;
        let cell =
            |field: &Field| columns.split_off(..24 * field.len())?.chunks(field.len()).nth(hour);
        let cells: Vec<&[u8]> = HOUR.iter().map(cell).collect::<Option<_>>()?;
        Some(Record { layout: HOUR, data: cells.concat() })
    })
}
