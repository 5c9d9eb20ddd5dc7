"""The little of MQTT 3.1.1 that it takes to subscribe and to listen in."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

PUBLISH, PUBACK, SUBACK = 3, 4, 9

# Takes a topic, a payload, and the time of arrival.
Listener = Callable[[str, bytes, float], None]


class Packet(NamedTuple):
    kind: int
    flags: int
    body: bytes


class Publish(NamedTuple):
    packet_id: bytes
    topic: str
    payload: bytes


def parse_publish(packet: Packet) -> Publish:
    body = packet.body
    topic_end = 2 + (body[0] << 8 | body[1])
    id_end = topic_end + (2 if packet.flags & 0b110 else 0)
    return Publish(body[topic_end:id_end], body[2:topic_end].decode(), body[id_end:])


class Splitter:
    """Cuts a stream into packets."""

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, chunk: bytes) -> Iterator[Packet]:
        data, start = self._rest + chunk, 0
        while body := _find_body(data, start):
            yield Packet(data[start] >> 4, data[start] & 15, data[body])
            start = body.stop
        self._rest = data[start:]


def _find_body(data: bytes, start: int) -> slice | None:
    length = 0
    for index, byte in enumerate(data[start + 1 : start + 5]):
        length |= (byte & 127) << 7 * index
        if byte < 128:
            begin = start + 2 + index
            return slice(begin, begin + length) if begin + length <= len(data) else None
    return None


def _text(text: str) -> bytes:
    return len(text).to_bytes(2, "big") + text.encode()


def _short_packet(first_byte: int, body: bytes) -> bytes:
    assert len(body) < 128
    return bytes([first_byte, len(body)]) + body


def connect_and_subscribe(filters: list[str]) -> bytes:
    """A clean session without keep-alive, at QoS 0."""
    connect = _text("MQTT") + b"\x04\x02\x00\x00" + _text("benchmark")
    subscribe = b"\x00\x01" + b"".join(_text(topic) + b"\x00" for topic in filters)
    return _short_packet(0x10, connect) + _short_packet(0x82, subscribe)
