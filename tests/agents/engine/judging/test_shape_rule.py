"""The automatic rule, on streams with nights and weekends."""

import json
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from agents.engine.estimation import Estimation
from agents.engine.series import MONITOR
from agents.engine.summing.spool import Spool
from cc_core.sketching.batch import Batch
from schemas.config.monitor import Monitor
from schemas.messages import Partitions, to_datetime, to_milliseconds
from schemas.state import EstimationState
from tests.deployment import messages

HOUR = 3_600_000
SEEDS = range(12)
MONDAY = to_milliseconds(datetime(2026, 2, 9, 17, tzinfo=UTC))  # noon in New York, 27 days before its clocks change
FLIGHTS = Path(__file__).parents[5] / "shared/data/flights.csv.xz"


def office(time):
    """Updates an hour."""
    local = to_datetime(time).astimezone(ZoneInfo("America/New_York"))
    return 0 if local.weekday() > 4 else max(0, 1 - abs(local.hour + local.minute / 60 - 13) / 7) ** 2 * 1200


class Stream:
    def __init__(self, rate=office, window="1h", chance=0, **settings):
        self.monitor, self.rate = Monitor(key="k", window=window, **settings), rate
        self.random = np.random.default_rng(chance)
        self.fail_over(EstimationState(generation=0))
        self.time, self.alerts, self.now = MONDAY, [], 0

    def run(self, windows, change=lambda keys: keys):
        """Returns the alerts that start firing."""
        length, before = self.monitor.window, len(self.alerts)
        for _ in range(windows):
            count = self.random.poisson(self.rate(self.time) * length / HOUR)
            batch = Batch.of(change([f"k{key % 200}" for key in self.random.zipf(1.2, count)]), None, 0)
            pane = self.monitor.questions.layout.summarise([batch], self.monitor.questions.keeping.ignored)
            closed = self.estimation.windows.close_pane(self.time // length, {MONITOR: pane}, 1)
            self.report, *alerts = self.estimation.check_window(closed, self.now)
            self.alerts += alerts
            self.time += length
        return [alert for alert in self.alerts[before:] if alert.state == "firing"]

    def fail_over(self, stored=None):
        state = EstimationState.from_bytes((stored or self.estimation.stored()).to_bytes())
        self.estimation = Estimation("m", self.monitor, Spool(), state)


def flood(keys):
    return keys + ["flooder"] * max(len(keys), 300)


def steady(_):
    return 60_000


@pytest.mark.parametrize("seed", SEEDS)
def test_nights_weekends_and_daylight_saving_page_nobody_and_an_outage_pages_once(seed):
    stream = Stream(chance=seed, timezone="America/New_York", min_updates=30)
    assert stream.run(4 * 168 + 24) == []
    assert (stream.report.learnt.basis, round(stream.report.learnt.days)) == ("weekly", 29)
    updates = stream.report.watched[0]
    assert 0 < updates.expected_lower < updates.value == stream.report.updates < updates.expected_upper

    (alert,) = stream.run(30, lambda _: [])
    assert alert.message.startswith("m: Traffic has stopped since Tue 10 Mar 13:00 EDT: 0 records an hour (usually ")
    assert stream.alerts == [alert]
    assert stream.run(24) == [] and stream.alerts[-1].state == "resolved"
    assert Stream(chance=seed, min_updates=30).run(5 * 168) == []  # in UTC, the forecasts an hour off do the same


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("window", ["5m", "1h"])
def test_a_first_night_and_weekend_are_no_outage_but_an_abrupt_stop_is(window, seed):
    stream = Stream(window=window, chance=seed)
    per_hour = HOUR // stream.monitor.window
    stream.run(24 * per_hour)
    pages = Stream(window=window, chance=seed).run(168 * per_hour)
    assert len(pages) <= 1 and not any("Check the producers" in each.message for each in pages)
    assert "stopped" in stream.run(2 * per_hour, lambda _: [])[0].message


@pytest.mark.parametrize("seed", SEEDS)
def test_a_lasting_flood_is_one_page_says_when_it_is_accepted_and_hides_no_other(seed):
    stream = Stream(steady, "1m", seed, accept_after="30m")
    stream.run(40)
    (alert,) = stream.run(100, flood)
    assert alert.keys[0].key == "flooder" and alert.keys[0].usual == 0
    assert "is now taken as usual" in stream.alerts[-1].message
    assert stream.run(2, lambda keys: flood(keys) + ["second"] * 3000)[0].keys[0].key == "second"
    assert stream.run(50) == []


@pytest.mark.parametrize("seed", SEEDS)
def test_a_scan_names_no_key_and_a_flood_from_many_names_the_heaviest(seed):
    stream = Stream(steady, "1m", seed)
    stream.run(40)
    (scan,) = stream.run(2, lambda keys: keys + [f"scan{at}" for at in range(800)])
    assert scan.keys == [] and "spread over more values of k" in scan.message and "No one k stands out" in scan.message
    stream.run(40)
    (many,) = stream.run(2, lambda keys: keys + [f"bot{at % 100}" for at in range(50_000)])
    assert len(many.keys) == 10 and {each.key[:3] for each in many.keys} == {"bot"}


@pytest.mark.parametrize("seed", SEEDS)
def test_a_nightly_job_is_learnt_and_a_flood_at_another_hour_still_pages(seed):
    stream, pages = Stream(lambda _: 500, chance=seed), []
    for _ in range(6):
        pages.append(len(stream.run(12) + stream.run(1, flood) + stream.run(11)))
    assert pages == [1, 0, 0, 0, 0, 0]
    assert stream.run(2, flood)


def test_failovers_change_nothing_and_what_is_learnt_is_bounded():
    undisturbed, failing, sizes = Stream(), Stream(), []
    for week in range(9):
        for hours, change in [(1, flood), (1, flood), (166, lambda keys: keys)]:
            undisturbed.run(hours, change), failing.run(hours, change)
            failing.fail_over()
        sizes += [len(failing.estimation.stored().to_bytes())] * (week > 5)
    assert (failing.alerts, failing.report) == (undisturbed.alerts, undisturbed.report) and failing.alerts
    assert max(sizes) < 150_000


def test_an_alert_about_the_past_pages_only_if_it_lasts_until_now():
    stream = Stream(steady, "1m")
    stream.now = MONDAY + 2 * HOUR
    stream.run(20), stream.run(2, flood), stream.run(30)
    assert [(each.state, each.historical) for each in stream.alerts] == [("firing", True), ("resolved", True)]
    stream.run(3, flood)
    stream.estimation.check_monitor(stream.estimation.heading(Partitions(1, 1)), stream.now)
    assert stream.estimation.all_time()[-1].firing == {}
    stream.run(8, flood), stream.run(20)
    assert [each.historical for each in stream.alerts[2:]] == [True, False, False]
    assert stream.alerts[3].keys[0].key == "flooder"


@pytest.mark.parametrize("exact_keys", [0, 4096])
def test_an_ignored_key_neither_pages_nor_hides_an_outage(exact_keys):
    stream = Stream(steady, "1m", ignore_keys=["flooder"], exact_keys=exact_keys)
    assert stream.run(20) + stream.run(3, flood) == []
    assert stream.report.top_keys[0].key == "flooder"
    assert "Traffic has stopped" in stream.run(1, lambda _: ["flooder"] * 1000)[0].message


def test_sensitivity_and_the_least_volume():
    def pages(**settings):
        stream = Stream(steady, "1m", **settings)
        stream.run(200)
        return len(stream.run(1, lambda keys: keys + keys[:280]))

    assert [pages(), pages(sensitivity=1.5), pages(sensitivity=1.5, min_updates=5000)] == [0, 1, 0]


@pytest.mark.parametrize("rule", [{"statistic": "top_share", "above": 0.4}, {"statistic": "top_value", "above": 500}])
def test_a_rule_watches_the_heaviest_key(rule):
    stream = Stream(steady, "1m", auto_alert=False, alerts=[rule])
    assert stream.run(5) == [] and stream.run(1, flood)[0].keys[0].key == "flooder"


@pytest.mark.slow
@pytest.mark.skipif(not FLIGHTS.exists(), reason="the public data is not beside this checkout")
def test_the_blizzard_is_one_page():
    found = messages("estimate", FLIGHTS, "--key", "plane", "--time", "time", "--window", "1h")
    alerts = [each for each in found if each["kind"] == "alert" and "02-01" < each["window"]["start"][5:] < "02-12"]
    assert [(each["state"], each["window"]["start"][5:10]) for each in alerts] == [
        ("firing", "02-08"),
        ("resolved", "02-09"),
    ], json.dumps(alerts)
