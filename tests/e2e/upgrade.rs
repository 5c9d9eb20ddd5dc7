//! What a release has stored opens, whole, in every later one.

use crate::station::Station;

#[test]
fn a_store_of_format_1_opens_whole() {
    let mut station = Station::of(&["district"]);
    station.set("meter.district.alarm.used.key", "volume_forward_m3");
    station.set("meter.district.alarm.used.above", 1);
    std::fs::create_dir(station.path("state")).unwrap();
    let store = rusqlite::Connection::open(station.path("state/meterd.db")).unwrap();
    store.execute_batch(include_str!("format-1.sql")).unwrap();
    drop(store);

    let _daemon = station.run();
    let heard = &station.heard;
    heard.find("district/history", |reading| reading["volume_forward_m3"] == 1000);
    heard.find("well/history", |reading| reading["time"] == "2026-12-20T02:29:21.431Z");
    heard.find("district/event", |event| event["seq"] == 179_773_375_739_502_u64);
    heard.find("district/log/daily", |record| record["used_forward_m3"] == 871.05);
    heard.await_last("well/info", "");
    let reading = heard.find("district/state", |reading| reading.is_object());
    assert_eq!(reading["carry"]["volume_forward_m3"], 1_403_956.71);
    assert!(reading["seq"].as_u64() >= Some(179_773_395_739_504));
    heard.await_more("district/state", 5);
    assert!(
        heard
            .objects("alarm/used")
            .iter()
            .all(|alarm| alarm["since"] == "2026-12-20T02:29:17.456Z")
    );
    let is_old =
        |record: &&serde_json::Value| record["time"].as_str() <= Some("2026-12-20T00:00:00.000Z");
    assert_eq!(heard.objects("log/daily").iter().filter(is_old).count(), 1, "the cursor holds");
    assert!(!station.log().contains("damaged"));
}
