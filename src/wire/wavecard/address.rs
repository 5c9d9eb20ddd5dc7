//! A radio address, in the two forms that labels show.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Address(pub [u8; Self::LEN]);

impl Address {
    pub const LEN: usize = 6;

    /// `011604301D7C`, or the serial number `00278-04-03153276`, with or without its dashes and
    /// the check digits that follow it on a label.
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.replace([' ', ':'], "");
        let mut bytes = [0; Self::LEN];
        if hex::decode_to_slice(&text, &mut bytes).is_ok() {
            return Some(Self(bytes));
        }
        let digits = text.replace('-', "");
        let is_grouped = text.split('-').map(str::len).take(2).eq([5, 2]) || digits == text;
        let is_decimal = digits.bytes().all(|digit| digit.is_ascii_digit());
        if !is_grouped || !is_decimal || !(15..=20).contains(&digits.len()) {
            return None;
        }
        let [a, b] = digits[..5].parse::<u16>().ok()?.to_be_bytes();
        let [0, d, e, f] = digits[7..15].parse::<u32>().ok()?.to_be_bytes() else { return None };
        Some(Self([a, b, digits[5..7].parse().ok()?, d, e, f]))
    }

    pub fn serial_number(self) -> String {
        let [a, b, c, d, e, f] = self.0;
        format!("{:05}-{c:02}-{:08}", u16::from_be_bytes([a, b]), u32::from_be_bytes([0, d, e, f]))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode_upper(self.0))
    }
}
