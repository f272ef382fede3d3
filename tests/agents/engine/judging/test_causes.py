"""Partial incidents in edge traffic: each is one page, with its cause first."""

import json
from functools import cache

import numpy as np
import pytest

from agents.engine.backtest import Backtest
from schemas.config.monitor import Monitor
from schemas.inputs.field_values import read_field
from schemas.inputs.records import RecordDecoder
from schemas.messages import Alert, Report, encode
from tests import edge
from tests.deployment import messages
from tests.edge import SETTINGS, Edge, Watch, first_cause
from tests.records import record

NEW_YEAR = 1_767_225_600
START = 300  # minutes of calm
TRAFFIC = Edge(np.random.default_rng(0).poisson(500, 1000))
ERRORS = {"name": "5xx", "statistic": "share", "field": "status", "like": "5*", "above": 0.02}


@cache
def learnt(settings="{}"):
    watch = Watch(Monitor(**SETTINGS | json.loads(settings)))
    assert watch.pages(TRAFFIC.between(0, START)) == []
    return watch.monitor, watch.stored()


def watching(**settings):
    monitor, stored = learnt(json.dumps(settings))
    return Watch(monitor).branch(stored=stored)


def planted(plant, start=START, minutes=10):
    return plant(TRAFFIC.between(start, start + minutes), np.random.default_rng(1))


@pytest.mark.parametrize("plant", [*edge.INCIDENTS[:5], edge.half_of_everything], ids=lambda plant: plant.__name__)
def test_an_incident_is_one_page_with_its_cause_first_and_then_resolves(plant):
    watch = watching()
    requests, cause = planted(plant)
    (page,) = watch.alerts(requests)
    assert (page.id, first_cause(page)) == ("edge/shape", cause)
    if cause:
        assert page.message.startswith("edge: {} {} ".format(*cause))
    else:
        assert (
            "All values of status, geo.country, client.ip/16 and producer seem to have moved together" in page.message
        )
    (end,) = watch.alerts(TRAFFIC.between(START + 10, START + 70))
    assert (end.state, end.message[:30]) == ("resolved", "edge: Traffic is back to usual")


def test_a_cause_has_the_amount_of_its_window_and_the_sentence_gives_shares():
    requests, _ = planted(edge.errors)
    (page,) = watching().alerts(requests)
    window = requests.rows(requests.minute == page.window.start.timestamp() // 60)
    errors = int((window.status == list(edge.STATUSES).index("503")).sum())
    cause = page.causes[0]
    assert (cause.measure, cause.amount) == ("updates", errors) and 0.3 < cause.usual < 3  # 0.2% of 500
    assert page.message.startswith(f"edge: status 503 is {errors / len(window.status):.1%} of records (usually 0.")
    assert page.message.endswith("%), since Thu 1 Jan 05:00 UTC.")


@pytest.mark.parametrize("plant", edge.INCIDENTS[:4], ids=lambda plant: plant.__name__)
def test_a_change_that_lasts_is_taken_as_usual_and_its_causes_do_not_page_as_it_ends(plant):
    assert [each.state for each in watching().alerts(planted(plant, minutes=150)[0])] == ["firing"]
    watch = watching(accept_after="30m")
    page, end = watch.alerts(planted(plant, minutes=150)[0])
    assert page.state == "firing" and "has lasted 30m, so it is accepted" in end.message
    known = {(each.field, each.value) for each in page.causes}
    assert not known & set(map(first_cause, watch.pages(TRAFFIC.between(START + 150, START + 250))))


def test_another_incident_during_the_first_is_paged_too():
    watch = watching()
    dark, country = planted(edge.dark_country, minutes=22)
    failing, status = edge.errors(dark.between(START + 12, START + 22), np.random.default_rng(2))
    pages = watch.pages(dark.between(START, START + 12)) + watch.pages(failing)
    assert list(map(first_cause, pages)) == [country, status]


def test_a_flooder_comes_before_its_network():
    calm = TRAFFIC.between(START, START + 5)
    flood = calm._replace(client=np.where(np.arange(len(calm.client)) % 2, 4999, calm.client))
    (page,) = watching().pages(flood)
    assert [(each.field, each.value) for each in page.causes[:2]] == [
        ("client.ip", "20.9.1.243"),
        ("client.ip/16", "20.9.0.0/16"),
    ]


def test_a_group_is_a_cause_of_the_monitors_own_rule():
    watch = watching(
        group_by="producer", fields=[], alerts=[{"statistic": "updates", "below": 350, "applies_to": "monitor"}]
    )
    calm = TRAFFIC.between(START, START + 3)
    (page,) = [each for each in watch.pages(calm.rows(calm.producer > 2)) if each.rule == "updates-below"]
    assert {(each.field, each.value, each.amount) for each in page.causes} == {
        ("producer", f"edge-{at}", 0) for at in range(3)
    }


def test_own_rules_have_causes_even_with_no_automatic_rule():
    watch = watching(auto_alert=False, alerts=[{"statistic": "updates", "below": 400}, ERRORS])
    requests, country = planted(edge.dark_country)
    (page,) = watch.pages(requests)
    assert (page.rule, first_cause(page)) == ("updates-below", country) and country[1] in page.message
    requests, status = planted(edge.errors, START + 10)
    (page,) = watch.pages(requests)
    assert (page.id, first_cause(page)) == ("edge/5xx", status)
    assert page.message.startswith("edge: share(status 5*) is ") and "above the limit of 2%" in page.message
    assert [each.state for each in watch.alerts(TRAFFIC.between(START + 20, START + 30))] == ["resolved"]


def test_a_failover_at_any_window_changes_no_message():
    requests, _ = planted(edge.botnet, minutes=45)
    watch = watching()
    found = []
    for minute in range(START, START + 45, 3):
        found += watch.messages(requests.rows((requests.minute - minute) // 3 == 0))
        watch = watch.branch()
    assert list(map(encode, found)) == list(map(encode, watching().messages(requests)))


def test_an_incident_ends_when_its_field_is_removed():
    watch = watching()
    assert watch.pages(planted(edge.errors)[0])
    (end,) = watch.branch(Monitor(**SETTINGS | {"fields": []})).alerts(TRAFFIC.between(START + 10, START + 12))
    assert (end.state, end.message) == ("resolved", "edge: The field is no longer watched.")


@pytest.mark.slow
def test_countries_that_wake_at_different_hours_page_nobody():
    traffic = Edge(np.random.default_rng(3).poisson(2000, 3 * 1440), seed=3)
    watch = Watch(Monitor(**SETTINGS | {"delta": None, "fields": ["geo.country"]}))
    assert [
        page for start in range(0, 3 * 1440, 360) for page in watch.pages(traffic.between(start, start + 360))
    ] == []


@pytest.mark.parametrize("rate", [300, 6000])
def test_a_field_whose_values_never_repeat_pages_nobody_and_has_none_followed(rate):
    watch = Watch(Monitor(**SETTINGS | {"fields": ["status"], "k": 16}))
    minutes = 60_000 // rate + 30
    volume = np.random.default_rng(4).poisson(rate * np.exp(np.linspace(-0.5, 0, minutes)))  # past exact_keys
    updates = edge.decoded(watch.monitor, Edge(volume).between(0, minutes))
    ids = [f"id-{at}" for at in range(updates.batch.updates)]
    updates.fields = {"status": read_field(ids, watch.monitor.counted_fields[0], 0)}
    found = watch.messages(updates)
    assert [type(each) for each in found] == [Report] * minutes
    assert not any(each.fields["status"].values for each in found)


def served_by(hosts, minutes, tmp_path, *flags, change=lambda row: [row]):
    """Backtest 300 records a minute, each from one of the minute's `hosts`, and return the pages."""
    random = np.random.default_rng(0)
    rows = [
        {"t": NEW_YEAR + 60 * minute + second, "user": int(user), "host": hosts(minute)[host % len(hosts(minute))]}
        for minute in range(minutes)
        for second, user, host in sorted(random.integers(0, [60, 500, 60], (random.poisson(300), 3)).tolist())
    ]
    file = tmp_path / "rows.jsonl"
    file.write_text("".join(json.dumps(each) + "\n" for row in rows for each in change(row)))
    found = messages("estimate", file, "--key=user", "--time=t", "--window=1m", *flags)
    return [each for each in found if each.get("state") == "firing" and not each["covered"]]


@pytest.mark.parametrize("at_a_time", [1, 6])
def test_values_that_routinely_come_and_go_are_no_news_after_the_first_time(tmp_path, at_a_time):
    def pods(minute):
        replaced = minute // (20 * at_a_time) * at_a_time
        return [f"pod-{at}" for at in range(replaced, replaced + 6)]

    pages = served_by(pods, 900, tmp_path, "--field=host")
    assert pages and all(each["window"]["start"] < "2026-01-01T02:30" for each in pages)


def from_one_host(change):
    return lambda row: [change(row) if row["host"] == "a" and row["t"] >= NEW_YEAR + 6000 else row]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda row: row | {"user": None}, "Records are being rejected since Thu 1 Jan 01:40 UTC"),
        (lambda row: row | {"t": row["t"] - 1200}, "Records are arriving late since Thu 1 Jan 01:40 UTC"),
    ],
)
def test_records_that_are_rejected_or_late_have_not_gone(tmp_path, change, words):
    monitor = Monitor(key="user", time="t", window="1m", fields="host")
    served_by(lambda _: "abcdefghijklmno", 104, tmp_path, change=from_one_host(change))
    rows = [
        record(line, timestamp=1000 * (NEW_YEAR + at // 5))
        for at, line in enumerate((tmp_path / "rows.jsonl").read_bytes().splitlines())
    ]
    found = Backtest("m", monitor).run([RecordDecoder(monitor).decode(rows)])
    page = next(each for each in found if isinstance(each, Alert))
    assert words in page.message and first_cause(page) == ("host", "a")
    assert "gone" not in page.message and "Check the producers" not in page.message


def test_a_groups_page_has_causes(tmp_path):
    def flood(row):
        return [row] + [row | {"user": "bot"}] * (row["host"] == "a" and row["t"] >= NEW_YEAR + 6000)

    (page,) = served_by(lambda _: "abcdef", 104, tmp_path, "--group-by=host", change=flood)
    assert (page["group"], page["causes"][0]["field"], page["causes"][0]["value"]) == ("a", "user", "bot")
