use jiff::civil::date as day;
use proptest::prelude::*;

use super::*;
use crate::wire::{Verdict, literal};

const REQUEST: &str = "FF 02 0B 20 43 06 01 00 00 02 01 D2 41 03";
const ROUTE: &str = "FF 02 0C 40 07 01 02 16 06 30 4F 7A C4 6F 03";

#[test]
fn printed_frames_go_both_ways() {
    let module = Address::parse("430601000002").unwrap();
    for (printed, frame) in [
        (REQUEST, Frame::addressed(Code::ASK, module, &[0x01])),
        ("FF 02 04 06 56 02 03", Frame::new(Code::ACK, [])),
        (ROUTE, Frame::new(Code::WRITE_PARAMETER, literal("07 01 021606304F7A"))),
        ("FF 02 05 41 00 03 66 03", Frame::new(Code::PARAMETER_WRITTEN, [0])),
    ] {
        assert_eq!(frame.encode(), literal(printed));
        assert_eq!(Frame::decode(&literal(printed)), Some(frame));
        let explanation = explain(&literal(printed));
        assert_eq!((explanation.checksum, explanation.unexplained), (Verdict::Good, vec![]));
    }
}

#[test]
fn a_host_tells_the_cards_frames_from_all_else() {
    let probed = |text| probe_from_card(&literal(text));
    assert_eq!(probed(REQUEST), Probe::Foreign { len: 14 });
    assert_eq!(probed("FF"), Probe::Partial { missing: 6 });
    assert_eq!(probed("FF 02 05 41 00 03"), Probe::Partial { missing: 2 });
    assert_eq!(probed("FF FF 02"), Probe::Noise);
    let corrupt = Probe::Whole { answer: Err(Corrupt(Code::PARAMETER_WRITTEN)), len: 8 };
    assert_eq!(probed("FF 02 05 41 01 03 66 03"), corrupt);
    for damaged in ["FF 02 04 06 56 03 03", "FF 02 04 06 56 02 00", "FF 02 03 00 00 03"] {
        assert!(matches!(probed(damaged), Probe::Damaged(_)), "{damaged}");
    }
}

#[test]
fn a_relayed_payload_follows_its_route() {
    let relayed = Frame::new(Code::RECEIVED_RELAYED, literal("011604301D7C 01 021606304F7A 93 00"));
    let (sender, payload) = relayed.received().unwrap();
    assert_eq!((sender.to_string().as_str(), payload), ("011604301D7C", &[0x93, 0][..]));
    assert_eq!(Frame::new(Code::RECEIVED_RELAYED, literal("011604301D7C 02 93")).received(), None);
}

#[test]
fn both_forms_of_a_label_give_the_same_address() {
    let address = Address([0x01, 0x16, 0x04, 0x30, 0x1D, 0x7C]);
    assert_eq!(address.serial_number(), "00278-04-03153276");
    for label in ["011604301d7c", "00278-04-03153276", "002780403153276", "00278-04-03153276-42"] {
        assert_eq!(Address::parse(label), Some(address), "{label}");
    }
    for wrong in [
        "",
        "011604301D7",
        "00278-04-31532",
        "65536-04-03153276",
        "00278-04-16777216",
        "0278-004-03153276",
        "00278-04-0315327é",
    ] {
        assert_eq!(Address::parse(wrong), None, "{wrong}");
    }
}

#[test]
fn dates_are_binary_and_unused_slots_are_none() {
    let printed = literal("14 06 09 06 02 04");
    assert_eq!(date::decode(&printed), Some(day(2009, 6, 20).at(2, 4, 0, 0)));
    assert_eq!(date::encode(day(2009, 6, 20).at(2, 4, 59, 0)), printed[..]);
    assert_eq!((date::decode(&[0; 6]), date::decode(&[0xFF; 6])), (None, None));
}

#[test]
fn a_wrong_checksum_and_a_missing_end_are_named() {
    let wrong = explain(&literal("FF 02 04 06 56 03 03"));
    assert_eq!(wrong.checksum, Verdict::Wrong { expected: vec![0x56, 0x02] });
    assert_eq!(explain(&literal(REQUEST)[..12]).unexplained, ["The frame lacks 2 bytes."]);
}

proptest! {
    #![proptest_config(crate::seeded::cases(256))]

    #[test]
    fn any_frame_cut_anywhere_is_explained_byte_for_byte(
        code in prop::sample::select(&[0, 0x20, 0x21, 0x30, 0x31, 0x35, 0x40, 0x51, 0x68, 0xA1][..]),
        data in prop::collection::vec(prop_oneof![0..8_u8, any::<u8>()], 0..24),
        (skipped, cut) in (0..2_usize, 0..8_usize),
    ) {
        let frame = Frame::new(Code(code), data);
        frame.received();
        let encoded = frame.encode();
        let bytes = &encoded[skipped..(encoded.len() - cut).max(2)];
        prop_assert_eq!(Frame::decode(bytes).is_some(), bytes == encoded);
        let explanation = explain(bytes);
        let shown: Vec<u8> = explanation.fields.into_iter().flat_map(|field| field.bytes).collect();
        prop_assert!(explanation.len > 0);
        prop_assert_eq!(&shown[..], &bytes[..explanation.len]);
    }
}
