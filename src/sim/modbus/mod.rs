//! The server side of Modbus, for any simulated meter that has registers.

use super::{Device, Moment};
use crate::wire::modbus::{Adu, EXCEPTION_FLAG, words_of};
pub use crate::wire::modbus::{ExceptionCode, Table, Transport};

/// The most data that fits into one answer.
const MOST_BYTES: usize = 250;

/// A meter's registers. Addresses are as on the wire, and `start + count` never passes 65,536.
pub trait Registers: Send {
    /// The meter's address.
    fn unit(&self) -> u8;

    /// The answer's data, for 1 to 125 addresses: two bytes for each, or four.
    fn read(
        &mut self,
        table: Table,
        start: u16,
        count: u16,
        now: Moment,
    ) -> Result<Vec<u8>, ExceptionCode>;

    /// Functions 6 and 16.
    fn write(&mut self, _start: u16, _words: &[u16], _now: Moment) -> Result<(), ExceptionCode> {
        Err(ExceptionCode::IllegalFunction)
    }
}

/// A meter that speaks nothing but Modbus.
pub struct Server<R> {
    pub transport: Transport,
    pub registers: R,
}

impl<R: Registers> Device for Server<R> {
    fn hear(&mut self, bytes: &[u8], now: Moment) -> Vec<u8> {
        serve(self.transport, &mut self.registers, bytes, now)
    }
}

/// The answer to `frame`; empty unless that is a sound request to this meter.
pub fn serve(
    transport: Transport,
    registers: &mut impl Registers,
    frame: &[u8],
    now: Moment,
) -> Vec<u8> {
    let request = transport.decode(frame).filter(|request| request.unit == registers.unit());
    let Some(request) = request else { return Vec::new() };
    let Some((&function @ ..EXCEPTION_FLAG, data)) = request.pdu.split_first() else {
        return Vec::new();
    };
    let pdu = match carry_out(registers, function, data, now) {
        Ok(data) => [vec![function], data].concat(),
        Err(code) => vec![function | EXCEPTION_FLAG, code.into()],
    };
    transport.encode(&Adu { pdu, ..request })
}

fn carry_out(
    registers: &mut impl Registers,
    function: u8,
    data: &[u8],
    now: Moment,
) -> Result<Vec<u8>, ExceptionCode> {
    let (head, rest) = data.split_at(data.len().min(4));
    match (function, &words_of(head)[..], rest) {
        (3 | 4, &[start, count @ 1..=125], []) => {
            check_range(start, count)?;
            let table = if function == 3 { Table::Holding } else { Table::Input };
            let bytes = registers.read(table, start, count, now)?;
            if bytes.len() > MOST_BYTES {
                return Err(ExceptionCode::IllegalDataAddress);
            }
            Ok([vec![bytes.len() as u8], bytes].concat())
        }
        (6, &[address, word], []) => registers.write(address, &[word], now).map(|()| head.into()),
        (16, &[start, count @ 1..=123], [byte_count, bytes @ ..])
            if u16::from(*byte_count) == 2 * count && bytes.len() == usize::from(*byte_count) =>
        {
            check_range(start, count)?;
            registers.write(start, &words_of(bytes), now).map(|()| head.into())
        }
        (3 | 4 | 6 | 16, ..) => Err(ExceptionCode::IllegalDataValue),
        _ => Err(ExceptionCode::IllegalFunction),
    }
}

fn check_range(start: u16, count: u16) -> Result<(), ExceptionCode> {
    start.checked_add(count - 1).map(drop).ok_or(ExceptionCode::IllegalDataAddress)
}
