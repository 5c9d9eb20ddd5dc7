//! The manual's list of controls: what each asks for, and what answers it.

use std::ops::RangeInclusive;

#[derive(Debug, PartialEq)]
pub struct Service {
    pub control: u8,
    pub purpose: &'static str,
    /// The controls of the meter's frame; two where the manual contradicts itself.
    pub answers: &'static [u8],
    pub answer_len: RangeInclusive<usize>,
}

/// The control with which the meter confirms most test-bench commands.
pub const DONE: u8 = 0x40;

const fn service(
    control: u8,
    answers: &'static [u8],
    len: usize,
    purpose: &'static str,
) -> Service {
    Service { control, purpose, answers, answer_len: len..=len }
}

pub const SET_HARDWARE: Service = service(0x00, &[0x00], 0, "set the hardware parameters");
pub const REPORT_NOW: Service = service(0x01, &[0x01], 0, "report to the server now");
pub const UPLOAD_START: Service = service(0x02, &[], 0, "start a firmware upload");
pub const UPLOAD_PACKET: Service = service(0x03, &[0x03], 14, "pass a firmware packet");
pub const UPLOAD_END: Service = service(0x04, &[0x04], 1, "end a firmware upload");
pub const SET_SERVERS: Service = service(0x10, &[0x10], 1, "set the servers");
pub const SET_REPORTING: Service = service(0x11, &[0x11], 1, "set the regular reports");
pub const SET_DMA_REPORTING: Service = service(0x12, &[0x12], 1, "set the DMA reports");
pub const SET_CLOCK: Service = service(0x13, &[0x13], 1, "set the clock");
pub const SET_FLOW_ALARMS: Service = service(0x14, &[0x14], 1, "set the flow alarms");
pub const SET_PRESSURE_ALARMS: Service = service(0x15, &[0x15], 1, "set the pressure alarms");
pub const SET_TEMPERATURE_ALARMS: Service = service(0x16, &[0x16], 1, "set the temperature alarms");
pub const SET_BILLING_DAY: Service = service(0x17, &[0x17], 1, "set the billing day");
pub const SET_TOTALS: Service = service(0x18, &[0x18], 1, "set the totals");
pub const MONTHLY_LOG: Service = service(0x20, &[0x21], 198, "read the monthly log");
pub const DAILY_LOG: Service = service(0x22, &[0x23], 360, "read the daily log");
pub const HOURLY_LOG: Service = service(0x24, &[0x25], 244, "read the hourly log");
pub const FIVE_MINUTE_LOG: Service = service(0x26, &[0x27], 384, "read the five-minute log");
pub const EVENT_LOG: Service = service(0x28, &[0x29, 0x28], 390, "read the event log");
/// The manual has 125 bytes. Other firmware may add to them, or end after the error bits.
pub const STATUS: Service =
    Service { answer_len: 117..=255, ..service(0x2A, &[0x2A], 125, "read the status") };
pub const ENTER_TEST_MODE: Service = service(0x30, &[DONE], 0, "enter the test mode");
pub const LEAVE_TEST_MODE: Service = service(0x31, &[DONE], 0, "leave the test mode");
pub const START_TEST_COUNT: Service = service(0x35, &[DONE], 0, "start a test count");
pub const CLEAR_DATA: Service = service(0x3C, &[DONE], 0, "clear the totals and data");
pub const SET_PATHS: Service = service(0x3D, &[DONE], 0, "set the number of acoustic paths");
pub const SERIAL_NUMBER: Service = service(0x52, &[0x52], 7, "read the serial number");
pub const SET_SERIAL_NUMBER: Service = service(0x53, &[DONE], 0, "set the serial number");
pub const SET_ZERO: Service = service(0x58, &[DONE], 0, "set the zero point");
pub const TEST_TOTALS: Service = service(0x59, &[0x59], 23, "read the test totals");
pub const FLOW_FACTORS: Service = service(0x62, &[0x62], 22, "read the flow factors");
pub const SET_FLOW_FACTORS: Service = service(0x63, &[0x63], 16, "set the flow factors");
pub const FLOW_CURVE: Service = service(0x64, &[0x64, 0xB8], 33, "read a flow curve");
pub const SET_FLOW_CURVE: Service = service(0x65, &[DONE], 0, "set a flow curve");
pub const SET_RATINGS: Service = service(0x67, &[DONE], 0, "set the ratings");
pub const SET_COMPENSATION: Service = service(0x69, &[DONE], 0, "set the compensation table");
pub const COMPENSATION: Service = service(0x6A, &[0x6A, 0x69], 502, "read the compensation table");
pub const MEAN_VELOCITY: Service = service(0x6B, &[0x6B], 24, "read the mean velocity");

pub static ALL: &[Service] = &[
    SET_HARDWARE,
    REPORT_NOW,
    UPLOAD_START,
    UPLOAD_PACKET,
    UPLOAD_END,
    SET_SERVERS,
    SET_REPORTING,
    SET_DMA_REPORTING,
    SET_CLOCK,
    SET_FLOW_ALARMS,
    SET_PRESSURE_ALARMS,
    SET_TEMPERATURE_ALARMS,
    SET_BILLING_DAY,
    SET_TOTALS,
    MONTHLY_LOG,
    DAILY_LOG,
    HOURLY_LOG,
    FIVE_MINUTE_LOG,
    EVENT_LOG,
    STATUS,
    ENTER_TEST_MODE,
    LEAVE_TEST_MODE,
    START_TEST_COUNT,
    CLEAR_DATA,
    SET_PATHS,
    SERIAL_NUMBER,
    SET_SERIAL_NUMBER,
    SET_ZERO,
    TEST_TOTALS,
    FLOW_FACTORS,
    SET_FLOW_FACTORS,
    FLOW_CURVE,
    SET_FLOW_CURVE,
    SET_RATINGS,
    SET_COMPENSATION,
    COMPENSATION,
    MEAN_VELOCITY,
];
