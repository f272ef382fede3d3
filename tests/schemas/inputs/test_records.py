import json
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cc_core.sketching.amounts import UNIT, carried
from cc_core.sketching.batch import hash_keys
from schemas.config.monitor import Monitor
from schemas.inputs.records import RecordDecoder, record_decoders
from tests.records import record

DECODER = RecordDecoder(Monitor(key="a.b", delta="n"))


def decode(values):
    """Each update as (hash, amount), and the reasons by index."""
    decoded = DECODER.decode([record(value) for value in values])
    digits = decoded.batch.digits.tolist()
    amounts = [sum(row[i] * UNIT**place for place, row in enumerate(digits)) for i in range(decoded.batch.updates)]
    updates = list(zip(decoded.batch.hashes.tolist(), amounts, strict=True))
    return updates, {index: error.reason for index, error in decoded.rejected.items()}


@pytest.mark.parametrize(
    ("value", "key", "amount"),
    [
        (b'{"a": {"b": "x"}, "n": 5}', "x", "5"),
        (b'{"a.b": "x", "n": "-5.5"}', "x", "-5.5"),
        (b'{"a": {"b": 42.0}, "n": 2e+08}', "42", "2e8"),
        (b'{"a": {"b": true}, "n": 18446744073709551615}', "true", "18446744073709551615"),
        (b'{"a": {"b": "\\u00e9"}, "n": 123456789012345678.123456789}', "é", "123456789012345678.123456789"),
        (b'\xef\xbb\xbf{"a": {"b": 1}, "n": 1, "other": NaN}', "1", "1"),
    ],
)
def test_good_records(value, key, amount):
    assert decode([value]) == ([(hash_keys([key], 0)[0], int(Decimal(amount).scaleb(9)))], {})


BAD = [
    (None, "tombstone"),
    (b"", "not_json"),
    (b'{"a": {"b": 1}, "n": 1} trailing', "not_json"),
    (b'{"a": {"b": 1}, "n": 1, "x": "\xc3"}', "not_utf8"),
    (b"[1]", "no_key"),
    (b'{"a": {"b": ""}, "n": 1}', "no_key"),
    (b'{"a": {"b": [1]}, "n": 1}', "bad_key"),
    (b'{"a": {"b": 1}}', "no_increment"),
    *[
        (b'{"a": {"b": 1}, "n": %s}' % number, "bad_increment")
        for number in [
            b"NaN",
            b"true",
            b'"1_0"',
            b"1e999999999",
            b"1e-12",
            b"1e99999999999999999999",
            b"9" * 5000,
        ]
    ],
    (b'{"a": {"b": 1}, "n": 1, "x": %s}' % (b"[" * 100_000 + b"]" * 100_000), "over_limit"),
]


@pytest.mark.parametrize(("value", "reason"), BAD, ids=range(len(BAD)))
def test_bad_records_leave_their_neighbours_alone(value, reason):
    good = b'{"a": {"b": "x"}, "n": 5}'
    assert decode([good, value, good]) == (decode([good, good])[0], {1: reason})


leaves = st.none() | st.booleans() | st.integers() | st.floats() | st.text("ab1-.é\ud800", max_size=3)
documents = st.fixed_dictionaries(
    {"a": st.fixed_dictionaries({"b": leaves}) | leaves, "n": leaves}, optional={"a.b": leaves}
)
values = documents.map(lambda document: json.dumps(document).encode()) | st.binary(max_size=20)


@given(st.lists(values, max_size=6))
def test_no_record_crashes_or_depends_on_its_batch(batch):
    alone = [decode([value]) for value in batch]
    assert decode(batch) == (
        [update for updates, _ in alone for update in updates],
        {index: reasons[0] for index, (_, reasons) in enumerate(alone) if reasons},
    )


SHARING = [
    {"key": "k"},
    {"key": "k", "seed": 1, "delta": "n"},
    {"key": "n", "where": {"k": {"not": "1"}}},
    {"key": ["k", "o.p"], "delta": "n", "where": {"n": {"above": 0}}, "group_by": "k"},
    {"key": "k", "delta": "o.p", "where": {"n": {"above": 0}}, "time": "n", "window": "1m"},
    {"key": "o", "sign": {"field": "k", "plus": "1", "minus": "a"}},
    {"key": "kafka:key"},
    {"key": "k", "format": "logfmt"},
]
CELLS = st.sampled_from(
    [
        b"1",
        b"-2.5",
        b'"a"',
        b'"1"',
        b"null",
        b"NaN",
        b"1e999",
        b'"\\ud800"',
        b'"\\x"',
        b'"\xff"',
        b"[]",
        b'{"p":3}',
        b'"{\\"p\\":4}"',
    ]
)
DOCUMENTS = st.tuples(CELLS, CELLS, CELLS).map(b'{"k":%s,"n":%s,"o":%s}'.__mod__) | st.sampled_from(
    [None, b"k=1", b"[1]", b'{"o.p":1,"k":1,"n":1}']
)


@given(st.lists(DOCUMENTS, min_size=1, max_size=20))
def test_a_monitor_reads_the_same_whatever_others_share_its_parser(values):
    def outcome(decoded):
        batch, rejected = decoded.batch, {at: (each.reason, each.detail) for at, each in decoded.rejected.items()}
        arrays = batch.hashes, carried(batch.digits), batch.times, decoded.records
        return (
            [each is None or each.tolist() for each in arrays],
            rejected,
            decoded.filtered,
            list(decoded.groups or ()),
        )

    monitors = {str(at): Monitor(**settings) for at, settings in enumerate(SHARING)}
    decoders, known = record_decoders(monitors), {}
    records = [record(value, b"key") for value in values]
    assert len({each.parser for each in decoders.values()}) == 4
    for name, decoder in decoders.items():
        assert outcome(decoder.decode(records, known=known)) == outcome(RecordDecoder(monitors[name]).decode(records))
