"""A connected daemon with nothing to do."""

from collections.abc import Iterator

from harness.bus import Line
from harness.meters import Tds100
from harness.scenario import Options, Result
from harness.station import Station

# The last health message that the first polls cause has gone by then.
SETTLE_S = 12


def run(options: Options) -> Iterator[Result]:
    """8 meters that are not due, for 180 s: wake-ups a minute"""
    for meters in options.meters or [8]:
        yield measure(options, meters, options.seconds or 180)


def measure(options: Options, meters: int, seconds: int) -> Result:
    with Station(options) as station:
        station.add_bus(Tds100, meters, Line(), interval="1d")
        station.start_broker()
        daemon = station.start_daemon()
        station.await_readings()
        station.run_for(SETTLE_S)

        cpu_s, wake_ups = daemon.cpu_s(), daemon.wake_ups()
        station.run_for(seconds)
        cpu_s, wake_ups = daemon.cpu_s() - cpu_s, daemon.wake_ups() - wake_ups
        figures: dict[str, object] = {
            "meters": meters,
            "seconds": seconds,
            "wake_ups_per_minute": round(60 * wake_ups / seconds, 1),
            "cpu_ms_per_minute": round(60_000 * cpu_s / seconds, 2),
            "resident_mib": daemon.resident_mib(),
        }
        return Result(figures, station.audit())
