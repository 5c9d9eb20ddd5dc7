use std::fs;

use serde_json::json;
use tempfile::{TempDir, tempdir};

use super::keeper::FILE_NAME;
use super::*;

const ROOMY: u64 = 1 << 30;

fn open(folder: &TempDir, limit: u64) -> Keeper {
    Keeper::open(folder.path(), limit).unwrap().0
}

fn message(class: Class, number: i64) -> Message {
    let time = Timestamp::from_second(number).unwrap();
    let object =
        json!({ "time": timestamp_text(time), "number": number, "text": "\"x".repeat(100) });
    Message::new(class, "intake/history".into(), time, &object)
}

fn adding(class: Class, numbers: impl IntoIterator<Item = i64>) -> Work {
    let mut work = Work::default();
    numbers.into_iter().for_each(|number| work.messages.push(message(class, number)));
    work
}

fn noting(name: &str) -> Work {
    Work { notes: [(name.into(), Some("{}".into()))].into(), ..Work::default() }
}

fn fetch_all(keeper: &mut Keeper) -> Done {
    keeper.perform(Work { fetch: [100_000; 3], ..Work::default() })
}

fn seconds(done: &Done, class: Class) -> Vec<i64> {
    done.messages
        .iter()
        .filter(|(_, message)| message.class == class)
        .map(|(_, message)| message.time.as_second())
        .collect()
}

#[test]
fn a_message_comes_back_as_it_was_until_it_is_delivered() {
    let folder = tempdir().unwrap();
    let mut keeper = open(&folder, ROOMY);
    keeper.perform(adding(Class::Reading, 1..=3));
    keeper.perform(noting("meter/intake"));
    drop(keeper);
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1, "one file");

    let (mut keeper, notes) = Keeper::open(folder.path(), ROOMY).unwrap();
    let done = fetch_all(&mut keeper);
    assert_eq!((notes["meter/intake"].as_str(), done.status.backlog), ("{}", 3));
    assert!(
        done.messages[0]
            .1
            .payload()
            .starts_with(r#"{"time":"1970-01-01T00:00:01.000Z","number":1,"text":"\"x"#)
    );
    let mut delivered = Marks::default();
    delivered.pass(done.messages[1].0);
    assert_eq!(keeper.perform(Work { delivered, ..Work::default() }).status.backlog, 1);
    drop(keeper);
    assert_eq!(seconds(&fetch_all(&mut open(&folder, ROOMY)), Class::Reading), [3]);
}

#[test]
fn at_the_limit_the_oldest_readings_go_first_and_are_counted() {
    let (folder, limit) = (tempdir().unwrap(), 128 << 10);
    let mut keeper = open(&folder, limit);
    keeper.perform(adding(Class::Event, 1..=20));
    for batch in 0..20 {
        keeper.perform(adding(Class::Reading, batch * 100..(batch + 1) * 100));
    }
    let done = fetch_all(&mut keeper);
    let kept = seconds(&done, Class::Reading);
    assert_eq!(seconds(&done, Class::Event).len(), 20);
    assert!(
        kept.len() > 200 && kept == (2000 - kept.len() as i64..2000).collect::<Vec<_>>(),
        "{kept:?}"
    );
    assert_eq!(
        (done.status.dropped_readings, done.status.backlog),
        (2000 - kept.len() as u64, 20 + kept.len() as u64)
    );
    assert!(done.status.bytes <= limit && done.status.dropped_events == 0);

    keeper.perform(adding(Class::Event, 21..=1000));
    let done = fetch_all(&mut keeper);
    assert!(seconds(&done, Class::Reading).is_empty() && done.status.dropped_events > 0);
}

#[test]
fn a_drained_file_gives_its_room_back() {
    let folder = tempdir().unwrap();
    let mut keeper = open(&folder, ROOMY);
    keeper.perform(adding(Class::Reading, 0..15_000));
    let mut delivered = Marks::default();
    fetch_all(&mut keeper).messages.iter().for_each(|(place, _)| delivered.pass(*place));
    keeper.perform(Work { delivered, ..Work::default() });
    drop(keeper);
    assert!(folder.path().join(FILE_NAME).metadata().unwrap().len() < 100_000);
}

#[test]
fn a_step_of_the_clock_corrects_this_runs_readings_and_events_only() {
    let folder = tempdir().unwrap();
    open(&folder, ROOMY).perform(adding(Class::Reading, [5000]));
    let mut keeper = open(&folder, ROOMY);
    for class in Class::ALL {
        keeper.perform(adding(class, [1]));
    }
    keeper.perform(Work {
        clock_step: Some(SignedDuration::from_secs(9000)),
        ..adding(Class::Reading, [9002])
    });
    let done = fetch_all(&mut keeper);
    assert_eq!(
        Class::ALL.map(|class| seconds(&done, class)),
        [vec![9001], vec![1], vec![5000, 9001, 9002]]
    );
}

#[test]
fn a_newer_format_is_refused_untouched() {
    let folder = tempdir().unwrap();
    drop(open(&folder, ROOMY));
    let path = folder.path().join(FILE_NAME);
    rusqlite::Connection::open(&path).unwrap().pragma_update(None, "user_version", 2).unwrap();
    let before = fs::read(&path).unwrap();
    let refusal = Keeper::open(folder.path(), ROOMY).err().unwrap();
    assert!(refusal.contains("format 2, from a newer meterd"), "{refusal}");
    assert!(fs::read(&path).unwrap() == before && fs::read_dir(&folder).unwrap().count() == 1);
}

#[test]
fn a_second_gateway_on_one_folder_is_refused() {
    let folder = tempdir().unwrap();
    let _first = open(&folder, ROOMY);
    assert!(Keeper::open(folder.path(), ROOMY).err().unwrap().contains("another meterd"));
}

#[test]
fn a_corrupt_file_is_set_aside_whenever_that_shows() {
    let damages: [fn(&mut Vec<u8>); 3] = [
        |file| file[..100].fill(b'x'),
        |file| file[40_000..].fill(0xFF),
        |file| file.truncate(20_000),
    ];
    for (damage, keeps_notes) in damages.into_iter().zip([false, true, true]) {
        let folder = tempdir().unwrap();
        open(&folder, ROOMY).perform(noting("meter/intake"));
        open(&folder, ROOMY).perform(adding(Class::Reading, 0..1000));
        let path = folder.path().join(FILE_NAME);
        let mut file = fs::read(&path).unwrap();
        damage(&mut file);
        fs::write(&path, &file).unwrap();

        let (mut keeper, notes) = Keeper::open(folder.path(), ROOMY).unwrap();
        assert_eq!(notes.contains_key("meter/intake"), keeps_notes);
        let done = keeper.perform(Work { fetch: [10; 3], ..adding(Class::Event, [7]) });
        assert!(done.lost_notes && done.status.error.is_none(), "{:?}", done.status);
        assert_eq!((seconds(&done, Class::Event), done.status.backlog), (vec![7], 1));
        assert!(fs::read(done.status.set_aside.unwrap()).unwrap() == file);
    }
}

#[test]
fn without_a_disk_messages_wait_in_memory_and_move_there_when_it_is_back() {
    let folder = tempdir().unwrap();
    let (obstacle, state_dir) = (folder.path().join("file"), folder.path().join("file/state"));
    fs::write(&obstacle, "").unwrap();
    let mut keeper = Keeper::open(&state_dir, ROOMY).unwrap().0;
    keeper.perform(noting("gateway"));
    let done = keeper.perform(Work { fetch: [10; 3], ..adding(Class::Event, 1..=2) });
    assert!(done.status.error.as_ref().unwrap().contains("cannot write"));
    assert_eq!(seconds(&done, Class::Event), [1, 2]);

    fs::remove_file(&obstacle).unwrap();
    let mut delivered = Marks::default();
    delivered.pass(done.messages[0].0);
    assert_eq!(keeper.perform(Work { delivered, ..Work::default() }).status.error, None);
    drop(keeper);
    let (mut keeper, notes) = Keeper::open(&state_dir, ROOMY).unwrap();
    assert!(notes.contains_key("gateway"));
    assert_eq!(seconds(&fetch_all(&mut keeper), Class::Event), [2]);
}

#[test]
fn memory_is_bounded_and_keeps_events_over_readings() {
    let mut spool = adding(Class::Event, [1]).messages;
    (0..30_000).for_each(|number| spool.push(message(Class::Reading, number)));
    let [events, _, readings] = spool.take_dropped();
    assert!(events == 0 && readings > 10_000 && spool.has(Class::Event));
    assert_eq!(spool.len() as u64 + readings, 30_001);
}
