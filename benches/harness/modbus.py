"""The little of Modbus RTU that a meter needs to answer reads."""

import struct
from typing import NamedTuple

REQUEST_BYTES = 8
SILENCE_CHARACTERS = 3.5
READ_HOLDING = 3


def crc_of_byte(crc: int) -> int:
    for _ in range(8):
        crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return crc


CRC_TABLE = [crc_of_byte(byte) for byte in range(256)]


def sealed(body: bytes) -> bytes:
    crc = 0xFFFF
    for byte in body:
        crc = crc >> 8 ^ CRC_TABLE[(crc ^ byte) & 0xFF]
    return body + crc.to_bytes(2, "little")


class Read(NamedTuple):
    address: int
    start: int
    registers: int


def parse_read(frame: bytes) -> Read | None:
    if len(frame) != REQUEST_BYTES or sealed(frame[:-2]) != frame:
        return None
    address, function, start, count = struct.unpack(">BBHH", frame[:-2])
    return Read(address, start, count) if function == READ_HOLDING else None


def answer(address: int, data: bytes) -> bytes:
    return sealed(bytes([address, READ_HOLDING, len(data)]) + data)
