//! The infrared water meter's frames: `FE FE 68 C A0..A5 L DATA CS 16`.

mod explain;
pub mod service;
#[cfg(test)]
mod tests;

pub use explain::{explain, explain_with};
pub use service::Service;

use super::Probe;

const WAKE_UP: u8 = 0xFE;
const START: u8 = 0x68;
const END: u8 = 0x16;
/// Start, control and address.
const HEAD_LEN: usize = 8;

/// Of the firmware, each packet carries this much.
pub const PACKET_LEN: usize = 512;

/// Data too long for the length byte: the control, what stands in that byte, the true length.
const LONG_FRAMES: [(u8, u8, usize); 7] = [
    (0x03, 0xFF, 516),
    (0x23, 0xF1, 360),
    (0x27, 0xF2, 384),
    (0x28, 0xF3, 390),
    (0x29, 0xF3, 390),
    (0x69, 0xF0, 502),
    (0x6A, 0xF0, 502),
];

/// The address says no more than this, and is all that tells an echo from an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sender {
    Host,
    Meter,
}

impl Sender {
    const fn address(self) -> [u8; 6] {
        match self {
            Self::Host => [0x22, 0x22, 0x22, 0x11, 0x11, 0x11],
            Self::Meter => [0x11, 0x11, 0x11, 0x22, 0x22, 0x22],
        }
    }
}

/// How a frame without data is written. The manual has it both ways.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum EmptyForm {
    /// No length byte, as in the examples.
    #[default]
    Bare,
    /// A length of 0, as in the table of the frame.
    WithLength,
}

impl EmptyForm {
    pub fn other(self) -> Self {
        if self == Self::Bare { Self::WithLength } else { Self::Bare }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Frame<'a> {
    pub sender: Sender,
    pub control: u8,
    pub data: &'a [u8],
}

impl<'a> Frame<'a> {
    /// The data has at most 255 bytes, or the length of its control's long frame.
    pub fn encode(&self, form: EmptyForm) -> Vec<u8> {
        let mut body = vec![self.control];
        body.extend(self.sender.address());
        if !self.data.is_empty() || form == EmptyForm::WithLength {
            let long = LONG_FRAMES.iter().find(|l| (l.0, l.2) == (self.control, self.data.len()));
            body.push(long.map_or(self.data.len() as u8, |(_, code, _)| *code));
        }
        body.extend(self.data);
        [&[WAKE_UP, WAKE_UP, START][..], &body, &checksum(&body, self.data.len()), &[END]].concat()
    }

    /// The sound frame that `bytes` begin with, from either side.
    pub fn decode(bytes: &'a [u8]) -> Option<Self> {
        Outline::of(bytes).ok()?.frame(bytes).ok()
    }
}

/// Only the compensation table, of 502 bytes, has a sum of two bytes.
fn checksum_len(data_len: usize) -> usize {
    if data_len == 502 { 2 } else { 1 }
}

fn checksum(body: &[u8], data_len: usize) -> Vec<u8> {
    let sum = body.iter().fold(0_u16, |sum, byte| sum.wrapping_add((*byte).into()));
    sum.to_le_bytes()[..checksum_len(data_len)].to_vec()
}

/// Where a frame's parts lie, as far as its first bytes tell.
struct Outline {
    sender: Sender,
    control: u8,
    /// After the wake-up bytes.
    start_at: usize,
    data_at: usize,
    data_len: usize,
}

enum NoOutline {
    /// The shortest frame has this many more bytes.
    TooShort(usize),
    NoFrame,
}

impl Outline {
    fn of(bytes: &[u8]) -> Result<Self, NoOutline> {
        let start_at = bytes.iter().take_while(|byte| **byte == WAKE_UP).count();
        let frame = &bytes[start_at..];
        let address = frame.get(2..frame.len().min(HEAD_LEN)).unwrap_or_default();
        let sender = [Sender::Meter, Sender::Host]
            .into_iter()
            .find(|sender| sender.address().starts_with(address))
            .filter(|_| frame.first().is_none_or(|first| *first == START))
            .ok_or(NoOutline::NoFrame)?;
        let Some(&[_, control, .., length, next]) = frame.first_chunk::<{ HEAD_LEN + 2 }>() else {
            return Err(NoOutline::TooShort(HEAD_LEN + 2 - frame.len()));
        };
        // In the manual, no data has a length that equals the checksum of its bare frame.
        let is_bare = checksum(&frame[1..HEAD_LEN], 0) == [length] && next == END;
        let long = LONG_FRAMES.iter().find(|long| (long.0, long.1) == (control, length));
        let data_len = if is_bare { 0 } else { long.map_or(length.into(), |(_, _, len)| *len) };
        let data_at = start_at + HEAD_LEN + usize::from(!is_bare);
        Ok(Self { sender, control, start_at, data_at, data_len })
    }

    fn checksum_at(&self) -> usize {
        self.data_at + self.data_len
    }

    fn len(&self) -> usize {
        self.checksum_at() + checksum_len(self.data_len) + 1
    }

    fn expected_checksum(&self, bytes: &[u8]) -> Option<Vec<u8>> {
        Some(checksum(bytes.get(self.start_at + 1..self.checksum_at())?, self.data_len))
    }

    fn frame<'a>(&self, bytes: &'a [u8]) -> Result<Frame<'a>, &'static str> {
        match bytes.get(self.checksum_at()..self.len()) {
            Some([sum @ .., END]) if self.expected_checksum(bytes).as_deref() == Some(sum) => {
                let data = &bytes[self.data_at..self.checksum_at()];
                Ok(Frame { sender: self.sender, control: self.control, data })
            }
            Some([.., END]) => Err("its checksum is wrong"),
            _ => Err("it does not end where its length says"),
        }
    }
}

impl Service {
    pub fn request(&self, data: &[u8], form: EmptyForm) -> Vec<u8> {
        Frame { sender: Sender::Host, control: self.control, data }.encode(form)
    }

    /// Finds the data of this service's answer.
    pub fn probe(&self, bytes: &[u8]) -> Probe<Vec<u8>> {
        let outline = match Outline::of(bytes) {
            Ok(outline) => outline,
            Err(NoOutline::TooShort(missing)) => return Probe::Partial { missing },
            Err(NoOutline::NoFrame) => return Probe::Noise,
        };
        let is_ours = outline.sender == Sender::Meter && self.answers.contains(&outline.control);
        let len = outline.len();
        if is_ours && !self.answer_len.contains(&outline.data_len) {
            return Probe::Damaged("it has the wrong length");
        }
        match outline.frame(bytes) {
            Ok(frame) if is_ours => Probe::Whole { answer: frame.data.to_vec(), len },
            Ok(_) => Probe::Foreign { len },
            // Waiting for the end of a damaged echo would swallow the answer behind it.
            Err(_) if outline.sender == Sender::Host => Probe::Noise,
            Err(_) if bytes.len() < len => Probe::Partial { missing: len - bytes.len() },
            Err(reason) => Probe::Damaged(reason),
        }
    }
}

/// What a meter sends during a firmware upload, which it leads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum UploadStep {
    /// Packets count from 1.
    Wants {
        packet: u16,
    },
    Ended {
        outcome: u8,
    },
}

pub fn probe_upload(bytes: &[u8]) -> Probe<UploadStep> {
    match service::UPLOAD_PACKET.probe(bytes) {
        Probe::Foreign { len } => match service::UPLOAD_END.probe(bytes) {
            Probe::Whole { answer, len } => {
                Probe::Whole { answer: UploadStep::Ended { outcome: answer[0] }, len }
            }
            _ => Probe::Foreign { len },
        },
        Probe::Whole { answer, len } => {
            let packet = u16::from_le_bytes([answer[12], answer[13]]);
            Probe::Whole { answer: UploadStep::Wants { packet }, len }
        }
        Probe::Partial { missing } => Probe::Partial { missing },
        Probe::Damaged(reason) => Probe::Damaged(reason),
        Probe::Noise => Probe::Noise,
    }
}

/// The manual gives the polynomial, 0x1021, but no start value.
pub fn firmware_crc(image: &[u8], start: u16) -> u16 {
    const CCITT: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_XMODEM);
    let mut digest = CCITT.digest_with_initial(start);
    digest.update(image);
    digest.finalize()
}
