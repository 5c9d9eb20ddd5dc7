//! From TOML to a checked inventory. Every message names file, line, cause and remedy.

mod alarm;
mod broker;
mod bus;
mod document;
mod endpoint;
mod file;
mod gateway;
mod inventory;
mod meter;
mod models;
mod report;
mod section;
mod syntax;
#[cfg(test)]
mod tests;
mod tls;

use std::ffi::OsString;
use std::path::Path;

use document::Document;
use file::Text;
pub use inventory::{Bus, Gateway, Inventory, Meter, ModelRef};
use models::Models;
pub use report::Mistakes;
use report::Report;
use section::Section;

const MOST_MEBIBYTES: u64 = 4;
const MOST_METERS: usize = 10_000;
const TABLES: &[&str] = &["gateway", "mqtt", "home_assistant", "http", "bus", "meter"];

/// The process's environment variables, or a test's.
type Environment<'a> = &'a dyn Fn(&str) -> Option<OsString>;

fn process_environment(name: &str) -> Option<OsString> {
    std::env::var_os(name).filter(|value| !value.is_empty())
}

/// Reads the inventory at `path` and the profiles that its meters use. Opens no port.
pub fn load(path: &Path) -> Result<Inventory, Mistakes> {
    read(&file::read(path, MOST_MEBIBYTES)?, path, &process_environment)
}

/// As [`load`], for a file that would be at `path` and hold `text`.
pub fn from_text(text: impl AsRef<[u8]>, path: &Path) -> Result<Inventory, Mistakes> {
    read(&file::decode(text.as_ref(), path, MOST_MEBIBYTES)?, path, &process_environment)
}

fn read(text: &Text, path: &Path, environment: Environment) -> Result<Inventory, Mistakes> {
    let report = Report::default();
    let document = Document::parse(text, path, &report);
    let inventory = document.and_then(|document| inventory(&document.root(), environment));
    let (inventory, warnings) = report.finish(inventory)?;
    Ok(Inventory { warnings, ..inventory })
}

/// Here and below, `None` means that a mistake has been reported.
fn inventory(root: &Section, environment: Environment) -> Option<Inventory> {
    root.allow_only(TABLES, home_of);
    let gateway_table = root.table("gateway");
    let gateway = gateway::read(&gateway_table, environment);
    let mqtt = root.table("mqtt");
    let broker = broker::read(&mqtt, &gateway.name, environment);
    let publishing = broker::publishing(&mqtt, &root.table("home_assistant"), &gateway.name);
    let http_listen = gateway::http_listen(root);

    let mut models = Models::find(&gateway_table);
    let mut buses = bus::Buses::read(&root.table("bus"));
    let mut disabled_meters = Vec::new();
    for (name, table) in root.table("meter").named_tables("meter", MOST_METERS) {
        match meter::read(name, &table, &buses, &mut models) {
            Some(entry) if entry.enabled => buses.attach(entry, &table),
            Some(_) => disabled_meters.push(name.to_owned()),
            None => {}
        }
    }
    let buses = buses.finish();
    if buses.is_empty() {
        root.warning("meter", "no meter is enabled, so nothing is polled: add a [meter.NAME]");
    }
    let warnings = Vec::new();
    Some(Inventory {
        gateway,
        broker: broker?,
        publishing,
        http_listen,
        buses,
        disabled_meters,
        warnings,
    })
}

/// The remedy for a key that stands under the wrong heading.
fn home_of(key: &str) -> Option<String> {
    let homes = [
        ("[gateway]", gateway::KEYS),
        ("[mqtt]", broker::KEYS),
        ("[bus.NAME]", bus::KEYS),
        ("[meter.NAME]", meter::KEYS),
        ("[meter.NAME]", &["address"]),
        ("[meter.NAME.alarm.NAME]", alarm::KEYS),
        ("[home_assistant]", broker::HOME_ASSISTANT_KEYS),
        ("[http]", gateway::HTTP_KEYS),
    ];
    let (heading, _) = homes.iter().find(|(_, keys)| keys.contains(&key))?;
    Some(format!("it belongs under {heading}"))
}
