"""A full store drains, while a meter goes on being polled."""

import re
import time
from collections.abc import Iterator
from itertools import pairwise

from harness import store
from harness.bus import Line
from harness.meters import FloatMeter, Tds100
from harness.scenario import BenchError, Options, Result
from harness.station import BASE, Station

STORED_EVERY_MS = 10_000
LIVE_INTERVAL_MS = 100
SEQ = re.compile(r',"seq":(\d+)')


class Stored:
    """The readings that came before a real one, and how far they have arrived."""

    def __init__(self, real: store.Row, count: int) -> None:
        if not (seq := SEQ.match(real.rest)):
            raise BenchError(f"a stored reading does not begin with seq: {real.rest}")
        self.count = count
        self.arrived = 0
        self.first_at = self.last_at = 0.0
        self.problems: list[str] = []
        self._real, self._seq, self._values = real, int(seq[1]), real.rest[seq.end() :]

    def row(self, index: int) -> store.Row:
        age = self.count - index
        time_ms = self._real.time_ms - age * STORED_EVERY_MS
        rest = f',"seq":{self._seq - age}{self._values}'
        return store.Row(self._real.topic, time_ms, rest)

    def check(self, payload: bytes, at: float) -> None:
        if payload != self.row(self.arrived).payload() and not self.problems:
            self.problems.append(f"in place of reading {self.arrived} came {payload!r}")
        self.arrived += 1
        self.first_at, self.last_at = self.first_at or at, at


def run(options: Options) -> Iterator[Result]:
    """100,000, then 1,000,000 stored readings: memory, rate, gaps in live readings"""
    for count in options.readings or [100_000, 1_000_000]:
        yield measure(options, count)


def real_reading(options: Options, station: Station) -> store.Row:
    """Gives `station` the store that a TDS-100 leaves while there is no broker."""
    with Station(options) as outage:
        bus = outage.add_bus(Tds100, 1, Line(bytes_at_once=16), interval="1s")
        daemon = outage.start_daemon()
        outage.require("polls", lambda: bus.ledgers[1].polls > 2)
        daemon.stop()
        outage.store_file.parent.rename(station.store_file.parent)
    if not (rows := store.read_readings(station.store_file)):
        raise BenchError("meterd stored nothing while there was no broker")
    return rows[0]._replace(topic="stored/history")


def measure(options: Options, count: int) -> Result:
    def observe(topic: str, payload: bytes, at: float) -> None:
        if topic == f"{BASE}/stored/history":
            stored.check(payload, at)
        else:
            station.observe(topic, payload, at)

    with Station(options) as station:
        line = Line(baud=115_200, bytes_at_once=256)
        bus = station.add_bus(FloatMeter, 1, line, interval=f"{LIVE_INTERVAL_MS}ms")
        live = bus.ledgers[1]
        stored = Stored(real_reading(options, station), count)
        store.replace_readings(station.store_file, map(stored.row, range(count)))
        store_bytes = station.store_file.stat().st_size

        subscriber = station.start_broker(observe)
        daemon = station.start_daemon()
        await_drained(station, stored)
        subscriber_cpu_s = subscriber.cpu_s
        # Handing the empty file's room back is a part of it.
        station.await_empty_store()
        station.await_readings(live.readings + 2)
        end, peak_mib = time.monotonic(), daemon.peak_resident_mib()
        written_bytes = daemon.written_bytes()
        problems = stored.problems + station.audit()

    if stored.arrived != count:
        problems.append(f"{stored.arrived} of {count} stored readings arrived")
    seconds = stored.last_at - stored.first_at
    arrivals = sorted([stored.first_at or end, *(at for _, at in live.timings(0, end))])
    longest_gap = max(after - before for before, after in pairwise(arrivals))
    figures: dict[str, object] = {
        "readings": count,
        "reading_bytes": len(stored.row(0).payload()),
        "store_mib": round(store_bytes / 2**20, 1),
        "peak_resident_mib": peak_mib,
        "readings_per_s": round(stored.arrived / seconds) if seconds else None,
        "all_in_order": stored.arrived == count and not stored.problems,
        "live_interval_ms": LIVE_INTERVAL_MS,
        "longest_live_gap_ms": round(1000 * longest_gap),
        "written_mib": round(written_bytes / 2**20, 1),
        "subscriber_busy_pct": round(100 * subscriber_cpu_s / seconds)
        if seconds
        else None,
    }
    return Result(figures, problems)


def await_drained(station: Station, stored: Stored) -> None:
    """Waits for as long as there is progress."""
    seen = 0

    def has_progressed() -> bool:
        return stored.arrived > seen

    while seen < stored.count and station.wait(has_progressed):
        seen = stored.arrived
