//! A captured frame taken apart, for `meterd decode`.

use super::{END, HEAD_LEN, NoOutline, Outline, Sender, Service, service};
use crate::wire::{Explanation, Verdict};

pub fn explain(bytes: &[u8]) -> Explanation {
    explain_with(bytes, |_, _, _, _| ())
}

/// `describe` is given the data of a known service, and pushes as much of it as it understands.
pub fn explain_with(
    bytes: &[u8],
    describe: impl FnOnce(&Service, Sender, &[u8], &mut Explanation),
) -> Explanation {
    let outline = match Outline::of(bytes) {
        Ok(outline) => outline,
        Err(reason) => return without_outline(bytes, &reason),
    };
    let Outline { sender, control, start_at, data_at, data_len } = outline;
    let service = service::ALL.iter().find(|service| match sender {
        Sender::Host => service.control == control,
        Sender::Meter => control != service::DONE && service.answers.contains(&control),
    });
    let purpose = match service {
        Some(service) => service.purpose,
        None if control == service::DONE => "the test-bench command is done",
        None => "an unknown control",
    };
    let side = if sender == Sender::Host { "To the meter" } else { "From the meter" };
    let mut out = Explanation { summary: format!("{side}: {purpose}"), ..Default::default() };
    if start_at > 0 {
        out.push("wake-up", &bytes[..start_at], "Precedes the frame");
    }
    out.push("start", &bytes[start_at..=start_at], "Begins the frame");
    out.push("control", &[control], purpose);
    out.push("address", &sender.address(), side);
    if data_at > start_at + HEAD_LEN {
        out.push("length", &bytes[data_at - 1..data_at], format!("{data_len} bytes of data"));
    }
    let data_end = outline.checksum_at().min(bytes.len());
    if let Some(service) = service {
        describe(service, sender, &bytes[data_at..data_end], &mut out);
    }
    if let Some(rest @ [_, ..]) = bytes.get(out.len..data_end) {
        out.push("data", rest, "");
        out.unexplained.push(format!("The meaning of {} bytes of data is not known.", rest.len()));
    }
    let tail = bytes.get(data_end..outline.len()).and_then(<[u8]>::split_last);
    let Some(((end, sum), expected)) = tail.zip(outline.expected_checksum(bytes)) else {
        let missing = outline.len() - bytes.len();
        out.unexplained.push(format!("The frame breaks off: {missing} bytes are missing."));
        out.len = bytes.len();
        return out;
    };
    out.push("checksum", sum, "The sum from the control to the last byte of data");
    out.checksum = Verdict::of(sum, &expected);
    out.push("end", &[*end], "Ends the frame");
    if *end != END {
        out.unexplained.push(format!("The frame ends with {end:02X} instead of {END:02X}."));
    }
    out
}

fn without_outline(bytes: &[u8], reason: &NoOutline) -> Explanation {
    let (summary, why) = match reason {
        NoOutline::TooShort(missing) => {
            ("The beginning of a frame", format!("At least {missing} bytes are missing."))
        }
        NoOutline::NoFrame => (
            "No frame of the infrared meter",
            "A frame begins with 68, a control, and 22 22 22 11 11 11 or 11 11 11 22 22 22.".into(),
        ),
    };
    let next_frame = (1..bytes.len()).find(|at| Outline::of(&bytes[*at..]).is_ok());
    let mut out =
        Explanation { summary: summary.into(), unexplained: vec![why], ..Default::default() };
    out.push("unknown", &bytes[..next_frame.unwrap_or(bytes.len())], "");
    out
}
