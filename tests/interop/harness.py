"""Processes, a broker and a subscriber for the interop tests. All bind 127.0.0.1 only."""

import json
import socket
import subprocess
import time
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import paho.mqtt.client as mqtt

HOST = "127.0.0.1"
T = TypeVar("T")


def until(condition: Callable[[], T | None], what: str, timeout: float = 30) -> T:
    """Returns the first true result of `condition`."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s in vain until {what}"
        time.sleep(0.02)
    return result


def free_port() -> int:
    with socket.create_server((HOST, 0)) as server:
        return server.getsockname()[1]


def is_listening(port: int) -> bool:
    with socket.socket() as client:
        return client.connect_ex((HOST, port)) == 0


def stop(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        process.wait(10)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


class Processes:
    """Starts programs, keeps their output in `folder`, and stops them in the end."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.logs: dict[subprocess.Popen[bytes], Path] = {}

    def start(self, *command: str | Path, **options: Any) -> subprocess.Popen[bytes]:
        log = self.folder / f"{len(self.logs)}-{Path(command[0]).name}.log"
        with log.open("wb") as file:
            streams = {"stdin": subprocess.DEVNULL, "stdout": file, "stderr": file}
            process = subprocess.Popen(command, **(streams | options))
        self.logs[process] = log
        return process

    def output(self, process: subprocess.Popen[bytes]) -> str:
        return self.logs[process].read_text(errors="replace")

    def wait_for(
        self, process: subprocess.Popen[bytes], is_ready: Callable[[], bool]
    ) -> None:
        def check() -> bool:
            assert process.poll() is None, f"it has ended:\n{self.output(process)}"
            return is_ready()

        until(check, f"{process.args!r} is ready")

    def close(self) -> None:
        """Prints the end of each log, which pytest shows if the test has failed."""
        for process, log in reversed(self.logs.items()):
            stop(process)
            print(f"--- {log}\n{self.output(process)[-4000:]}")


class Mosquitto:
    """A broker without persistence, which keeps its port when it is started again."""

    def __init__(self, processes: Processes) -> None:
        self.processes = processes
        self.port = free_port()
        self.url = f"mqtt://{HOST}:{self.port}"
        self.process: subprocess.Popen[bytes] | None = None

    def start(self, more_settings: str = "") -> None:
        """`more_settings` may add listeners beside the open one."""
        settings = self.processes.folder / f"mosquitto-{self.port}.conf"
        # Started as root, it would change to a user who cannot read the test's files.
        settings.write_text(
            "user root\nper_listener_settings true\nmax_queued_messages 0\n"
            f"listener {self.port} {HOST}\nallow_anonymous true\n{more_settings}\n"
        )
        self.process = self.processes.start("mosquitto", "-c", settings)
        self.processes.wait_for(self.process, lambda: is_listening(self.port))

    def stop(self) -> None:
        if self.process:
            stop(self.process)


@dataclass(frozen=True)
class Message:
    topic: str
    payload: str
    retained: bool


class Subscriber:
    """Keeps every message of a broker, and follows it through a restart."""

    def __init__(self, port: int) -> None:
        self.messages: list[Message] = []
        self.subscriptions = 0
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self.client.on_connect = lambda *_: self.client.subscribe("#", qos=1)
        self.client.on_subscribe = self._count_subscription
        self.client.on_message = lambda _client, _data, message: self.messages.append(
            Message(message.topic, message.payload.decode(), message.retain)
        )
        self.client.reconnect_delay_set(1, 1)
        self.client.connect(HOST, port)
        self.client.loop_start()
        until(lambda: self.subscriptions, "the broker confirms the subscription")

    def _count_subscription(self, *_: object) -> None:
        self.subscriptions += 1

    def payloads(self, topic: str) -> list[str]:
        """`topic` may have wildcards."""
        messages = list(self.messages)
        return [m.payload for m in messages if mqtt.topic_matches_sub(topic, m.topic)]

    def objects(self, topic: str) -> list[Any]:
        return [json.loads(payload) for payload in self.payloads(topic) if payload]

    def publish(self, topic: str, payload: str, retain: bool = False) -> None:
        self.client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(30)

    def close(self) -> None:
        self.client.disconnect()
        self.client.loop_stop()


@dataclass(frozen=True)
class Simulation:
    """A running `meterd simulate`."""

    process: subprocess.Popen[bytes]
    inventory: Path

    def port(self, meter: str) -> str:
        tables = tomllib.loads(self.inventory.read_text())
        return tables["bus"][tables["meter"][meter]["bus"]]["port"]


class Meterd:
    """The binary under test."""

    def __init__(self, path: Path, processes: Processes) -> None:
        self.path = path
        self.processes = processes

    def call(
        self, *arguments: str | Path, stdin: str = ""
    ) -> subprocess.CompletedProcess[str]:
        command = [self.path, *arguments]
        return subprocess.run(
            command, input=stdin, capture_output=True, text=True, check=False
        )

    def output(self, *arguments: str | Path, stdin: str = "") -> str:
        """Of a command that must succeed."""
        done = self.call(*arguments, stdin=stdin)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def read(self, inventory: Path, meter: str) -> dict[str, Any]:
        return json.loads(self.output("read", "-c", inventory, meter, "--json"))

    def run(self, inventory: Path) -> subprocess.Popen[bytes]:
        return self.processes.start(self.path, "run", "-c", inventory)

    def simulate(self, *arguments: str) -> Simulation:
        """Its gateway is `simulated`. To run that, give `--broker` a test's broker."""
        folder = self.processes.folder / f"simulation-{len(self.processes.logs)}"
        command = [self.path, "simulate", "--dir", folder, *arguments]
        simulation = Simulation(self.processes.start(*command), folder / "meterd.toml")
        self.processes.wait_for(simulation.process, simulation.inventory.exists)
        return simulation
