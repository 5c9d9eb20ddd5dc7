"""A gateway with the meters and the uplink of field.py, and what it has published."""

import subprocess
from pathlib import Path
from typing import Any

from field import Link, Meter, WaveCard
from harness import HOST, Meterd, Subscriber, stop, until

BASE = "meterd/station"


class Station:
    """Its meter is `m`, and its radio module `well`. The subscriber bypasses the link."""

    def __init__(
        self, meterd: Meterd, broker_port: int, subscriber: Subscriber, folder: Path
    ) -> None:
        self.meterd, self.subscriber, self.folder = meterd, subscriber, folder
        self.meter, self.card, self.link = Meter(), WaveCard(), Link(broker_port)
        self.state_dir = folder / "state"
        self.inventory = folder / "meterd.toml"
        (folder / "profiles").mkdir(parents=True)
        (folder / "profiles/numbered.toml").write_text(Meter.PROFILE)
        self.configure()

    def configure(
        self,
        gateway: str = "",
        mqtt: str = "",
        meter: str = "",
        url: str = "",
        interval: str = "50ms",
        radio: bool = False,
    ) -> None:
        """`gateway`, `mqtt` and `meter` are further lines of those tables."""
        well = f"""
            [bus.radio]
            port = "tcp://{HOST}:{self.card.port}"
            retries = 0
            [meter.well]
            bus = "radio"
            model = "waveflow"
            address = "{WaveCard.MODULE.hex()}"
        """
        self.inventory.write_text(f"""
            [gateway]
            name = "station"
            state_dir = "{self.state_dir}"
            timezone = "UTC"
            {gateway}
            [mqtt]
            url = "{url or f"mqtt://{HOST}:{self.link.port}"}"
            {mqtt}
            [bus.wire]
            port = "tcp://{HOST}:{self.meter.port}"
            baud = 115200
            timeout = "10s"
            {well if radio else ""}
            [meter.m]
            bus = "wire"
            model = "numbered"
            protocol = "modbus-tcp"
            address = 1
            interval = "{interval}"
            {meter}
        """)

    def start(self, *prefix: str) -> None:
        """`prefix` is a command that runs meterd, such as `env`."""
        processes = self.meterd.processes
        # Through a pipe, the log is not subject to a limit on the size of files.
        self.logger = processes.start("cat", stdin=subprocess.PIPE)
        assert self.logger.stdin
        with self.logger.stdin as log:
            command = [*prefix, self.meterd.path, "run", "-c", self.inventory]
            self.process = processes.start(*command, stderr=log)

    def stop(self) -> None:
        stop(self.process)
        assert self.process.returncode == 0, self.log()

    def kill(self) -> None:
        assert self.process.poll() is None, self.log()
        self.process.kill()
        self.process.wait()

    def close(self) -> None:
        for server in (self.meter, self.card, self.link):
            server.close()

    def log(self, word: str = "") -> list[str]:
        """The lines of this run that have `word`."""
        lines = self.meterd.processes.output(self.logger).splitlines()
        return [line for line in lines if word in line]

    def objects(self, topic: str) -> list[Any]:
        return self.subscriber.objects(f"{BASE}/{topic}")

    def readings(self) -> list[Any]:
        return self.objects("m/state") + self.objects("m/history")

    def numbers(self) -> set[int]:
        return {reading["number"] for reading in self.readings()}

    def stored(self) -> bytes:
        return b"".join(f.read_bytes() for f in self.state_dir.glob("meterd.db*"))

    def wait_for_polls(self, count: int) -> None:
        wanted = self.meter.answers + count
        until(lambda: self.meter.answers >= wanted, f"{count} more polls", 90)

    def next_reading(self) -> Any:
        """One that the meter has yet to give, live."""
        given = self.meter.answers
        return until(
            lambda: next(
                (r for r in self.objects("m/state") if r["number"] > given), None
            ),
            "a new reading is live",
        )

    def wait_until_stored(self) -> None:
        """Waits until a reading that the meter has yet to give is on the disk."""
        text = f'"number":{self.meter.answers + 1},'.encode()
        until(lambda: text in self.stored(), "readings are stored")

    def health(self, is_wanted: Any = bool) -> Any:
        """The newest, once `is_wanted` holds for it."""
        return until(
            lambda: next(filter(is_wanted, self.objects("gateway/health")[-1:]), None),
            "health says so",
        )

    def expect_every_reading(self) -> None:
        given = set(range(1, self.next_reading()["number"]))
        until(lambda: given <= self.numbers(), "every reading has arrived")
        self.expect_order()

    def expect_order(self) -> None:
        """`state` never goes back, and `seq` identifies a reading and rises."""
        live = [reading["number"] for reading in self.objects("m/state")]
        assert live == sorted(live)
        pairs = sorted({(r["number"], r["seq"]) for r in self.readings()})
        assert len(pairs) == len(dict(pairs))
        seqs = [seq for _, seq in pairs]
        assert seqs == sorted(set(seqs))
