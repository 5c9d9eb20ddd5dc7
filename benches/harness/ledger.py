"""What one meter has answered, held against what meterd has published for it."""

import json
import math
import struct
from array import array
from collections.abc import Iterator
from enum import IntEnum
from itertools import pairwise

from harness.meters import Meter

NOT_SEEN = -1


class Due(IntEnum):
    """Whether an answer has to become a reading."""

    MAY = 0
    MUST = 1
    MUST_NOT = 2


def as_float32(values: list[float]) -> bytes:
    return struct.pack(f">{len(values)}f", *values)


class Ledger:
    """Its arrays go by the number of the poll; a soak has millions."""

    def __init__(self, meter: Meter) -> None:
        self.meter = meter
        self.wrong: list[str] = []
        self.readings = 0
        self.duplicates = 0
        self.newest_poll = -1
        self._due = bytearray()
        self._answered = array("d")
        self._arrived = array("d")
        self._seq = array("q")

    @property
    def polls(self) -> int:
        return len(self._due)

    def begin_poll(self) -> None:
        self._answered.append(math.inf)
        self._arrived.append(math.inf)
        self._seq.append(NOT_SEEN)
        self._due.append(Due.MAY)

    def end_poll(self, at: float, due: Due) -> None:
        self._answered[-1], self._due[-1] = at, due

    def check(self, payload: bytes, at: float) -> None:
        try:
            reading = json.loads(payload)
            poll, seq = self.meter.poll_of(reading), int(reading["seq"])
            sent = self.meter.values(poll)
            published = as_float32([reading[key] for key in sent])
            is_right = 0 <= poll < self.polls and published == as_float32(
                [*sent.values()]
            )
        except (ValueError, KeyError, TypeError, OverflowError, struct.error):
            is_right = False
        if not is_right or self._due[poll] == Due.MUST_NOT:
            self.wrong.append(f"{self.meter.name} did not send {payload!r}")
        elif self._seq[poll] == NOT_SEEN:
            self._seq[poll], self._arrived[poll] = seq, at
            self.readings += 1
            self.newest_poll = max(self.newest_poll, poll)
        elif self._seq[poll] == seq:
            self.duplicates += 1
        else:
            self.wrong.append(f"{self.meter.name}: answer {poll} made two readings")

    def lost(self, polls: int) -> list[str]:
        """Among so many first polls: sound answers without a reading, gaps in `seq`."""
        name, seqs = self.meter.name, self._seq[:polls]
        unpublished = [
            f"{name}: answer {poll} was sound, but no reading came"
            for poll, seq in enumerate(seqs)
            if seq == NOT_SEEN and self._due[poll] == Due.MUST
        ]
        return unpublished or [
            f"{name}: seq {after} follows {before}"
            for before, after in pairwise(seq for seq in seqs if seq != NOT_SEEN)
            if after != before + 1
        ]

    def timings(self, begin: float, end: float) -> Iterator[tuple[float, float]]:
        """Of the readings answered in that time: the last byte, and the arrival."""
        for answered, arrived in zip(self._answered, self._arrived, strict=False):
            if begin <= answered < end and arrived < math.inf:
                yield answered, arrived
