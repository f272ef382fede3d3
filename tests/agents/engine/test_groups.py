import dataclasses
import json

import numpy as np
import pytest
from msgspec.structs import replace

from agents import App, Record, Update
from agents.engine.backtest import Backtest
from cc_core.sketching.batch import Batch
from schemas.config.monitor import Monitor
from schemas.inputs.decoded import Decoded
from schemas.inputs.records import RecordDecoder
from schemas.messages import Alert, Report, encode
from tests.records import record

SMALL = {"key": "k", "group_by": "g", "alphas": [], "entropies": []}


def backtest(rows, in_order=True, **settings):
    """Rows are (time, key, group)."""
    monitor = Monitor(**SMALL | settings)
    records = [record({"k": key, "g": group}, timestamp=time) for time, key, group in rows]
    decoded = (RecordDecoder(monitor).decode(records[at : at + 1000]) for at in range(0, len(records), 1000))
    return list(Backtest("m", monitor, in_order).run(decoded))


def reports(messages, group):
    return [each for each in messages if isinstance(each, Report) and each.group == group]


def pages(messages):
    return [each for each in messages if isinstance(each, Alert) and each.state == "firing"]


@pytest.mark.parametrize("in_order", [True, False])
def test_a_group_equals_a_monitor_filtered_to_it_and_the_monitor_is_as_without_groups(in_order):
    random = np.random.default_rng(0)
    names = ["a", "b", 7, None, "", {"no": "text"}]
    rows = [(10 * at, int(random.zipf(1.3)), names[random.integers(6)]) for at in range(6000)]
    settings = {"window": "20s", "slide": "10s", "alphas": [0.5], "k": 16, "exact_keys": 100, "distances": [1]}
    grouped = backtest(rows, in_order, **settings)
    assert {each.group for each in grouped} == {None, "a", "b", "7"} and grouped[-1].group is None
    assert reports(grouped, None) == backtest(rows, in_order, **settings, group_by=None)
    assert "group" not in json.loads(encode(grouped[-1]))
    for name in ("a", "7"):
        alone = backtest(rows, in_order, **settings, group_by=None, where={"g": name})
        ours = [replace(each, group=None, unusual=None) for each in reports(grouped, name)]
        assert ours == [replace(each, filtered=0) for each in alone] and {each.exact for each in ours} == {True, False}


@pytest.mark.parametrize("in_order", [True, False])
def test_junk_neither_displaces_real_groups_nor_shuts_later_ones_out(in_order):
    real = [(1000 * at, at % 7, f"real{at % 3}") for at in range(600)]
    junk = [(100_000, 1, f"junk{at}") for at in range(30_000)]
    late = [(1000 * at, 1, "late") for at in range(200, 600)]
    messages = backtest(sorted(real + junk + late, key=lambda row: row[0]), in_order, window="1m", max_groups=5)
    assert all(each.status == "ok" for each in reports(messages, "real1"))
    assert reports(messages, "real1")[-1].updates == 200
    *windows, overall = reports(messages, "late")
    assert [(each.status, each.updates) for each in windows[1:]] == [("ok", 60)] * 6 and windows[0].status == "partial"
    assert (overall.status, overall.statistics[0].value) == ("partial", None)
    assert [each.cause for each in overall.problems] == ["group_not_whole"]
    of_all_time = [each for each in messages if each.group and not each.window]
    (problem,) = messages[-1].problems
    assert len(of_all_time) == 5 and (messages[-1].status, messages[-1].updates) == ("ok", 31_000)
    assert f"{31_000 - sum(each.updates for each in of_all_time):,} updates" in problem.message


def tenants(change, windows=50, count=12, size=100):
    """`change` may replace one tenant's keys in a window."""
    random, decoded = np.random.default_rng(1), []
    for window in range(windows):
        rows = []
        for tenant in range(count):
            keys = random.integers(0, 40, random.poisson(size * (30 if tenant == 0 else 1))).tolist()
            rows += [(key, f"t{tenant}") for key in change(window, tenant, keys)]
        batch = Batch.of([str(key) for key, _ in rows], None, 0)
        batch = dataclasses.replace(batch, times=np.full(len(rows), 60_000 * window))
        decoded.append(Decoded(batch, {}, groups=[group for _, group in rows]))
    return list(Backtest("m", Monitor(**SMALL | {"window": "1m", "entropies": ["shannon"]})).run(decoded))


@pytest.mark.parametrize(("keys", "words"), [([], "stopped"), (["flooder"] * 150, 'The k "flooder"')])
def test_an_incident_in_one_small_tenant_pages_for_it_alone(keys, words):
    messages = tenants(
        lambda window, tenant, usual: (keys and usual + keys) if tenant == 3 and 40 <= window < 43 else usual
    )
    alerts = [each for each in messages if isinstance(each, Alert)]
    assert [(each.id, each.group, each.state) for each in alerts] == [
        ("m/shape/group=t3", "t3", state) for state in ("firing", "resolved")
    ]
    assert alerts[0].message.startswith('m, group "t3": ') and words in alerts[0].message


@pytest.mark.parametrize(("first", "rule"), [(0, "shape"), (6, "many-groups")])
def test_an_incident_in_many_groups_is_one_page_that_lists_them(first, rule):
    messages = tenants(lambda window, tenant, usual: [] if tenant >= first and 40 <= window < 43 else usual)
    firing, resolved = (each for each in messages if isinstance(each, Alert))
    assert (firing.id, resolved.id, resolved.state) == (f"m/{rule}", f"m/{rule}", "resolved")
    assert set(firing.groups) == {f"t{at}" for at in range(first, 12)} and f'"{firing.groups[0]}"' in firing.message


def test_a_flood_that_the_monitor_sees_too_pages_once_and_hides_no_later_outage():
    def change(window, tenant, usual):
        return usual + ["flooder"] * 4000 * (tenant == 3 and 30 <= window < 45) if tenant < 6 or window < 40 else []

    alerts = [each for each in tenants(change) if isinstance(each, Alert)]
    assert [(each.id, each.state, each.covered) for each in alerts] == [
        ("m/shape/group=t3", "firing", False),
        ("m/shape", "firing", True),
        ("m/many-groups", "firing", False),
        ("m/shape/group=t3", "resolved", False),
        ("m/shape", "resolved", True),
    ]
    assert alerts[1].groups == ["t3"]


@pytest.mark.parametrize(("begins", "count"), [(30, 1), (31, 1), (40, 2)])
def test_a_groups_alert_and_the_monitors_are_one_page_only_if_they_began_together(begins, count):
    def change(window, tenant, usual):
        scan = [f"{window} {at}" for at in range(600)] * (begins <= window < 44)
        return usual + scan + ["flooder"] * 60 if tenant == 3 and 30 <= window < 44 else usual

    fired = pages(tenants(change))
    assert {each.group for each in fired} == {None, "t3"}
    assert sum(not each.covered for each in fired) == count


def test_a_group_that_stays_down_after_the_rest_return_gets_its_own_page():
    messages = tenants(lambda window, tenant, usual: [] if 40 <= window < (50 if tenant == 5 else 42) else usual)
    assert [each.id for each in pages(messages)] == ["m/shape", "m/shape/group=t5"]
    assert list(reports(messages, "t5")[-1].firing) == ["shape"]


def test_a_new_group_does_not_page_and_nor_do_a_few_more_records_in_a_tiny_one():
    def change(window, tenant, usual):
        if tenant == 1:
            return [] if window < 34 else usual + ["first"] * 300 * (window > 44)
        return usual[: 15 if window == 45 else 2] if tenant == 2 else usual

    assert pages(tenants(change)) == []


def test_an_app_gives_groups_and_rules_say_whom_they_watch():
    app, limit = App(), {"statistic": "total", "above": 2}
    hostile = 'a/b: "c"\n\x1b[31m<i>'

    @app.monitor("m", alerts=[limit | {"applies_to": "groups"}, limit | {"applies_to": "monitor", "name": "all"}])
    def read(record: Record):
        yield Update("k", 3, group=json.loads(record.value))

    names = [hostile, 5, "5", None, "x" * 10_000, [1]]
    replay = app.replay("m", [json.dumps(name).encode() for name in names])
    assert [(len(each.group or ""), each.updates) for each in replay.reports] == [(1, 2), (17, 1), (200, 1), (0, 5)]
    assert [each.reason for each in replay.rejections] == ["bad_update"]
    assert [each.id for each in replay.alerts][:3] == [
        "m/all",
        "m/total-above/group=5",
        "m/total-above/group=a%2Fb%3A%20%22c%22%0A%1B%5B31m%3Ci%3E",
    ]
    assert replay.alerts[2].group == hostile and replay.alerts[2].message.isprintable()
