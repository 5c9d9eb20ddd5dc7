use proptest::prelude::*;

use super::service::*;
use super::*;
use crate::wire::{Verdict, literal};

fn from_meter(control: u8, data: &[u8]) -> Vec<u8> {
    Frame { sender: Sender::Meter, control, data }.encode(EmptyForm::Bare)
}

#[test]
fn requests_are_as_the_manual_prints_them() {
    for (service, data, printed) in [
        (SET_HARDWARE, "02 01 00 00 00", "FE FE 68 00 22 22 22 11 11 11 05 02 01 00 00 00 A1 16"),
        (REPORT_NOW, "", "FE FE 68 01 22 22 22 11 11 11 9A 16"),
        (STATUS, "", "FE FE 68 2A 22 22 22 11 11 11 C3 16"),
        (ENTER_TEST_MODE, "", "FE FE 68 30 22 22 22 11 11 11 C9 16"),
        (CLEAR_DATA, "", "FE FE 68 3C 22 22 22 11 11 11 D5 16"),
        (SET_PATHS, "02 00", "FE FE 68 3D 22 22 22 11 11 11 02 02 00 DA 16"),
    ] {
        assert_eq!(service.request(&literal(data), EmptyForm::Bare), literal(printed));
    }
    let with_length = literal("FE FE 68 2A 22 22 22 11 11 11 00 C3 16");
    assert_eq!(STATUS.request(&[], EmptyForm::WithLength), with_length);
}

#[test]
fn an_empty_answer_is_taken_in_both_forms_after_any_number_of_wake_up_bytes() {
    for printed in [
        "FE FE 68 40 11 11 11 22 22 22 D9 16",
        "68 40 11 11 11 22 22 22 D9 16",
        "FE FE FE FE FE 68 40 11 11 11 22 22 22 00 D9 16",
    ] {
        let bytes = literal(printed);
        assert_eq!(CLEAR_DATA.probe(&bytes), Probe::Whole { answer: vec![], len: bytes.len() });
    }
}

#[test]
fn an_echo_and_another_answer_are_not_the_answer() {
    let echo = literal("FE FE 68 01 22 22 22 11 11 11 9A 16");
    assert_eq!(REPORT_NOW.probe(&echo), Probe::Foreign { len: 12 });
    assert_eq!(REPORT_NOW.probe(&from_meter(DONE, &[])), Probe::Foreign { len: 12 });
    assert_eq!(REPORT_NOW.probe(&literal("FE FE 68 01 22 22 22 11 11 11 9B 16")), Probe::Noise);
}

#[test]
fn long_frames_have_a_code_for_their_length() {
    for (service, control, code, len) in [
        (HOURLY_LOG, 0x25, 0xF4, 244),
        (DAILY_LOG, 0x23, 0xF1, 360),
        (FIVE_MINUTE_LOG, 0x27, 0xF2, 384),
        (EVENT_LOG, 0x28, 0xF3, 390),
        (EVENT_LOG, 0x29, 0xF3, 390),
        (COMPENSATION, 0x69, 0xF0, 502),
        (COMPENSATION, 0x6A, 0xF0, 502),
    ] {
        let answer = vec![0x16; len];
        let bytes = from_meter(control, &answer);
        assert_eq!(bytes[10], code);
        assert_eq!(service.probe(&bytes[..20]), Probe::Partial { missing: bytes.len() - 20 });
        assert_eq!(service.probe(&bytes), Probe::Whole { answer, len: bytes.len() });
    }
    assert_eq!(UPLOAD_PACKET.request(&[0; 516], EmptyForm::Bare)[10], 0xFF);
    assert!(matches!(STATUS.probe(&from_meter(0x2A, &[0; 0xF1])), Probe::Whole { len: 254, .. }));
}

#[test]
fn the_compensation_table_has_a_sum_of_two_bytes() {
    let request = SET_COMPENSATION.request(&[1; 502], EmptyForm::Bare);
    assert_eq!(request[request.len() - 4..], literal("01 E8 03 16"));
    let mut answer = from_meter(0x6A, &[1; 502]);
    answer[514] ^= 1;
    assert_eq!(COMPENSATION.probe(&answer), Probe::Damaged("its checksum is wrong"));
}

#[test]
fn a_short_status_or_one_with_a_flipped_bit_is_no_answer() {
    let short = from_meter(0x2A, &[0; 116]);
    assert_eq!(STATUS.probe(&short), Probe::Damaged("it has the wrong length"));
    let sound = from_meter(0x2A, &[7; 125]);
    for bit in 0..8 * sound.len() {
        let mut bytes = sound.clone();
        bytes[bit / 8] ^= 1 << (bit % 8);
        assert!(!matches!(STATUS.probe(&bytes), Probe::Whole { .. }), "bit {bit}");
    }
}

#[test]
fn the_firmware_crc_gives_the_check_values_of_its_variants() {
    let of = |start| firmware_crc(b"123456789", start);
    assert_eq!([of(0), of(0xFFFF), of(0x1D0F)], [0x31C3, 0x29B1, 0xE5CC]);
}

#[test]
fn an_explanation_names_a_wrong_sum_and_what_is_missing() {
    let wrong = explain(&literal("FE FE 68 3D 22 22 22 11 11 11 02 02 00 DB 16 FE"));
    assert_eq!(wrong.summary, "To the meter: set the number of acoustic paths");
    assert_eq!((wrong.len, wrong.checksum), (15, Verdict::Wrong { expected: vec![0xDA] }));
    let cut = explain(&literal("68 52 11 11 11 22 22 22 07 01 02"));
    assert!(cut.unexplained.contains(&"The frame breaks off: 7 bytes are missing.".into()));
    assert_eq!(explain(&literal("00 FF FE 68 40 11 11 11 22 22 22 D9 16")).len, 2);
}

proptest! {
    #![proptest_config(crate::seeded::cases(256))]

    #[test]
    fn no_bytes_make_a_decoder_panic(
        control in 0..0x70_u8,
        tail in prop::collection::vec(any::<u8>(), 0..300),
        from in 0..4_usize,
    ) {
        let bytes = [&from_meter(control, &[])[from..10], &tail].concat();
        for bytes in [&bytes[..], &bytes[..bytes.len().min(11)], &bytes[..5]] {
            probe_upload(bytes);
            ALL.iter().for_each(|service| drop(service.probe(bytes)));
            prop_assert!((1..=bytes.len()).contains(&explain(bytes).len));
        }
    }
}
