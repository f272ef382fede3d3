import json
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cc_core.sketching.amounts import UNIT
from cc_core.sketching.batch import hash_keys
from schemas.config.monitor import Monitor
from schemas.inputs.records import RecordDecoder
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
