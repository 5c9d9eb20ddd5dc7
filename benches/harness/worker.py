"""A thread that ends when asked, and whose failure is not overlooked."""

import threading
from collections.abc import Callable

from harness.scenario import BenchError

# A step that waits for input returns after this long without any.
TICK_S = 0.05


class Worker:
    def __init__(self, step: Callable[[], None]) -> None:
        self._step = step
        self._stopping = False
        self._thread = threading.Thread(target=self._repeat, daemon=True)
        self._thread.start()

    def _repeat(self) -> None:
        while not self._stopping:
            self._step()

    def stop(self) -> None:
        has_failed = not self._thread.is_alive()
        self._stopping = True
        self._thread.join()
        if has_failed:
            raise BenchError("a thread of the benchmark failed: see its traceback")
