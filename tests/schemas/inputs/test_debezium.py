from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.deployment import messages
from tests.records import read

SETTINGS = {"debezium": True, "key": "id", "delta": "balance"}


def row(balance, **rest):
    return {"id": 1, "balance": balance, "owner": "o"} | rest


def event(op, before=None, after=None):
    return {"op": op, "before": before, "after": after, "source": {"ts_ms": 1_700_000_000_000}}


def enveloped(payload):
    decimal = {"field": "balance", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}}
    images = [{"field": image, "type": "struct", "fields": [{"field": "id"}, decimal]} for image in ("before", "after")]
    return {"schema": {"type": "struct", "fields": images}, "payload": payload}


def test_each_operation():
    events = [event("r", None, row(5)), event("c", None, row(6)), event("u", row(5), row(7)), event("d", row(7))]
    expected = [[("1", 5)], [("1", 6)], [("1", -5), ("1", 7)], [("1", -7)], [], [], []]
    tombstones = [None, b"null", {"schema": None, "payload": None}]
    assert read(events + tombstones, **SETTINGS) == expected
    assert read([*map(enveloped, events), *tombstones], **SETTINGS) == expected


@pytest.mark.parametrize(
    ("value", "settings"),
    [
        (enveloped(event("c", None, row("z8c="))), {}),
        (event("c", None, row("z8c=")), {"decimal_scale": 2}),
        (event("c", None, row({"scale": 2, "value": "z8c="})), {}),
        (event("c", None, row("-123.45")), {}),
        (event("c", None, row(-123.45)), {}),
    ],
)
def test_decimal_encodings(value, settings):
    assert read([value], **SETTINGS, **settings) == [[("1", Decimal("-123.45"))]]


def test_what_cannot_be_counted_names_its_cause_and_counts_for_nothing():
    found = read(
        [
            event("u", None, row(7)),
            event("d", row(None, owner=None)),
            event("u", row(5), row("z8c=")),
            event("t"),
            row(5),
            event("c", None, {"id": 1}),
        ],
        **SETTINGS,
    )
    reasons = ["no_before", "no_before", "bad_increment", "truncated_table", "bad_change", "no_increment"]
    assert [text.split(":")[0] for text in found] == reasons
    assert "REPLICA IDENTITY FULL" in found[0] and "binlog_row_image" in found[0] and "decimal_scale" in found[2]


def test_a_row_enters_and_leaves_a_filter_and_null_adds_nothing():
    events = [event("u", row(5, owner="x"), row(5)), event("u", row(5), row(None)), event("d", row(None))]
    assert read(events, **SETTINGS, where={"owner": "o"}, time="source.ts_ms") == [[("1", 5)], [("1", -5)], []]


def test_a_report_says_when_deletions_were_lost(tmp_path):
    file = tmp_path / "changes.jsonl"
    file.write_text('{"op": "c", "after": {"id": 1}}\nnull\n{"op": "d", "before": null}\n')
    (problem,) = messages("estimate", file, "--debezium", "--key", "id")[-1]["problems"]
    assert problem["cause"] == "no_before"


names = st.sampled_from(["op", "before", "after", "payload", "schema", "fields", "id", "balance", "scale", "value"])
anything = st.recursive(
    st.none() | st.integers() | st.sampled_from(["c", "u", "d", "z8c=", "é", "1e999999999"]),
    lambda inner: st.dictionaries(names, inner) | st.lists(inner, max_size=2),
    max_leaves=8,
)
rows = anything | st.builds(row, anything | st.fixed_dictionaries({"scale": anything, "value": anything}))
events = st.builds(event, st.sampled_from("cud") | anything, rows, rows)


@given(st.lists(events | events.map(enveloped) | st.dictionaries(names, anything), max_size=4))
def test_no_event_crashes_or_depends_on_its_batch(batch):
    assert read(batch, **SETTINGS) == [read([each], **SETTINGS)[0] for each in batch]
