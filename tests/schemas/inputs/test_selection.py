import tomllib

import pytest

from schemas.config.monitor import Monitor
from schemas.inputs.records import RecordDecoder
from tests.deployment import ccount, messages
from tests.records import read, record


def test_a_key_from_fields_a_header_and_the_message_key():
    one = record({"a": {"b": 7}}, key=b'{"id": 3}', headers=[("tenant", b"old"), ("tenant", b"\xff"), ("n", b"2.5")])
    assert read([one], key=["a.b", "header:tenant", "kafka:key.id"], delta="header:n") == [[("7+\\xff+3", 2.5)]]
    assert read([record(b"not JSON", key=b"k"), record(b"{}"), record(None, key=b"k")], key="kafka:key") == [
        [("k", 1)],
        "no_key: there is no value at 'kafka:key'",
        "tombstone: the record has no value",
    ]


def test_the_parts_of_a_key_do_not_run_together():
    records = [record({"a": "xy", "b": "z"}), record({"a": "x", "b": "yz"})]
    assert len(set(RecordDecoder(Monitor(key=["a", "b"])).decode(records).batch.hashes)) == 2


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("a.status = 200", [0, 1]),
        ('"a.status" = [404, "x"]', [2]),
        ("a.status.not = 200", [2, 3]),
        ("a.status = {above = 200, below = 500.5}", [2]),
        ("a.status = 200, ok = true", [1]),
    ],
)
def test_where(where, kept):
    rows = [{"a": {"status": "200"}}, {"a": {"status": 200.0}, "ok": True}, {"a": {"status": 404}}, {}]
    found = read([row | {"k": "x"} for row in rows], key="k", **tomllib.loads(f"where = {{{where}}}"))
    assert found == [[("x", 1)] if at in kept else [] for at in range(4)]


def test_a_sign_and_a_filter_from_flags(tmp_path):
    file = tmp_path / "ledger.csv"
    file.write_text("account;kind;amount;branch\na;in;10,5;n\na;out;3;n\na;refund;1;n\nb;in;99;s\nb;in;0,25;n\n")
    flags = [
        "--key",
        "account",
        "--delta",
        "amount",
        "--sign",
        "kind",
        "--plus",
        "in",
        "--minus",
        "out",
        "--where",
        "branch=n",
        "--where",
        "amount>0.5",
    ]
    report = messages("estimate", file, *flags)[-1]
    assert (report["statistics"][0]["value"], report["filtered"], report["rejected"]) == (7.5, 2, {"bad_sign": 1})
    assert "no row meets" in ccount("estimate", file, "--key", "account", "--where", "branch=x").err
    assert "write PATH=VALUE" in ccount("estimate", file, "--key", "account", "--where", "amount>=1").err
