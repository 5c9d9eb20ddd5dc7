use std::os::unix::net::UnixDatagram;

use rustix::process::Signal;

use crate::station::{Station, spawn};
use crate::until;

#[test]
fn systemd_hears_that_we_are_ready_and_alive_even_without_a_broker() {
    let station = Station::of(&["intake"]);
    station.link.set_up(false);
    let systemd = UnixDatagram::bind(station.path("notify")).unwrap();
    systemd.set_nonblocking(true).unwrap();
    let mut daemon = station.daemon();
    daemon.env("NOTIFY_SOCKET", station.path("notify")).env("WATCHDOG_USEC", "300000");
    let daemon = spawn(&mut daemon, &station.folder, "run");
    let mut said = String::new();
    let mut await_word = |word: &str| {
        until(&format!("systemd is told {word}"), || {
            let mut buffer = [0; 1024];
            while let Ok(len) = systemd.recv(&mut buffer) {
                said += str::from_utf8(&buffer[..len]).unwrap();
            }
            said.contains(word).then_some(())
        });
    };
    for word in
        ["READY=1", "WATCHDOG=1", "STATUS=1 of 1 meters online, backlog 0, broker not connected"]
    {
        await_word(word);
    }
    daemon.signal(Signal::HUP);
    await_word("RELOADING=1");
    daemon.signal(Signal::TERM);
    await_word("STOPPING=1");
}

#[test]
fn a_reload_touches_only_what_has_changed_and_a_wrong_file_nothing() {
    let mut station = Station::of(&["intake", "district", "well"]);
    let daemon = station.run();
    ["intake/state", "district/state", "well/state"]
        .iter()
        .for_each(|tail| station.heard.await_more(tail, 1));

    station.set("meter.intake.intervall", "1s");
    station.write_inventory();
    daemon.signal(Signal::HUP);
    until("the mistake is logged", || {
        station.log().contains("did you mean \"interval\"").then_some(())
    });
    station.heard.await_more("intake/state", 2);

    station.remove("meter.intake.intervall");
    station.set("meter.intake.label", "Renamed");
    station.remove("meter.well");
    station.write_inventory();
    daemon.signal(Signal::HUP);
    station.heard.await_last("well/state", "");
    station.heard.find("intake/info", |info| info["label"] == "Renamed");
    station.heard.await_more("intake/state", 2);
    let log = station.log();
    assert_eq!(
        [": connected", "district: online", "offline"].map(|text| log.matches(text).count()),
        [1, 1, 0],
        "{log}"
    );
}
