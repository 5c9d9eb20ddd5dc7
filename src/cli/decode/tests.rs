use proptest::prelude::*;

use super::*;
use crate::wire::{hex_text, literal};

const QUESTION: &str = "01 03 00 04 00 02 85 CA";
const ANSWER: &str = "01 03 04 06 51 3F 9E 3B 32";

fn decode(protocol: &str, text: &str) -> Vec<Frame> {
    Reader::new(protocol, None).unwrap().frames(text).unwrap()
}

fn checksums(protocol: &str, text: &str) -> Vec<Verdict> {
    decode(protocol, text).into_iter().map(|frame| frame.explanation.checksum).collect()
}

#[test]
fn every_protocol_of_every_model_has_a_decoder() {
    for protocol in BUILT_IN.iter().flat_map(|model| model.about().protocols) {
        assert!(DECODERS.iter().any(|known| known.protocol == protocol.name), "{}", protocol.name);
    }
}

#[test]
fn hex_is_taken_as_people_paste_it() {
    for text in [
        QUESTION,
        "01030004000285ca",
        "0x01, 0x03, 0x0, 0x4, 0x00, 0x02, 0x85, 0xCA,",
        "01h 03H 0004h 0002h 85h 0CAh",
        "01 03 00\r\n04 00\t02\u{A0}85 CA\n\n",
        "01030\n004000285CA",
        "[01][03][00][04][00][02][85][CA]",
        "01:03:00:04:00:02:85:ca",
        "01-03-00-04-00-02-85-CA",
        r"\x01\x03\x00\x04\x00\x02\x85\xca",
    ] {
        let Ok(Capture::Lines(lines)) = capture::parse(text, Spelling::Binary) else {
            panic!("{text:?} is refused");
        };
        assert_eq!(lines.concat(), literal(QUESTION), "{text:?}");
    }
}

#[test]
fn what_is_not_hex_is_named() {
    for (text, cause) in [("01 O3", "\"O3\" is not hex"), ("01030", "is odd"), (" ", "nothing")] {
        let outcome = Reader::new("modbus-rtu", None).unwrap().frames(text);
        assert!(matches!(outcome, Err(Failure::Usage(why)) if why.contains(cause)), "{text}");
    }
}

#[test]
fn text_protocols_are_taken_as_text_or_as_hex() {
    let ascii = hex_text(b":01030000000AF2\r\n");
    for text in [
        ":01030000000AF2",
        r":01030000000AF2\r\n",
        ": 01 03 0000 000A F2",
        "01030000000AF2",
        &ascii,
    ] {
        assert_eq!(checksums("modbus-ascii", text), [Verdict::Good], "{text}");
    }
    for text in
        ["+1234567E+0m3 !F7", "+1234567E+0m3 !F7<CR><LF>", &hex_text(b"+1234567E+0m3 !F7\r\n")]
    {
        assert_eq!(checksums("fuji", text), [Verdict::Good], "{text}");
    }
}

#[test]
fn a_trace_gives_each_frame_with_its_direction() {
    let trace = format!(
        "0.004 > {QUESTION}\n0.012   echo: {QUESTION}\n1.012   noise: 01 03 04 06 51 3F 9E 3B 33\n\
         1.012   garbled answer: its checksum is wrong\n2.012 > {QUESTION}\n2.020   noise: 00\n\
         2.040 < {ANSWER}\nflow_m3h  12.500 m³/h"
    );
    let frames = decode("modbus-rtu", &trace);
    let origins: Vec<_> = frames.iter().filter_map(|frame| frame.origin.as_deref()).collect();
    assert_eq!(
        origins,
        ["sent at 0.004 s", "noise at 1.012 s", "sent at 2.012 s", "received at 2.040 s"]
    );
    let outcome = verdict(&frames);
    assert!(matches!(outcome, Err(Failure::Failed(why)) if why.starts_with("frame 2 has a wrong")));
}

#[test]
fn a_frame_that_broke_off_does_not_spoil_the_next_line() {
    let good = || [Verdict::Good, Verdict::Good];
    assert_eq!(checksums("modbus-rtu", &format!("{QUESTION} {ANSWER}")), good());
    assert_eq!(checksums("modbus-rtu", &format!("01 03 04 06\n{QUESTION}\n{ANSWER}"))[1..], good());
}

#[test]
fn a_wrong_checksum_is_shown_with_all_fields() {
    let frames = decode("modbus-rtu", "01 83 02 C0 F2");
    insta::assert_snapshot!(render::text(&frames), @r"
    Refusal by meter 1: the meter lacks this register
      address    01     meter 1
      function   83     3: read holding registers, refused
      exception  02     2: the meter lacks this register
      CRC        C0 F2  low byte first
    Checksum: WRONG, expected C0 F1
    ");
    let json: serde_json::Value = render::json(&frames, false).parse().unwrap();
    assert_eq!((&json["checksum"], &json["expected_checksum"]), (&"wrong".into(), &"C0 F1".into()));
    assert!(verdict(&frames).is_err());
}

#[test]
fn an_mbus_answer_is_a_flat_reading_unless_it_is_damaged() {
    let body = literal("08 05 72 78 56 34 21 88 11 02 07 01 00 00 00 04 13 39 30 00 00");
    let answer = |sum: u8| format!("10 7B 05 80 16 68 15 15 68 {} {sum:02X} 16", hex_text(&body));
    let json = render::json(&decode("mbus", &answer(wire::byte_sum(&body))), true);
    assert_eq!(json.parse::<serde_json::Value>().unwrap()["volume_forward_m3"], 12.345);
    assert!(decode("mbus", &answer(0)).iter().all(|frame| frame.reading.is_none()));
}

#[test]
fn an_mbus_answer_without_a_reading_is_a_failure_and_a_request_is_none() {
    let header = "78 56 34 21 88 11 02 07 01 00";
    for (payload, gives_reading) in [
        (format!("72 {header} 00 00 01 13 01"), true),
        (format!("72 {header} 10 05 {}", "01 13 01 2F ".repeat(4)), false),
        (format!("73 {header} 00 00 00 00 00 00"), false),
    ] {
        let body = literal(&format!("08 05 {payload}"));
        let (len, sum) = (body.len(), wire::byte_sum(&body));
        let text =
            format!("E5 10 7B 05 80 16 68 {len:02X} {len:02X} 68 {} {sum:02X} 16", hex_text(&body));
        assert_eq!(all_give_readings(&decode("mbus", &text)).is_ok(), gives_reading, "{payload}");
    }
}

proptest! {
    #![proptest_config(crate::seeded::cases(256))]

    #[test]
    fn no_input_causes_a_panic(text in r"(0\.123 [<> ] )?([0-9A-Fa-fhx: \n]{0,60}|\PC{0,20})") {
        for decoder in DECODERS {
            if let Ok(frames) = Reader::new(decoder.protocol, None).unwrap().frames(&text) {
                prop_assert!(!render::text(&frames).is_empty());
                prop_assert!(!render::json(&frames, false).is_empty());
            }
        }
    }
}

#[test]
fn the_words_of_a_trace_do_not_steer_the_terminal() {
    for trace in [format!("0.004 \x1b[2J: {ANSWER}"), format!("0.\x1b[H < {ANSWER}")] {
        let text = render::text(&decode("modbus-rtu", &trace));
        assert!(text.contains("\u{FFFD}[") && !text.contains('\x1b'), "{text:?}");
    }
}
