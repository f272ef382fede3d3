"""From records to the figures of fields."""

import json
import math
import tracemalloc
from collections import Counter

import numpy as np
import pytest

from agents import App, Record, Update
from agents.engine.backtest import Backtest
from schemas.config.loading import validate
from schemas.config.monitor import Monitor
from schemas.errors import UserError
from schemas.inputs.records import RecordDecoder
from schemas.messages import Alert, Report, encode
from schemas.state import Partition
from tests.deployment import ccount, messages
from tests.engine import Pipeline, new_shard
from tests.records import record

SETTINGS = {"key": "k", "delta": "n", "window": "1m", "top_keys": 50}


def run(records, chunk=1000, **settings):
    monitor = Monitor(**SETTINGS | settings)
    decoder = RecordDecoder(monitor)
    chunks = (records[at : at + chunk] for at in range(0, len(records), chunk))
    return list(Backtest("m", monitor).run(decoder.decode(each, source=Partition("t", 3)) for each in chunks))


def windows(found):
    return [each for each in found if isinstance(each, Report) and each.window and each.group is None]


def totals(field):
    return {each.key: each.value for each in field.top_keys}


def values_of(values, field="v"):
    (window,) = windows(run([record({"k": 1, "n": 1, "v": each}) for each in values], fields=[field]))
    return totals(window.fields[field])


def traffic(minutes, each=200, seed=0):
    random = np.random.default_rng(seed)
    rows = zip(*(random.integers(1, top, minutes * each).tolist() for top in (40, 900, 30)), strict=True)
    return [
        record({"k": key, "n": size, "v": value}, timestamp=60_000 * at // each)
        for at, (key, size, value) in enumerate(rows)
    ]


@pytest.mark.parametrize(
    "settings", [{}, {"slide": "20s"}, {"group_by": "k"}, {"ignore_keys": [1, 2]}, {"delta": None}]
)
def test_a_field_has_the_figures_that_it_would_have_as_the_key(settings):
    records = traffic(5)
    as_field = windows(run(records, chunk=170, fields=["v"], **settings))
    as_key = windows(run(records, **settings | {"key": "v", "ignore_keys": []}))
    assert len(as_field) >= 5
    assert [(each.fields["v"].statistics, each.fields["v"].top_keys) for each in as_field] == [
        (each.statistics, each.top_keys) for each in as_key
    ]


def test_fields_change_no_other_figure():
    records = [*traffic(3), record(b"bad")]
    plain, with_fields = (run(records, group_by="k", fields=each) for each in ([], ["v", "nowhere"]))
    assert [json.loads(encode(each)) | {"fields": {}} for each in with_fields] == [
        json.loads(encode(each)) for each in plain
    ]


def test_any_value_is_counted_as_text_or_as_missing():
    values = [503, "503", 503.0, True, 1, None, "", {"a": 1}, [1], "é\n"]
    assert values_of(values) == {"503": 3, "true": 1, "1": 1, "(missing)": 4, "é\n": 1}


def test_addresses_are_counted_as_their_networks():
    ipv4 = ["10.2.3.4", "010.002.000.255", "10.2.9.9:443", "::ffff:10.2.0.1", "010.002.003.004:80"]
    ipv6 = ["2001:db8:1::1", "[2001:DB8:ffff::2]:443"]
    others = ["10.2.3.256", "10.2.3", "10.2.3.4.", "host", 7, None]
    expected = {"10.2.0.0/16": 5, "2001:db8::/32": 2, "(missing)": 1} | {str(each): 1 for each in others[:-1]}
    assert values_of(ipv4 + ipv6 + others, "v/16") == expected


def test_the_partition_the_topic_and_headers_are_fields():
    records = [record({"k": 1, "n": 2}, headers=headers) for headers in ([("app", b"web")], [], [("app", b"\xff")])]
    (window,) = windows(run(records, fields=["kafka:partition", "kafka:topic", "header:app"]))
    assert list(map(totals, window.fields.values())) == [{"3": 6}, {"t": 6}, {"web": 2, "(missing)": 2, "\\xff": 2}]


@pytest.mark.parametrize("increment", [2, 2.0])
def test_a_function_gives_fields(increment):
    app = App()

    @app.monitor("m", topic="t", window="1m", fields=["status", "ip/24", "header:app"])
    def read(record):
        status = int(record.value)
        yield Update("a", increment, fields={"status": status, "ip": "192.0.2.7", "other": 1})
        yield Update("b", increment)

    replay = app.replay("m", [Record(value, headers=[("app", b"web")]) for value in (b"200", b"bad", b"503")])
    assert list(map(totals, replay.reports[0].fields.values())) == [
        {"200": 2, "503": 2, "(missing)": 4},
        {"192.0.2.0/24": 4, "(missing)": 4},
        {"web": 8},
    ]


def test_a_field_is_added_and_removed_with_no_reset_and_is_partial_until_every_shard_counts_it():
    old, new = (Monitor(**SETTINGS, fields=each) for each in (["k"], ["v"]))
    assert old.identity() == new.identity()
    records = traffic(5)
    pipeline = Pipeline(old)
    for minute, monitors in enumerate([(old, old), (new, old), (new, new), (new, new), (new, new)]):
        for number, monitor in enumerate(monitors):
            pipeline.shards[number] = type(pipeline.shards[0])(monitor, [pipeline.shards[number].snapshot()])
            pipeline.count(
                number, RecordDecoder(monitor).decode(records[200 * minute + number : 200 * minute + 200 : 2])
            )
        pipeline.turn(60_000 * minute + 59_999)
        pipeline.store()
        pipeline.fail_over(new)
    found = [each.fields["v"] for each in windows(pipeline.messages)]
    assert [each.status for each in found] == ["partial", "partial", "ok", "ok"]
    assert found[1].top_keys == [] and {each.value for each in found[1].statistics} == {None}
    assert found[2].top_keys == windows(run(records, fields=["v"]))[2].fields["v"].top_keys


def test_with_no_top_keys_no_value_is_stored_or_published_and_a_share_is_still_watched():
    rule = {"statistic": "share", "field": "v", "like": "sec*", "above": 0.5}
    monitor = Monitor(**SETTINGS | {"top_keys": 0, "fields": ["v"], "alerts": [rule]})
    pipeline = Pipeline(monitor, 1)
    for minute in range(30):
        values = ["secret-a" if minute > 25 else "private-b", "private-c"] * 50 + ["secret-a"] * (minute > 25)
        records = [record({"k": at, "n": 1, "v": each}, timestamp=60_000 * minute) for at, each in enumerate(values)]
        pipeline.count(0, RecordDecoder(monitor).decode(records))
        pipeline.turn(60_000 * minute + 59_999)
    pipeline.store()
    written = b"".join([*pipeline.log, pipeline.state.to_bytes(), *map(encode, pipeline.messages)])
    assert b"secret" not in written and b"private" not in written
    alerts = {each.rule: each.message for each in pipeline.messages if isinstance(each, Alert)}
    assert alerts["shape"].startswith("m: one value of v ") and "is 50.5%" not in alerts["shape"]
    assert alerts["share(v sec*)-above"].startswith("m: share(v sec*) is 50.5%, above the limit of 50%.")


def test_many_values_are_sketched_and_a_heavy_one_is_still_named():
    values = [f"id-{at}" if at % 10 else "heavy" for at in range(20_000)]
    (window,) = windows(run([record({"k": 1, "n": 1, "v": each}) for each in values], fields=["v"], confidence=0.9999))
    field = window.fields["v"]
    found = {each.label: each for each in field.statistics}
    entropy = -sum(count / 20_000 * math.log2(count / 20_000) for count in Counter(values).values())
    assert not field.exact and field.top_keys[0].key == "heavy"
    assert field.top_keys[0].lower <= 2000 <= field.top_keys[0].upper
    assert found["distinct"].lower <= 18_001 <= found["distinct"].upper
    assert found["entropy"].lower <= entropy <= found["entropy"].upper


@pytest.mark.slow
def test_a_shard_holds_no_more_for_twice_as_many_values():
    monitor = Monitor(**SETTINGS, fields=["v"], k=16)
    shard = new_shard(monitor)
    decoder = RecordDecoder(monitor)
    tracemalloc.start()
    peaks = []
    for start in range(0, 800_000, 4000):
        values = [b'{"k": 1, "n": 1, "v": "id-%d"}' % at for at in range(start, start + 4000)]
        shard.count(decoder.decode(list(map(record, values))), start + 4000)
        peaks.append(tracemalloc.get_traced_memory()[1])
    tracemalloc.stop()
    assert peaks[-1] < 1.2 * peaks[len(peaks) // 2]
    assert len(shard.cut().to_bytes()) < 10**6


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"fields": "a", "window": None}, "fields need a window"),
        ({"fields": "ip/64"}, "at most 32 bits"),
        ({"alerts": [{"statistic": "share", "field": "a", "is": 1, "above": 0.1}]}, "add a to the monitor's fields"),
        ({"fields": "a", "alerts": [{"statistic": "share", "field": "a", "is": 1, "above": 2}]}, "write 0.02 for 2%"),
        ({"fields": "a", "alerts": [{"statistic": "share", "field": "a", "above": 0.1}]}, "values in is or like"),
        ({"fields": "a", "alerts": [{"statistic": "total", "field": "a", "above": 0.1}]}, 'for statistic = "share"'),
    ],
)
def test_mistakes_are_named(settings, said):
    with pytest.raises(UserError, match=said):
        validate(Monitor, SETTINGS | settings)


def test_a_file_is_read_without_what_only_a_topic_has_and_a_path_that_matches_nothing_is_told(tmp_path):
    (file := tmp_path / "a.jsonl").write_text('{"t": 1700000000, "k": 1, "v": "\\u001b[31m"}\n')
    flags = ["--key=k", "--time=t", "--window=1m", "--field=v", "--field=typo", "--field=kafka:partition"]
    result = ccount("estimate", file, *flags)
    assert "a file has no kafka:partition" in result.err and "no row has a value at 'typo'" in result.err
    assert "'v'" not in result.err and "\x1b" not in result.out
    assert list(messages("estimate", file, *flags)[0]["fields"]) == ["v", "typo"]
