//! The firmware version `Va.b.c.d`: kind of meter, network operator, radio module, release.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Version {
    numbers: [u8; 4],
    /// The manual leaves open whether "low byte first" applies.
    is_reversed: bool,
}

impl Version {
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let (numbers, is_reversed) = match *bytes {
            // Release 86 reads as a second V. The kind of meter is always 1.
            [d, c, b, a, b'V'] if d != b'V' || c != 1 => ([a, b, c, d], true),
            [b'V', a, b, c, d] => ([a, b, c, d], false),
            _ => return None,
        };
        Some(Self { numbers, is_reversed })
    }

    pub fn parse(text: &str) -> Option<Self> {
        let parts = text.strip_prefix(['V', 'v']).unwrap_or(text).split('.');
        let numbers: Vec<u8> = parts.map(|part| part.parse::<u8>().ok()).collect::<Option<_>>()?;
        Some(Self { numbers: numbers.try_into().ok()?, is_reversed: false })
    }

    /// In the order in which the meter sent `its_own`.
    pub fn encode_like(self, its_own: Self) -> [u8; 5] {
        let [a, b, c, d] = self.numbers;
        if its_own.is_reversed { [d, c, b, a, b'V'] } else { [b'V', a, b, c, d] }
    }

    pub fn network_operator(self) -> Option<&'static str> {
        named(self.numbers[1], &["China Telecom", "China Mobile", "China Unicom"])
    }

    pub fn radio_module(self) -> Option<&'static str> {
        named(self.numbers[2], &["HC32_BC28", "HC32_EC800"])
    }
}

fn named(number: u8, names: &[&'static str]) -> Option<&'static str> {
    names.get(usize::from(number.checked_sub(1)?)).copied()
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c, d] = self.numbers;
        write!(f, "V{a}.{b}.{c}.{d}")
    }
}
