"""A line that is as fast as meterd, with seeded faults."""

import time
from collections import Counter
from random import Random

from harness.bus import Delivery, Line
from harness.ledger import Due

TIMEOUT_S = 0.2
# Shares of the requests. Faults that take time are rare, to keep the bus busy.
SHARES = {
    "echo": 0.05,
    "noise": 0.05,
    "pieces": 0.004,
    "damaged": 0.001,
    "late": 0.001,
    "dead": 0.0004,
    "unplug": 0.0001,
}


class FaultyLine(Line):
    def __init__(self, seed: str) -> None:
        super().__init__(baud=115_200, timeout_s=TIMEOUT_S)
        self.is_faulty = False
        self.injected: Counter[str] = Counter()
        self._random = Random(seed)
        self._dead_until: dict[int, float] = {}

    def _draw(self) -> str | None:
        # Each comes once at the start, so that a short run has them all.
        if unseen := [fault for fault in SHARES if fault not in self.injected]:
            return unseen[0]
        weights = [*SHARES.values(), 1 - sum(SHARES.values())]
        return self._random.choices([*SHARES, None], weights)[0]

    def carry(self, request: bytes, answer: bytes) -> Delivery:
        if time.monotonic() < self._dead_until.get(request[0], 0):
            return Delivery(due=Due.MUST_NOT)
        if not self.is_faulty or not (fault := self._draw()):
            return Delivery([(0, answer)])
        self.injected[fault] += 1
        return self._inject(fault, request, answer)

    def _inject(self, fault: str, request: bytes, answer: bytes) -> Delivery:
        random = self._random
        cut = random.randrange(1, len(answer))
        match fault:
            case "echo":
                return Delivery([(0, request), (0, answer)])
            case "noise":
                before, after = (
                    bytes(random.choices(b"\x00\xff", k=random.randint(1, 3)))
                    for _ in range(2)
                )
                return Delivery([(0, before + answer + after)])
            case "pieces":
                gap = random.uniform(0.016, 0.05)
                return Delivery([(0, answer[:cut]), (gap, answer[cut:])])
            case "damaged":
                damaged = bytearray(answer)
                damaged[cut] ^= 1 << random.randrange(8)
                return Delivery([(0, bytes(damaged))], Due.MUST_NOT)
            case "late":
                return Delivery([(1.5 * TIMEOUT_S, answer)], Due.MAY)
            case "dead":
                self._dead_until[request[0]] = time.monotonic() + random.uniform(1, 5)
                return Delivery(due=Due.MUST_NOT)
            case "unplug":
                away_s = random.uniform(0.1, 3)
                return Delivery([(0, answer[:cut])], Due.MUST_NOT, away_s)
        raise ValueError(fault)
