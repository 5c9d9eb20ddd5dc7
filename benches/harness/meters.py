"""Modbus meters whose values follow from their number and the number of the poll.

So a reading says which answer it stems from, and can be checked against it.
"""

import struct
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar

FLOAT_KEYS = [f"f{index}" for index in range(24)]
FLOAT_PROFILE = "".join(
    f'[[value]]\nname = "{key}"\naddress = {2 * index}\ntype = "f32"\n'
    for index, key in enumerate(FLOAT_KEYS)
)
# The poll's number is split over two values, since a float counts only to 2^24.
POLL_BASE = 100_000


class Meter(ABC):
    model: ClassVar[str]
    poll_keys: ClassVar[tuple[str, str]]

    def __init__(self, number: int) -> None:
        self.number = number
        self.name = f"m{number}"

    @abstractmethod
    def measurements(self, poll: int) -> dict[str, float]:
        """By key, what a reading must have beside the poll's number."""

    @abstractmethod
    def registers(self, poll: int, start: int, count: int) -> bytes: ...

    def values(self, poll: int) -> dict[str, float]:
        numbering = zip(self.poll_keys, divmod(poll, POLL_BASE), strict=True)
        return {**dict(numbering), **self.measurements(poll)}

    def poll_of(self, reading: Mapping[str, float]) -> int:
        high, low = (int(reading[key]) for key in self.poll_keys)
        return high * POLL_BASE + low


class FloatMeter(Meter):
    """24 floats, read in one request."""

    model = "floats"
    poll_keys = ("f0", "f1")

    def measurements(self, poll: int) -> dict[str, float]:
        mix = poll * 31 + self.number * 7919
        return {
            key: (mix + index * 104_729) % 1_000_003 / 7
            for index, key in enumerate(FLOAT_KEYS[2:])
        }

    def registers(self, poll: int, start: int, count: int) -> bytes:
        block = struct.pack(">24f", *self.values(poll).values())
        return block[2 * start : 2 * (start + count)]


def low_word_first(form: str, value: float) -> bytes:
    packed = struct.pack(form, value)
    return packed[2:] + packed[:2]


def real4(value: float) -> bytes:
    return low_word_first(">f", value)


def totaliser(value: float) -> bytes:
    return low_word_first(">i", int(value)) + real4(value % 1)


class Tds100(Meter):
    """A heat meter, which has every key. Registers count from 1, as in its manual."""

    model = "tds100"
    poll_keys = ("ai4_value", "ai5_value")
    FLOATS: ClassVar[dict[str, int]] = {
        "flow_m3h": 1,
        "velocity_mps": 5,
        "sound_speed_mps": 7,
        "supply_temperature_c": 33,
        "return_temperature_c": 35,
        "ai3_value": 37,
        "ai4_value": 39,
        "ai5_value": 41,
        "ai3_current_ma": 43,
    }
    TOTALS: ClassVar[dict[str, int]] = {"volume_forward_m3": 9, "volume_net_m3": 25}
    OTHER_FLOATS = (3, 45, 47, 81, 83, 85, 87, 89, 97, 99, 101, 181, 221, 1451, 1521)
    OTHER_TOTALS = (13, 17, 21, 29, 129, 133, 137, 141, 145)

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self._image = bytearray(2 * 1600)
        # They stand still, but have as many digits as a real meter's.
        for register in self.OTHER_FLOATS:
            self._put(register, real4(register / 7))
        for register in self.OTHER_TOTALS:
            self._put(register, totaliser(register * 1000 / 7))
        self._put(92, struct.pack(">3H", 84, 3400, 3390))  # signal
        self._put(1438, struct.pack(">4H", 0, 3, 4, 0))  # 1 m³ and 1 GJ a count
        self._put(1491, struct.pack(">H", 1))  # a heat meter
        self._put(1529, bytes.fromhex(f"{number:08}"))  # serial number

    def _put(self, register: int, data: bytes) -> None:
        self._image[2 * register - 2 : 2 * register - 2 + len(data)] = data

    def measurements(self, poll: int) -> dict[str, float]:
        wobble = (poll * 31 + self.number) % 101 / 97
        floats = {
            key: 10 + register + wobble
            for key, register in self.FLOATS.items()
            if key not in self.poll_keys
        }
        # The totals rise no faster than the flow explains.
        return floats | dict.fromkeys(self.TOTALS, 1000 + self.number + poll / 128)

    def registers(self, poll: int, start: int, count: int) -> bytes:
        if start == 0:
            values = self.values(poll)
            for key, register in self.FLOATS.items():
                self._put(register, real4(values[key]))
            for key, register in self.TOTALS.items():
                self._put(register, totaliser(values[key]))
        self._put(53, bytes.fromhex(time.strftime("%M%S%d%H%y%m", time.gmtime())))
        return bytes(self._image[2 * start : 2 * (start + count)])
