//! What each field of a captured frame means, for `meterd decode`.

use serde_json::Value as Json;

use super::commands::table::{OPERATIONS, OUTCOME};
use super::commands::{firmware, reason};
use super::field::{Field, Record};
use super::layout::{ERRORS, PRESSURE};
use super::logs::layout as log;
use super::status::{ALARMS, NO_PRESSURE};
use crate::wire::Explanation;
use crate::wire::ir::{Sender, Service, service};

pub fn describe(service: &Service, sender: Sender, data: &[u8], out: &mut Explanation) {
    let operation = OPERATIONS.iter().find(|operation| operation.service == *service);
    let mut refusals = operation.map_or(&[][..], |operation| operation.refusals);
    let layout = match (service, sender) {
        (&service::MONTHLY_LOG, Sender::Meter) => return rows(log::MONTHLY, data, out),
        (&service::DAILY_LOG, Sender::Meter) => return rows(log::DAILY, data, out),
        (&service::FIVE_MINUTE_LOG, Sender::Meter) => return rows(log::FIVE_MINUTE, data, out),
        (&service::EVENT_LOG, Sender::Meter) => return rows(log::EVENT, data, out),
        (&service::HOURLY_LOG, Sender::Meter) => return columns(data, out),
        (&service::HOURLY_LOG, Sender::Host) => log::HOURLY_REQUEST,
        (&service::FIVE_MINUTE_LOG, Sender::Host) => log::FIVE_MINUTE_REQUEST,
        (&service::UPLOAD_START, _) => firmware::ANNOUNCEMENT,
        (&service::UPLOAD_PACKET, Sender::Meter) => firmware::PACKET_REQUEST,
        (&service::UPLOAD_PACKET, Sender::Host) => firmware::PACKET,
        (&service::UPLOAD_END, _) => {
            refusals = firmware::FAILURES;
            &[OUTCOME]
        }
        (_, Sender::Host) => operation.map_or(&[][..], |operation| operation.request),
        (_, Sender::Meter) => operation.map_or(&[][..], |operation| operation.answer),
    };
    for (field, bytes) in (Record { layout, data: data.to_vec() }).fields() {
        let meaning = match field.steps(bytes) {
            1 if *field == OUTCOME => "Success".into(),
            outcome if *field == OUTCOME => format!("Failure: {}", reason(outcome, refusals)),
            _ => meaning(field, bytes),
        };
        out.push(field.name, bytes, meaning);
    }
}

fn meaning(field: &Field, bytes: &[u8]) -> String {
    let value = match field.json(bytes) {
        _ if *field == ERRORS => active_alarms(field.steps(bytes)),
        _ if *field == PRESSURE && field.steps(bytes) == NO_PRESSURE => "none".into(),
        Json::Null => "not set or not valid".into(),
        Json::String(_) if bytes.len() > 32 => format!("{} bytes", bytes.len()),
        Json::String(text) => text,
        _ => field.number(field.steps(bytes)).to_string(),
    };
    format!("{value} ({})", field.meaning)
}

fn active_alarms(bits: i64) -> String {
    let name = |bit: usize| ALARMS.get(bit).map_or(format!("bit {bit}"), |a| a.0.name.to_string());
    let names: Vec<_> = (0..32).filter(|bit| bits >> bit & 1 == 1).map(name).collect();
    if names.is_empty() { "none".into() } else { names.join(", ") }
}

fn rows(layout: &'static [Field], data: &[u8], out: &mut Explanation) {
    for (row, number) in log::rows(layout, data).zip(1..) {
        if row.data.iter().all(|byte| *byte == 0) {
            out.push(format!("record {number}"), &row.data, "Empty");
            continue;
        }
        for (field, bytes) in row.fields() {
            out.push(format!("record {number} {}", field.name), bytes, meaning(field, bytes));
        }
    }
}

fn columns(mut data: &[u8], out: &mut Explanation) {
    let hours = |field| (1..=24).map(move |hour| (format!("until {hour:02}:00 "), field));
    let cells = [(String::new(), &log::DAY)].into_iter().chain(log::HOUR.iter().flat_map(hours));
    for (prefix, field) in cells {
        let Some(bytes) = data.split_off(..field.len()) else { return };
        out.push(prefix + field.name, bytes, meaning(field, bytes));
    }
}
