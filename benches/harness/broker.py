"""A Mosquitto of our own, on a free port."""

import shutil
import socket
import subprocess
import time
from pathlib import Path

from harness.scenario import BenchError

HOST = "127.0.0.1"


def find_mosquitto() -> str:
    found = shutil.which("mosquitto") or shutil.which("/usr/sbin/mosquitto")
    if not found:
        raise BenchError("Mosquitto is missing: sudo apt-get install mosquitto")
    return found


class Broker:
    def __init__(self, folder: Path) -> None:
        with socket.create_server((HOST, 0)) as probe:
            self.port: int = probe.getsockname()[1]
        self._process: subprocess.Popen[bytes] | None = None
        self._settings = folder / "mosquitto.conf"
        # With a limit on its queue, it would drop what the subscriber is slow to take.
        self._settings.write_text(
            f"listener {self.port} {HOST}\nallow_anonymous true\n"
            "max_queued_messages 0\nlog_type error\n"
        )

    def start(self) -> None:
        self._process = subprocess.Popen([find_mosquitto(), "-c", self._settings])
        give_up = time.monotonic() + 20
        while self._process.poll() is None and time.monotonic() < give_up:
            with socket.socket() as probe:
                if probe.connect_ex((HOST, self.port)) == 0:
                    return
            time.sleep(0.02)
        raise BenchError(f"Mosquitto does not listen on port {self.port}")

    def kill(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
