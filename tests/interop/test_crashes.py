"""The daemon is killed, again and again, while its uplink comes and goes."""

import random
import time

import pytest
from harness import until
from station import BASE

KILLS = 50
WINDOW_S = 5


@pytest.mark.timeout(400)
def test_fifty_kills_lose_no_acknowledged_alarm_and_no_reading_but_the_last(station):
    chance, meter, card = random.Random(4), station.meter, station.card
    station.configure(interval="20ms", radio=True)
    owed, owed_from_outages = set(), 0
    for life in range(KILLS):
        # Most lives end amid the start or a delivery. Some outlast the window, cut off.
        is_long = life % 10 == 4
        first = meter.answers
        station.link.set(chance.choice(["up", "up", "down"]))
        station.start()
        if is_long or chance.random() < 0.8:
            station.wait_for_polls(1)
        for _ in range(chance.randint(1, 3)):
            card.raised = len(card.acknowledged) + chance.randint(1, 3)
            time.sleep(chance.uniform(0, 0.15))
            station.link.set(chance.choice(["up", "down", "swallowing"]))
        if is_long:
            station.link.set(chance.choice(["down", "swallowing"]))
            time.sleep(WINDOW_S + chance.uniform(0.5, 2))
        elif chance.random() < 0.3:
            # The worst moment for an alarm is just after its acknowledgement.
            count = len(card.acknowledged)
            card.raised = count + 1
            until(lambda n=count: len(card.acknowledged) > n, "it is acknowledged")
        deadline = time.time() - WINDOW_S
        station.kill()
        old = [at for at in meter.answered_at[first:] if at < deadline]
        owed.update(range(first + 1, first + 1 + len(old)))
        owed_from_outages += is_long and bool(old)

    station.link.set("up")
    station.start()
    until(lambda: len(card.acknowledged) == card.raised, "all are acknowledged")
    station.next_reading()

    def alarms():
        return {(e["meter_time"], e["seq"]) for e in station.objects("well/event")}

    until(lambda: owed <= station.numbers(), "every reading that is owed has arrived")
    until(lambda: len(alarms()) >= card.raised, "every alarm has arrived")
    # One may come twice, but then with the same seq.
    assert sorted(date for date, _ in alarms()) == card.acknowledged
    assert owed_from_outages == 5 and len(card.acknowledged) >= 10
    assert not list(station.state_dir.glob("*corrupt*"))
    station.expect_order()


def test_a_meter_that_boots_with_us_shows_no_zero_and_raises_no_alarm_again(station):
    station.configure(meter='confirm_after = "1h"')
    station.meter.leak = True
    station.start()
    (event,) = until(lambda: station.objects("m/event"), "the alarm is raised")
    station.kill()
    station.meter.is_mute, station.meter.volume = True, 0
    station.start()
    availability = f"{BASE}/m/availability"
    until(lambda: "offline" in station.subscriber.payloads(availability), "it is off")
    station.meter.is_mute = False
    assert station.next_reading()["quality"] == {"volume_forward_m3": "held"}
    station.meter.volume = 1001
    assert "quality" not in station.next_reading()

    assert {r["volume_forward_m3"] for r in station.readings()} == {1000, 1001}
    assert all(each == event for each in station.objects("m/event"))
    alarm = {"active": True, "since": event["time"]}
    assert all(each == alarm for each in station.objects("m/alarm/leak"))
