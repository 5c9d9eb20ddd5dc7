use jiff::civil::date;
use proptest::prelude::*;

use super::*;
use crate::wire::{Verdict, literal};

/// The figures of the manual's example.
const EXTENDED: &str = "26 07 50 00000090 00000065 78563412 12345680 03 00001234 00 6E";

#[test]
fn requests_are_as_in_the_manual() {
    assert_eq!(request(0x86, Command::SetStorageTime, &[0x12, 0x15]), literal("2A 86 4C 12 15"));
    let time = date(2026, 3, 1).at(8, 15, 2, 0);
    let frame = set_clock_request(time);
    assert_eq!(frame, literal("2A AA 4D 02 15 08 01 03 26"));
    assert_eq!(parse_request(&frame).and_then(|(_, _, data)| clock_time(data)), Some(time));
}

#[test]
fn the_manuals_figures_are_found_once_all_are_there() {
    let frame = literal(EXTENDED);
    for end in 1..frame.len() {
        let missing = frame.len() - end;
        assert_eq!(probe(7, Command::ReadExtended, &frame[..end]), Probe::Partial { missing });
    }
    let Probe::Whole { answer, len: 26 } = probe(7, Command::ReadExtended, &frame) else {
        panic!()
    };
    let wanted = Figures {
        is_extended: true,
        velocity_mm_s: Some(90),
        flow_l_h: Some(65),
        forward_count: Some(78_563_412),
        reverse_count: Some(12_345_680),
        places: Some(3),
        operating_hours: Some(1234),
        diagnosis: 0,
    };
    assert_eq!(figures(&answer), Some(wanted));
}

#[test]
fn address_command_and_checksum_must_all_be_right() {
    let mut frame = literal(EXTENDED);
    assert_eq!(probe(8, Command::ReadExtended, &frame), Probe::Foreign { len: 26 });
    assert_eq!(probe(7, Command::Read, &frame), Probe::Foreign { len: 26 });
    frame[9] ^= 1;
    assert!(matches!(probe(7, Command::ReadExtended, &frame), Probe::Damaged(_)));
    let changed = probe(7, Command::SetAddress, &literal("26 07 4B 09"));
    assert_eq!(changed, Probe::Whole { answer: vec![9], len: 4 });
}

#[test]
fn each_field_is_explained() {
    let explanation = explain(&literal(EXTENDED));
    let meanings: Vec<_> = explanation.fields[3..9].iter().map(|f| f.meaning.as_str()).collect();
    let totals = ["78563.412 m³", "12345.680 m³", "totals count 0.001 m³"];
    assert_eq!(meanings, [&["0.090 m/s", "0.065 m³/h"][..], &totals, &["1234 h"]].concat());
    assert_eq!((explanation.checksum, explanation.len), (Verdict::Good, 26));
    assert_eq!(explain(&literal("2A 07 4A 26")).len, 3);
    assert_eq!(explain(&literal("26 07 4A 00")).unexplained, ["The data should be 13 bytes long."]);
}

proptest! {
    #![proptest_config(crate::seeded::cases(256))]

    #[test]
    fn no_input_panics(
        start in prop::sample::select(vec![0x26_u8, 0x2A, 0x00]),
        code in 0x48_u8..=0x51,
        data in prop::collection::vec(any::<u8>(), 0..30),
    ) {
        let frame = [&[start, 7, code], &data[..]].concat();
        let _ = (probe(7, Command::ReadExtended, &frame), parse_request(&frame), figures(&data));
        prop_assert!((1..=frame.len()).contains(&explain(&frame).len));
    }
}
