//! Dates on the radio, in binary: day, month, year less 2000, weekday, hour, minute.

use jiff::civil::DateTime;

pub const LEN: usize = 6;

/// `None` for what is no date, such as an unused slot. The weekday is not checked.
pub fn decode(bytes: &[u8]) -> Option<DateTime> {
    let &[day, month, year @ 0..=99, _, hour, minute] = bytes else { return None };
    let [day, month, hour, minute] = [day, month, hour, minute].map(u8::cast_signed);
    DateTime::new(2000 + i16::from(year), month, day, hour, minute, 0, 0).ok()
}

/// For the years 2000 to 2099. Seconds are dropped.
pub fn encode(time: DateTime) -> [u8; LEN] {
    let (year, weekday) = (time.year().rem_euclid(100) as i8, time.weekday());
    [time.day(), time.month(), year, weekday.to_sunday_zero_offset(), time.hour(), time.minute()]
        .map(i8::cast_unsigned)
}
