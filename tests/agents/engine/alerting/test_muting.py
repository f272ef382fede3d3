import json
import time

import numpy as np
import pytest

from agents.engine.backtest import Backtest
from schemas.config.monitor import Monitor
from schemas.messages import Alert, Mute, Report, to_datetime
from tests.deployment import ccount, eventually
from tests.engine import updates

MINUTE = 60_000


def mute(group, start, end):
    return Mute(group, to_datetime(start * MINUTE), to_datetime(end * MINUTE))


def run(mutes, *loads):
    """Two steady groups, and for each load its group, its minutes and its further updates a minute."""
    random = np.random.default_rng(0)

    def minute(at):
        counts = {name: random.poisson(600) for name in "ab"}
        for group, minutes, more in loads:
            counts[group] = counts.get(group, 0) + more * (at in minutes)
        groups = [name for name, count in counts.items() for _ in range(count)]
        return updates(random.integers(300, size=len(groups)), None, [at * MINUTE] * len(groups), groups)

    backtest = Backtest("m", Monitor(key="k", group_by="g", window="1m"))
    backtest.estimation.mutes = mutes
    backtest.estimation.long_past = 2**62
    found = list(backtest.run(map(minute, range(220))))
    pages = [each for each in found if isinstance(each, Alert) and not (each.historical or each.covered)]
    windows = [each for each in found if isinstance(each, Report) and each.window and each.group is None]
    return [(each.group, each.state, each.window.start.hour * 60 + each.window.start.minute) for each in pages], windows


@pytest.mark.parametrize(("muted", "loaded"), [(None, "a"), ("a", "a"), ("test", "test")])
def test_a_load_test_pages_nobody_and_does_not_become_the_usual(muted, loaded):
    load = loaded, range(60, 180), 3000
    pages, windows = run([mute(muted, 60, 180)], load)
    assert pages == [] and run([], load)[0] != []
    assert windows[181].learnt.windows < 65 and windows[183].watched[0].expected_upper < 2500
    assert [each.muted for each in windows[59:61]] == [False, muted is None]


def test_what_outlasts_a_mute_pages_then_and_other_groups_page_meanwhile():
    assert run([mute(None, 60, 70)], ("a", range(65, 80), 3000))[0][0][1:] == ("firing", 70)
    assert ("b", "firing", 100) in run([mute("a", 60, 180)], ("b", range(100, 105), 3000))[0]


def test_a_later_mute_ends_an_earlier_one_of_the_same_series():
    mutes = [mute(None, 0, 100), mute("a", 0, 100)]
    assert mute(None, 10, 10).added_to(mutes) == [mute(None, 0, 10), mutes[1]]


APP = """
    from agents import App
    app = App()
    @app.on_alert
    def page(alert):
        print("PAGED", alert.state, flush=True)
"""


def test_a_mute_holds_for_callbacks_and_metrics_through_a_restart_and_ends(kafka):
    kafka.configure(m={"key": "k", "alerts": [{"statistic": "total", "above": 5}]})
    kafka.create_topic(1)
    worker = kafka.start_app(APP)
    kafka.report()
    assert "is muted until" in ccount("mute", "-c", kafka.config, "m", "--for", "2h").out
    assert worker.stop() == 0
    worker = kafka.start_app(APP)
    kafka.produce([b'{"k": 1}'] * 9)
    assert kafka.report(updates=9, muted=True)["firing"] == {}
    assert [each.value for each in worker.samples("cc_alert_firing")] == [0]
    assert worker.samples("cc_muted_until_timestamp_seconds") and kafka.read("alerts")[0]["muted"]
    assert "Muted until" in ccount("watch", "-c", kafka.config, "--once").out and "PAGED" not in worker.log.read_text()
    assert ccount("mute", "-c", kafka.config, "m", "--for", "1s").code == 0
    eventually(lambda: "PAGED firing" in worker.log.read_text())
    eventually(lambda: [each.value for each in worker.samples("cc_alert_firing")] == [1])


def test_accept_resolves_what_is_firing_once_and_through_a_restart(kafka):
    kafka.configure(m={"key": "k", "group_by": "g", "time": "t", "window": "1h", "grace": "0s"})
    kafka.create_topic(1)
    first = int(time.time()) // 3600 * 3600 - 40 * 3600
    keys = [[at % 50 if hour < 36 or at % 2 else "bot" for at in range(400)] for hour in range(41)]
    rows = [{"k": key, "g": "x", "t": first + 3600 * hour} for hour, each in enumerate(keys) for key in each]
    assert "nothing to accept" in ccount("accept", "-c", kafka.config, "m").err
    kafka.produce([json.dumps(each).encode() for each in rows])
    worker = kafka.start()
    eventually(lambda: kafka.read("alerts"))
    assert "no group called" in ccount("accept", "-c", kafka.config, "m", "--group", "y").err
    assert ccount("accept", "-c", kafka.config, "m").code == 0
    eventually(lambda: [each for each in kafka.read("alerts") if "accepted by hand" in each["message"]])
    assert worker.stop() == 0
    before = kafka.read("alerts")
    kafka.start()
    assert kafka.report(updates=len(rows))["firing"] == {} and kafka.read("alerts") == before
    assert {each["id"]: each["state"] for each in before} == {each["id"]: "resolved" for each in before}
