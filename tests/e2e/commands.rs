use std::os::unix::fs::PermissionsExt;

use serde_json::{Value, json};

use crate::station::Station;

/// What must be the same with and without a daemon.
fn use_the_command_line(station: &Station) {
    let table = station.command("read district --trace");
    let (table, trace) =
        (String::from_utf8(table.stdout).unwrap(), String::from_utf8(table.stderr).unwrap());
    assert!(
        table.contains("volume_forward_m3")
            && table.contains(" m³")
            && table.contains("Active alarms"),
        "{table}"
    );
    assert!(trace.contains("> FE FE 68 2A") && trace.contains(" < "), "{trace}");
    let reading: Value = station.output("read district --json").parse().unwrap();
    assert!(
        reading["volume_forward_m3"].is_number() && reading["alarms"]["sensor_fault"].is_boolean()
    );

    let csv = station.output("history district --log daily --format csv");
    assert!(
        csv.starts_with("time,local_time,used_forward_m3,used_reverse_m3\n")
            && csv.lines().count() == 31,
        "{csv}"
    );
    assert!(station.output("send district set-clock time=2026-03-01T08:15").contains("2026-03-01"));
    assert!(
        station.output("read district --json").parse::<Value>().unwrap()["clock_offset_s"].as_f64()
            < Some(-1e6)
    );
}

#[test]
fn read_history_and_send_work_without_a_daemon() {
    use_the_command_line(&Station::of(&["district"]));
}

#[test]
fn read_history_and_send_go_through_a_daemon_whose_socket_others_may_not_open() {
    let mut station = Station::of(&["district"]);
    let state_dir = station.path(&"a long name ".repeat(10).replace(' ', "-"));
    station.set("gateway.state_dir", state_dir.to_str().unwrap());
    let _daemon = station.run();
    station.heard.await_more("district/state", 1);
    use_the_command_line(&station);
    station
        .heard
        .find("district/event", |event| event["command"] == "set-clock" && event["status"] == "ok");
    assert_eq!(
        state_dir.join("meterd.sock").metadata().unwrap().permissions().mode() & 0o777,
        0o660
    );
}

#[test]
fn mistakes_are_named_and_a_dangerous_command_needs_yes() {
    let mut station = Station::of(&["intake"]);
    assert!(station.output("send intake").contains("press-keys (needs --yes)"));
    for (words, code, wanted) in [
        ("read intak", 2, "did you mean \"intake\"?"),
        ("history intake", 2, "monthly"),
        ("history intake --log daily --from yesterday", 2, "such as 2026-03-01"),
        ("send intake set-clok", 2, "did you mean \"set-clock\"?"),
        ("send intake press-keys keys=menu,46", 2, "add --yes"),
    ] {
        let failure = station.failure(words);
        assert!(failure.0 == code && failure.1.contains(wanted), "{words}: {failure:?}");
    }
    station.output("read intake");

    station.set("meter.intake.address", 9);
    station.set("bus.rs485.timeout", "50ms");
    let (code, hint) = station.failure("read intake");
    assert!(code == 1 && hint.contains("no answer") && hint.contains("M63"), "{hint}");
    station.set("meter.intake.address", 300);
    assert_eq!(station.failure("run").0, 78);
}

#[test]
fn requests_over_mqtt_write_only_what_is_allowed() {
    let mut station = Station::of(&["intake", "district"]);
    station.set("meter.intake.allow_writes", vec!["set-clock"]);
    let clock = json!({ "time": "2026-03-01T08:15" });
    let set_clock = |meter| json!({ "meter": meter, "command": "set-clock", "arguments": clock });
    station.heard.publish(
        "meterd/simulated/gateway/request/send",
        &set_clock("intake").to_string(),
        true,
    );
    let _daemon = station.run();
    station.heard.await_more("intake/state", 2);

    let reading = station.request("read", json!({ "meter": "intake" }));
    assert!(
        reading["data"]["clock_offset_s"].as_f64().unwrap().abs() < 1e6,
        "a retained request is ignored"
    );
    let records = station.request("history", json!({ "meter": "district", "log": "monthly" }));
    assert!(records["data"][0]["used_forward_m3"].is_number(), "{records}");
    assert_eq!(station.request("send", set_clock("intake"))["status"], "ok");
    station.heard.find("intake/event", |event| event["event_type"] == "command_sent");

    let error = |action, request| {
        station.request(action, request)["error"].as_str().unwrap_or_default().to_owned()
    };
    assert!(error("send", set_clock("district")).contains("allow_writes"));
    let press_keys =
        json!({ "meter": "intake", "command": "press-keys", "arguments": { "keys": "1" } });
    assert!(error("send", press_keys).contains("never available over MQTT"));
    assert!(error("read", json!({ "meter": "x".repeat(20_000) })).contains("within 4096"));
    let errors: Vec<_> = (0..5).map(|_| error("read", json!({ "meter": "district" }))).collect();
    assert!(errors[3].is_empty() && errors[4].contains("battery"), "{errors:?}");
}

#[test]
fn totals_that_we_set_are_not_published_as_consumption() {
    let station = Station::of(&["district"]);
    let _daemon = station.run();
    let total = |reading: &Value| {
        [&reading["volume_forward_m3"], &reading["carry"]["volume_forward_m3"]]
            .map(|part| part.as_f64().unwrap_or(0.0))
    };
    let [before, _] = total(&station.heard.find("district/state", Value::is_object));
    station.output("send district set-totals volume_forward_m3=9000000 volume_reverse_m3=0 --yes");
    station.heard.find("district/event", |event| event["reason"] == "set");
    let [after, carry] =
        total(&station.heard.find("district/state", |reading| reading["carry"].is_object()));
    assert!(after >= 9e6 && (after + carry - before).abs() < 10.0, "{after} {carry}");
}

#[test]
fn a_command_does_not_reach_the_meter_of_an_inventory_that_was_not_reloaded() {
    let mut station = Station::of(&["intake"]);
    let _daemon = station.run();
    station.heard.await_more("intake/state", 1);
    station.set("meter.intake.address", 2);
    let failure = station.failure("send intake set-clock");
    assert!(failure.0 == 1 && failure.1.contains("reload"), "{failure:?}");
}
