"""What a scenario is given, and what it gives back."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path


class BenchError(Exception):
    """The scenario cannot go on."""


@dataclass(frozen=True)
class Options:
    """`None` leaves the choice to the scenario."""

    meterd: Path
    folder: Path
    seconds: int | None
    meters: list[int] | None
    readings: list[int] | None
    seed: int


@dataclass(frozen=True)
class Result:
    """A figure never fails a run; a problem does."""

    figures: dict[str, object]
    problems: list[str]


def percentile(values: Iterable[float], percent: int) -> float:
    ordered = sorted(values)
    if not ordered:
        raise BenchError("nothing was measured in that time: raise --seconds")
    return ordered[min(len(ordered) * percent // 100, len(ordered) - 1)]
