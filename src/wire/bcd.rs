//! Packed decimal digits, high digits first. Reverse the bytes for the other order.

/// `None` for a nibble above 9, or for more than fits.
pub fn decode(bytes: &[u8]) -> Option<u64> {
    bytes.iter().flat_map(|byte| [byte >> 4, byte & 0x0F]).try_fold(0_u64, |number, digit| {
        number.checked_mul(10)?.checked_add((digit <= 9).then_some(digit)?.into())
    })
}

/// The lowest 2 × `N` digits of `number`.
pub fn encode<const N: usize>(mut number: u64) -> [u8; N] {
    let mut bytes = [0; N];
    for byte in bytes.iter_mut().rev() {
        *byte = (number / 10 % 10 * 16 + number % 10) as u8;
        number /= 100;
    }
    bytes
}

#[cfg(test)]
mod tests {
    #[test]
    fn digits_go_both_ways_and_letters_are_refused() {
        assert_eq!(super::encode(1_234_567), [0x01, 0x23, 0x45, 0x67]);
        assert_eq!(super::decode(&[0x01, 0x23, 0x45, 0x67]), Some(1_234_567));
        assert_eq!(super::decode(&[0x1A]), None);
        assert_eq!(super::decode(&[0x99; 11]), None);
    }
}
