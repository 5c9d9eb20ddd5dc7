"""Our simulator, read by mbpoll, which is built on libmodbus."""

import re
import subprocess

import pytest


def mbpoll(port, options, *values):
    if port.startswith("tcp://"):
        host, number = port.removeprefix("tcp://").split(":")
        link = ["-m", "tcp", "-p", number, host]
    else:
        link = ["-m", "rtu", "-b", "9600", "-P", "none", port]
    command = ["mbpoll", "-1", "-o", "10", *options.split(), *link, *values]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def numbers(port, options):
    done = mbpoll(port, options)
    assert done.returncode == 0, done.stderr
    return [
        float(n) for n in re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.MULTILINE)
    ]


def test_a_tds100_has_its_floats_low_word_first(simulate, meterd):
    simulation = simulate("intake")
    flow, _, _, sound_speed = numbers(
        simulation.port("intake"), "-a 1 -t 4:float -r 1 -c 4"
    )
    ours = meterd.read(simulation.inventory, "intake")
    assert flow == pytest.approx(ours["flow_m3h"], rel=0.2)
    assert sound_speed == pytest.approx(ours["sound_speed_mps"], rel=0.01)


def test_a_tds100_keeps_what_is_written(simulate):
    port = simulate("intake").port("intake")
    assert mbpoll(port, "-a 1 -r 56", str(0x1208)).returncode == 0
    assert numbers(port, "-a 1 -r 56") == [0x1208]


def test_a_qsonic_on_the_16_bit_list_has_the_manuals_addresses(simulate, meterd):
    simulation = simulate("gas-16-bit")
    port = simulation.port("gas-16-bit")
    (volume,) = numbers(port, "-a 22 -0 -B -t 4:int -r 1216")
    (flow,) = numbers(port, "-a 22 -0 -B -t 4:float -r 1408")
    ours = meterd.read(simulation.inventory, "gas-16-bit")
    assert volume == pytest.approx(ours["volume_forward_m3"], abs=100)
    assert flow == pytest.approx(ours["flow_m3h"], rel=0.2)


@pytest.mark.parametrize("meter", ["gas", "gas-tcp"])
def test_a_qsonic_identifies_itself_and_refuses_what_it_lacks(simulate, meter):
    port = simulate(meter).port(meter)
    assert numbers(port, "-a 22 -0 -r 0 -c 2") == [66, 6]
    assert "Illegal data address" in mbpoll(port, "-a 22 -0 -r 199 -c 2").stderr
    assert "Illegal function" in mbpoll(port, "-a 22 -0 -r 1", "5").stderr
