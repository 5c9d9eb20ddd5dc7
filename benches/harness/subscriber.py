"""A subscriber that acknowledges nothing, so that it never holds the broker up."""

import select
import socket
import time

from harness import mqtt
from harness.broker import HOST
from harness.worker import TICK_S, Worker


class Subscriber:
    def __init__(self, port: int, filters: list[str], listener: mqtt.Listener) -> None:
        self.is_subscribed = False
        self.cpu_s = 0.0
        self._listener = listener
        self._splitter = mqtt.Splitter()
        self._socket = socket.create_connection((HOST, port))
        self._socket.sendall(mqtt.connect_and_subscribe(filters))
        self._worker = Worker(self._receive)

    def close(self) -> None:
        self._worker.stop()
        self._socket.close()

    def _receive(self) -> None:
        if not select.select([self._socket], [], [], TICK_S)[0]:
            return
        chunk, at = self._socket.recv(1 << 18), time.monotonic()
        if not chunk:
            raise ConnectionError("the broker has dropped the subscriber")
        for packet in self._splitter.feed(chunk):
            if packet.kind == mqtt.PUBLISH:
                _, topic, payload = mqtt.parse_publish(packet)
                self._listener(topic, payload, at)
            self.is_subscribed |= packet.kind == mqtt.SUBACK
        self.cpu_s = time.thread_time()
