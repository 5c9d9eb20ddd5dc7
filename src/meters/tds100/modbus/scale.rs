//! What one count of a totaliser is worth: the units and multipliers of REG 1438 to 1441.

use rust_decimal::{Decimal, dec};

use super::words::{from_word, long, real4, regs, word};
use crate::meters::modbus::{Extent, Registers};
use crate::model::{Conversion, Key, Number, Unit, Value};

/// Unit, then multiplier.
pub const VOLUME_SCALE: Extent = regs(1438, 2);
/// Multiplier, then unit.
pub const HEAT_SCALE: Extent = regs(1440, 2);
pub const BOTH_SCALES: Extent = regs(1438, 4);

/// The manual does not define its eighth unit, the "imperial barrel".
const VOLUME_UNITS: [&str; 7] = ["m3", "L", "gal", "igl", "mgl", "cf", "ob"];
/// 36 imperial gallons. No total is computed from it: it only lets the counter guard recognise
/// a change to or from that unit.
const ROUGH_BARREL_M3: Decimal = dec!(0.16365924);
const HEAT_UNITS: [&str; 4] = ["GJ", "kcal", "kWh", "BTU"];
/// The whole part has eight digits.
const COUNTS_ON_THE_DIAL: Decimal = dec!(100_000_000);
/// The fraction is a float, which has no more digits than this.
const FRACTION_DIGITS: u32 = 8;

/// A dial is `None` where the meter refuses its registers, or names what we do not know.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scale {
    pub volume: Option<Dial>,
    pub heat: Option<Dial>,
    /// Roughly what a count is worth, in m³, while the unit is the imperial barrel.
    pub barrel_count_m3: Option<Decimal>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Dial {
    pub unit: &'static str,
    pub multiplier: Decimal,
    conversion: Conversion,
}

impl Scale {
    /// 1 m³ and 1 GJ.
    pub fn factory() -> Self {
        Self {
            volume: Dial::new(&VOLUME_UNITS, 0, 3, 3),
            heat: Dial::new(&HEAT_UNITS, 0, 4, 4),
            barrel_count_m3: None,
        }
    }

    pub fn from_registers(registers: &Registers) -> Self {
        let pair = |extent| {
            let bytes = registers.bytes(extent)?;
            word(bytes).zip(word(from_word(bytes, 1)))
        };
        let volume = pair(VOLUME_SCALE).filter(|(_, n)| *n <= 7);
        let heat = pair(HEAT_SCALE).filter(|(n, _)| *n <= 10);
        Self {
            volume: volume.and_then(|(unit, n)| Dial::new(&VOLUME_UNITS, unit, n, 3)),
            heat: heat.and_then(|(n, unit)| Dial::new(&HEAT_UNITS, unit, n, 4)),
            barrel_count_m3: volume
                .filter(|(unit, _)| usize::from(*unit) == VOLUME_UNITS.len())
                .map(|(_, n)| ROUGH_BARREL_M3 * multiplier(n, 3)),
        }
    }

    pub fn dial_for(&self, key: &Key) -> Option<&Dial> {
        if key.unit == Unit::KilowattHour { self.heat.as_ref() } else { self.volume.as_ref() }
    }
}

/// 10^(`n` − `n_of_one`).
fn multiplier(n: u16, n_of_one: u32) -> Decimal {
    Decimal::new(10_i64.pow(n.into()), n_of_one).normalize()
}

impl Dial {
    fn new(units: &[&'static str], unit_code: u16, n: u16, n_of_one: u32) -> Option<Self> {
        let unit = *units.get(usize::from(unit_code))?;
        let multiplier = multiplier(n, n_of_one);
        Some(Self { unit, multiplier, conversion: Conversion::from_symbol(unit)? })
    }

    /// In m³ or kWh.
    pub fn worth_of(&self, counts: Decimal) -> Option<Decimal> {
        let Conversion { times, per, .. } = self.conversion;
        counts.checked_mul(self.multiplier * times)?.checked_div(per)
    }

    /// Whole counts and their fraction. The digits kept depend on the whole part alone, so that
    /// rounding never makes a rising total fall.
    pub fn total(&self, whole: i32, fraction: Number) -> Option<Number> {
        let counts = fraction.to_decimal()?.checked_add(whole.into())?;
        let whole_digits = whole.unsigned_abs().checked_ilog10().map_or(1, |log| log + 1);
        let digits = (whole_digits + FRACTION_DIGITS).min(15);
        Some(Number::from(self.worth_of(counts)?).significant(digits))
    }

    /// From a LONG and the REAL4 after it.
    pub fn totaliser(&self, key: Key, pair: &[u8]) -> Value {
        let parts = long(pair).zip(real4(from_word(pair, 2)));
        let mut value = Value::new(key, parts.and_then(|(n, fraction)| self.total(n, fraction)));
        if value.key.is_counter() {
            value.count_worth = self.worth_of(Decimal::ONE);
            // A firmware that has counted beyond eight digits evidently does not wrap there.
            let is_on_dial = parts.is_none_or(|(n, _)| Decimal::from(n).abs() < COUNTS_ON_THE_DIAL);
            value.wraps_at = self.worth_of(COUNTS_ON_THE_DIAL).filter(|_| is_on_dial);
        }
        value
    }
}

/// The float totals, and heat flow per hour, are in GJ whatever the meter is set to.
pub fn kwh_from_gj(gigajoules: Number) -> Option<Number> {
    Conversion::from_symbol("GJ")?.apply_to_total(gigajoules, Conversion::F32_DIGITS)
}
