import json
import time

import numpy as np

from tests.deployment import ccount, eventually, messages
from tests.faults.verdict import canonical

MONITOR = {"key": "k", "time": "t", "window": "2m", "slide": "1m", "distances": [1], "k": 32, "exact_keys": 0}


def story(minutes, start):
    """Steady traffic, with a flood in minutes 24 to 27."""
    random = np.random.default_rng(0)
    for minute in range(minutes):
        keys = random.integers(0, 300, 300)
        keys[random.random(300) < 0.5 * (24 <= minute < 28)] = 999
        yield from ({"k": int(key), "t": (start + minute) * 60_000 + 200 * at} for at, key in enumerate(keys))


def distinct(found):
    """A failover may repeat a message, but never change it."""
    return list({json.dumps(each): each for each in found}.values())


def test_a_replay_through_a_failover_gives_the_files_windows_and_alerts(kafka, tmp_path):
    rows = list(story(40, start=int(time.time()) // 60 - 45))
    rows[1000]["t"] = 4 * 10**12  # in the year 2096
    file = tmp_path / "story.jsonl"
    file.write_text("".join(json.dumps(row) + "\n" for row in rows))
    kafka.configure(story=MONITOR)
    *offline, overall = messages("estimate", file, "-c", kafka.config)
    alerts = [message for message in offline if message["kind"] == "alert"]
    assert [(alert["id"], alert["state"]) for alert in alerts] == [("story/shape", s) for s in ("firing", "resolved")]
    assert alerts[0]["keys"][0]["key"] == "999"

    kafka.create_topic(4)  # the last stays idle
    records = [{"value": json.dumps(row).encode(), "partition": at % 3} for at, row in enumerate(rows)]
    kafka.produce(records[: 300 * 27])
    first = kafka.start()
    eventually(lambda: [s.value for s in first.samples("cc_alert_firing", rule="shape")] == [1], 90)
    first.kill()
    kafka.produce(records[300 * 27 :])
    second = kafka.start()
    eventually(lambda: len(distinct(kafka.read("alerts"))) == 2, 90)

    assert distinct(kafka.read("alerts")) == alerts
    expected = [each for each in offline if each["kind"] == "report"]
    eventually(lambda: len(distinct(kafka.windows())) >= len(expected) - 1)  # the last waits for later records
    assert canonical(kafka.windows())[: len(expected) - 1] == canonical(expected[:-1])
    assert kafka.report(updates=len(rows))["late"] == overall["late"] == 1
    assert second.samples("cc_late_updates_total")[0].value == 1

    watched = ccount("watch", "-c", kafka.config, "--once").out
    assert all(text in watched for text in ("FIRING", "RESOLVED", "4 of 4 partitions", "moment(0.95)", "window to"))


def test_live_windows_equal_those_of_a_replay_and_silence_is_reported(kafka):
    live = {"key": "k", "window": "1s", "k": 16}
    kafka.configure(live=live)
    kafka.create_topic(2)
    worker = kafka.start()
    kafka.report()
    for burst in range(12):
        kafka.produce({"value": b'{"k": %d}' % key, "partition": 0} for key in range(burst, 40))
        time.sleep(0.25)
    eventually(lambda: [window["updates"] for window in kafka.windows()][-2:] == [0, 0])
    seen = kafka.windows()
    assert sum(window["updates"] for window in seen) == sum(range(29, 41))

    worker.stop()
    kafka.configure(replay=live)
    kafka.start()
    eventually(lambda: sum(window["updates"] for window in kafka.windows("replay")) == sum(range(29, 41)), 90)
    eventually(lambda: len(kafka.windows("replay")) >= len(seen))
    assert [each | {"monitor": "live"} for each in kafka.windows("replay")[: len(seen)]] == seen


def test_a_backlog_of_windows_is_catching_up_until_they_are_all_out_and_never_partial(kafka):
    start = (int(time.time()) // 60 - 6000) * 60_000
    rows = ({"k": at % 7, "g": at % 10, "t": start + 6000 * at} for at in range(60_000))
    kafka.configure(m={"key": "k", "time": "t", "window": "1m", "group_by": "g"})
    kafka.create_topic(4)
    kafka.produce({"value": json.dumps(row).encode(), "partition": at % 4} for at, row in enumerate(rows))
    worker = kafka.start()
    eventually(lambda: "windows and alerts have reached" in worker.get("/readyz")[1], 90)
    assert worker.get("/readyz")[1].startswith("catching_up\n")
    eventually(lambda: worker.get("/readyz") == (200, "ok\n"), 120)
    own = [json.loads(each.value) for each in kafka.records(f"{kafka.app}.estimates") if each.key == b"m"]
    statuses = [each["status"] for each in own if not each["window"]]
    assert set(statuses[statuses.index("catching_up") :]) == {"catching_up", "ok"}
    first_ok = next(at for at, each in enumerate(own) if not each["window"] and each["status"] == "ok")
    assert sum(bool(each["window"]) for each in own[:first_ok]) >= 5990
