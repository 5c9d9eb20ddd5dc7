"""One bus at 9600 8N1, polled as fast as it allows."""

import time
from collections.abc import Iterator

from harness.bus import Line
from harness.meters import FLOAT_KEYS, FloatMeter
from harness.modbus import REQUEST_BYTES, SILENCE_CHARACTERS
from harness.scenario import BenchError, Options, Result, percentile
from harness.station import Station

ANSWER_BYTES = 5 + 4 * len(FLOAT_KEYS)
CHARACTERS_A_POLL = REQUEST_BYTES + ANSWER_BYTES + 2 * SILENCE_CHARACTERS
WARM_UP_S = 8


def all_alive(options: Options) -> Iterator[Result]:
    """8 meters at 9600 baud for 60 s: share of the wire, CPU, memory, delay"""
    for meters in options.meters or [8]:
        yield measure(options, meters, options.seconds or 60, Line())


def one_dead(options: Options) -> Iterator[Result]:
    """the same with one meter dead, for 180 s"""
    for meters in options.meters or [8]:
        line = Line(dead={(meters + 1) // 2})
        yield measure(options, meters, options.seconds or 180, line)


def measure(options: Options, meters: int, seconds: int, line: Line) -> Result:
    with Station(options) as station:
        bus = station.add_bus(FloatMeter, meters, line, interval="1ms")
        ledgers = bus.ledgers.values()
        station.start_broker()
        daemon = station.start_daemon()
        station.require("a first poll", lambda: any(it.polls for it in ledgers))
        station.run_for(WARM_UP_S)

        begin, cpu_s, wake_ups = time.monotonic(), daemon.cpu_s(), daemon.wake_ups()
        station.run_for(seconds)
        cpu_s, wake_ups = daemon.cpu_s() - cpu_s, daemon.wake_ups() - wake_ups
        end, resident_mib = time.monotonic(), daemon.resident_mib()
        problems = station.audit()

    timings = sorted(timing for it in ledgers for timing in it.timings(begin, end))
    if len(timings) < 2:
        raise BenchError(problems[0] if problems else "too few polls were answered")
    # A poll cut by the window's edge would weigh as much as all that is measured.
    rate = (len(timings) - 1) / (timings[-1][0] - timings[0][0])
    if line.dead:
        # But here a wait for the dead meter may lie at the edge, and has to count.
        rate = len(timings) / (end - begin)
    delays_ms = [1000 * (arrived - answered) for answered, arrived in timings]
    figures: dict[str, object] = {
        "meters": meters,
        "seconds": seconds,
        "polls_per_s": round(rate, 3),
        "share_of_limit_pct": round(
            100 * rate * CHARACTERS_A_POLL * line.character_s, 2
        ),
        "gaps_too_short": bus.gaps_too_short,
        "cpu_s_per_1000_polls": round(1000 * cpu_s / len(timings), 3),
        "wake_ups_per_poll": round(wake_ups / len(timings), 1),
        "resident_mib": resident_mib,
        "median_to_subscriber_ms": round(percentile(delays_ms, 50), 2),
        "p99_to_subscriber_ms": round(percentile(delays_ms, 99), 2),
    }
    return Result(figures, problems)
