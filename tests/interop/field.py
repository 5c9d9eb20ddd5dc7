"""Meters that know exactly what they gave, and an uplink that can fail.

They share no code with meterd, and listen on 127.0.0.1 only.
"""

import contextlib
import select
import socket
import struct
import threading
import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Literal

from harness import HOST


def hang_up(connection: socket.socket) -> None:
    with contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)


class Server:
    """Calls `serve` for each connection, on a thread of its own."""

    def __init__(self) -> None:
        self.listener = socket.create_server((HOST, 0))
        self.port: int = self.listener.getsockname()[1]
        self.connections: list[socket.socket] = []
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self) -> None:
        with contextlib.suppress(OSError), self.listener:
            while True:
                connection, _ = self.listener.accept()
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self.connections.append(connection)
                threading.Thread(
                    target=self._serve, args=[connection], daemon=True
                ).start()

    def _serve(self, connection: socket.socket) -> None:
        with contextlib.suppress(OSError, EOFError), connection:
            self.serve(connection)

    def serve(self, connection: socket.socket) -> None:
        raise NotImplementedError

    def close(self) -> None:
        for each in [self.listener, *self.connections]:
            hang_up(each)


def receive(connection: socket.socket, count: int) -> bytes:
    data = connection.recv(count, socket.MSG_WAITALL)
    if len(data) < count:
        raise EOFError
    return data


class Link(Server):
    """The way to the broker. While it swallows, neither side hears of the other."""

    def __init__(self, broker_port: int) -> None:
        self.broker_port = broker_port
        self.state = "up"
        self.delay_s = 0.0
        self.under_way = b""
        super().__init__()

    def set(self, state: Literal["up", "down", "swallowing"]) -> None:
        self.state = state
        if state == "down":
            for connection in list(self.connections):
                hang_up(connection)

    def serve(self, connection: socket.socket) -> None:
        if self.state == "down":
            return
        with socket.create_connection((HOST, self.broker_port)) as broker:
            broker.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while self.state == "up":
                for side in select.select([connection, broker], [], [])[0]:
                    if not (data := side.recv(65536)):
                        return
                    if side is connection:
                        self.under_way = data
                        time.sleep(self.delay_s)
                    if self.state == "up":
                        (broker if side is connection else connection).sendall(data)
            # TCP cannot go on after a gap, so this connection stays mute.
            while connection.recv(65536):
                pass


class Meter(Server):
    """A Modbus TCP meter whose every answer bears the next number, from 1."""

    PROFILE = """
        value = [
          { name = "number", address = 0, type = "u32" },
          { name = "volume_forward", address = 2, type = "u32", unit = "m3", counter = true },
        ]
        alarm = [{ name = "leak", address = 4, bit = 0 }]
    """

    def __init__(self) -> None:
        self.volume = 1000
        self.leak = False
        self.is_mute = False
        self.answered_at: list[float] = []
        super().__init__()

    @property
    def answers(self) -> int:
        return len(self.answered_at)

    def serve(self, connection: socket.socket) -> None:
        while True:
            request = struct.unpack(">HHHBBHH", receive(connection, 12))
            transaction, _, _, unit, function, first, count = request
            if self.is_mute:
                return
            self.answered_at.append(time.time())
            registers = struct.pack(">IIH", self.answers, self.volume, self.leak)
            data = registers[2 * first : 2 * (first + count)]
            head = (transaction, 0, 3 + len(data), unit, function, len(data))
            connection.sendall(struct.pack(">HHHBBB", *head) + data)


def card_frame(code: int, data: bytes = b"") -> bytes:
    body, crc = bytes([len(data) + 4, code]) + data, 0
    for byte in body:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x8408 * (crc & 1)
    return b"\xff\x02" + body + crc.to_bytes(2, "little") + b"\x03"


class WaveCard(Server):
    """Its one module answers no poll, and repeats each alarm until it is acknowledged.

    An alarm is known by its date, as meterd gives it in `meter_time`.
    """

    MODULE = bytes.fromhex("011604301D7C")
    # An acknowledgement names only the status, so alarms in a row differ in that.
    STATUSES = (0x21, 0x22, 0x11)
    REPEAT_AFTER_S = 0.5

    def __init__(self) -> None:
        self.began = datetime.now(UTC).replace(second=0, microsecond=0)
        self.raised = 0
        self.sendings = 0
        self.acknowledged: list[str] = []
        super().__init__()

    def _alarm(self) -> tuple[int, datetime]:
        number = len(self.acknowledged)
        return self.STATUSES[number % 3], self.began + timedelta(minutes=number - 1000)

    def serve(self, connection: socket.socket) -> None:
        last_sending = (-1, 0.0)
        while True:
            number, now = len(self.acknowledged), time.monotonic()
            is_due = (number, now - self.REPEAT_AFTER_S) > last_sending
            if number < self.raised and is_due:
                status, at = self._alarm()
                date = [at.day, at.month, at.year - 2000, at.isoweekday() % 7]
                alarm = bytes([0x40, status, *date, at.hour, at.minute, 0, 0])
                connection.sendall(card_frame(0x30, self.MODULE + alarm))
                last_sending = (number, now)
                self.sendings += 1
            if select.select([connection], [], [], 0.02)[0]:
                rest = receive(connection, receive(connection, 3)[2])
                connection.sendall(b"".join(self._replies(rest[0], rest[1:-3])))

    def _replies(self, code: int, data: bytes) -> Iterator[bytes]:
        if code != 0x06:
            yield card_frame(0x06)
        if code in (0x20, 0x22, 0x40):
            yield card_frame(0x41 if code == 0x40 else 0x21, b"\0")
        if code == 0x20:
            yield card_frame(0x31, b"\x01\x02")
        if code == 0x22:
            status, at = self._alarm()
            if data == self.MODULE + bytes([0xC0, status]):
                self.acknowledged.append(f"{at:%Y-%m-%dT%H:%M}:00.000Z")
            yield card_frame(0x37)
