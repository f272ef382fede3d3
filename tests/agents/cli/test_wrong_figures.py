"""Inputs that invite a wrong figure which looks right, through the command and through an app's replay."""

import base64
import gzip
import json
import os
import resource
import struct
import subprocess
import sys
from pathlib import Path

import pytest

from agents import App, Record
from tests.deployment import ccount, messages, toml

FOLDER = Path(__file__).parents[2] / "cases" / "wrong"
CASES = json.loads((FOLDER / "cases.json").read_text())
AMOUNTS = "--key=k", "--delta=n"
TABLE = "--debezium", *AMOUNTS
START = 1_780_000_020_000  # of a minute


def figures(report):
    found = {each["name"]: each["value"] for each in report["statistics"]}
    found |= {name: report[name] for name in ("updates", "status", "rejected")}
    found["top"] = report["top_keys"][0]["key"] if report["top_keys"] else None
    return found | {"problems": [each["cause"] for each in report["problems"]]}


@pytest.fixture
def estimate(tmp_path):
    def run(content, *flags):
        if isinstance(content, list):
            content = "".join(json.dumps(each) + "\n" for each in content)
        (file := tmp_path / "input").write_bytes(content.encode(errors="surrogateescape"))
        return figures(messages("estimate", file, *flags)[-1])

    return run


@pytest.fixture
def replay(tmp_path):
    def run(records, **settings):
        (config := tmp_path / "ccount.toml").write_text(f"monitors = {toml({'m': {'key': 'k'} | settings})}")
        return App(config).replay("m", records)

    return run


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_each_case(case):
    found = figures(messages("estimate", FOLDER / case["file"], *case["flags"])[-1])
    assert case["right"].items() <= found.items()


@pytest.mark.parametrize("flag", ["--where=type!=test", "--group-by=type", "--where=items.type!=test"])
def test_only_the_key_and_the_increment_make_a_batch(estimate, flag):
    order = {"k": "a", "n": 100, "items": [{"type": "book", "price": 2}] * 3}
    assert estimate([order], *AMOUNTS, flag)["total"] == 100
    assert estimate([order], "--key=k", "--delta=price", flag)["total"] == 6


def test_with_a_key_outside_the_value_only_a_bare_array_is_a_batch(replay):
    values = b'{"items": [{"type": 1}, {"type": 1}]}', b'[{"type": 1}, {"type": 1}, {"type": "test"}]'
    found = [replay([Record(each, b"a")], key="kafka:key", where={"type": {"not": "test"}}) for each in values]
    assert [each.reports[-1].updates for each in found] == [1, 2]


@pytest.mark.parametrize(
    ("table", "total"),
    [
        ("k,n\na,10\nb,5\nGrand Total,15\n\n,\n", 15),
        ("k;n\na;1.000,5\nb;2,25\nSumme:;1.002,75", 1002.75),
        ("k,n\na,1\nb,2\nSubtotal,3\nc,4\nSubtotal,4\nTOTAL,7\n", 7),
        ("k,n\nTotal SA,1\nb,2\nTotal,3\n", 3),
        ("k,n\nShell,10\nBP,5\nTotal,20\n", 35),
        ("k,n\n" + "a,1\n" * 400_000 + "Total,400000\n", 400_000),
        ("k,n\n" + "total,1\n" * 50_000, 50_000),
    ],
    ids=range(7),
)
def test_a_row_is_left_out_as_a_sum_only_if_it_is_one(estimate, table, total):
    assert estimate(table, *AMOUNTS)["total"] == total


@pytest.mark.parametrize("padding", [0, 100_000])
def test_a_stray_byte_spoils_no_other_row(estimate, padding):
    assert estimate("k,n\n" + "a,0\n" * padding + "caf\udce9,1\nZürich,10\n", *AMOUNTS)["top"] == "Zürich"


@pytest.mark.parametrize("text", ["1, 234", "12 : 30", "1.5, 2"])
def test_a_list_is_a_sum_only_as_nginx_writes_it(estimate, text):
    assert estimate([{"k": 1, "n": 5}, {"k": 1, "n": text}], *AMOUNTS)["rejected"] == {"bad_increment": 1}


@pytest.mark.parametrize("wanted", [0.00001, 1e-9])
def test_a_small_number_meets_a_condition_however_it_is_written(replay, wanted):
    spellings = f"{wanted}", f"{wanted:.12f}", f'"{wanted}"', f'"{wanted:.0E}"', f'"{wanted:.9f}"', "0.1"
    report = replay([b'{"k": 1, "r": %s}' % each.encode() for each in spellings], where={"r": wanted}).reports[-1]
    assert (report.updates, report.filtered) == (5, 1)


ENVOY = '[2026-03-05T03:12:00.123Z] "GET / HTTP/1.1" 200 - 0 100 4 4 "{}" "{}" "id" "shop" "10.0.0.5:80"\n'
ISTIO = (
    ENVOY.replace("200 -", '200 - via_upstream - "-"').strip() + " in|80|| 127.0.0.6:1 10.0.0.5:80 192.0.2.7:5 - d\n"
)
FORGED = 'x" "id" "shop" "10.0.0.5:80" c 10.0.0.5:1 10.0.0.5:2 203.0.113.66:1 - d "'


def test_a_client_cannot_write_its_own_address_in_envoys_log(estimate):
    lines = [ENVOY.format("203.0.113.66,192.0.2.7", agent) for agent in ("curl", 'a 7" tablet')]
    lines += [ISTIO.format("203.0.113.66", FORGED), ISTIO.format(FORGED, "curl")]
    lines += [ENVOY.format('203.0.113.66" "x,192.0.2.7', "curl")]
    found = estimate("".join(lines), "--key=ip")
    assert (found["updates"], found["distinct"], found["top"], found["rejected"]) == (4, 1, "192.0.2.7", {"no_key": 1})


def test_an_encoded_decimal_that_looks_like_a_number_is_decoded_and_init_offers_only_the_payload(estimate, tmp_path):
    schema = json.loads((FOLDER / "connect-decimal.jsonl").read_text().splitlines()[0])["schema"]
    rows = [{"schema": schema, "payload": {"account": f"a{at % 3}", "amount": "A123"}} for at in range(30)]
    rows[0]["payload"]["amount"] = "1234"
    found = estimate(rows, "--key=payload.account", "--delta=payload.amount")
    assert found["total"] == pytest.approx((29 * 0x035DB7 + 0xD76DF8 - 2**24) / 100)
    shown = ccount("init", tmp_path / "input", "--output", tmp_path / "ccount.toml").out
    assert "In 30 events" in shown and 'key = "payload.account"' in shown and "optional" not in shown


def change(operation, before, after, **source):
    return {"op": operation, "before": before, "after": after, "source": source}


@pytest.mark.parametrize(
    "place",
    [
        lambda at: {"connector": "oracle", "scn": str(10**6 - at), "commit_scn": str(10**6 + at)},
        lambda at: {"connector": "sqlserver", "change_lsn": f"30:{at:08x}:2", "commit_lsn": f"30:{at:08x}:3"},
    ],
)
def test_changes_that_oracle_and_sql_server_send_again_count_once(estimate, place):
    events = [change("c", None, {"k": "a", "n": 1}, **place(at)) for at in range(3000)]
    assert estimate(events + events[100:], *TABLE)["total"] == 3000


def test_a_null_of_sql_server_is_believed_of_a_row_that_was_seen_so(estimate):
    rows = None, {"id": 1, "k": None, "n": 5}, {"id": 1, "k": "a", "n": 5}
    events = [change(op, *rows[at : at + 2], connector="sqlserver") for at, op in enumerate("cu")]
    assert estimate(events, *TABLE)["total"] == 5


@pytest.mark.parametrize("path", ["n", "n.$numberLong"])
def test_every_number_of_mongodb_counts_and_a_document_may_vanish_before_its_delete(estimate, path):
    numbers = 1, {"$numberLong": "20"}, {"$numberDecimal": "0.5"}, {"$numberInt": "300"}
    rows = [json.dumps({"k": "a", "n": each}) for each in numbers]
    events = [change("c", None, row) for row in rows]
    records = [Record(json.dumps(each).encode(), b"%d" % at) for at, each in enumerate(events)]
    records += [Record(json.dumps(change(op, None, None)).encode(), b"3") for op in "ud"]
    app = App()
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {"KEY": "k", "DELTA": path, "DEBEZIUM": "true", "UPSERT": "kafka:key"}.items():
            patch.setenv(f"CCOUNT_MONITORS_M_{name}", value)
        reports = [app.replay("m", records[:count]).reports[-1] for count in (4, 5, 6)]
    assert [(each.status, each.statistics[0].value) for each in reports] == [
        ("ok", 321.5),
        ("broken", None),
        ("ok", 21.5),
    ]


@pytest.mark.parametrize("empty", [b"[]", b'{"items": []}', gzip.compress(b"[]", mtime=0)])
def test_a_row_whose_batch_is_emptied_adds_nothing(replay, empty):
    records = [Record(b'[{"k": "a", "n": 7}]', b"1"), Record(b'{"k": "b", "n": 1}', b"2"), Record(empty, b"1")]
    report = replay(records, delta="n", upsert="kafka:key").reports[-1]
    assert (report.statistics[0].value, report.rejected) == (1, {})


@pytest.mark.parametrize(
    ("target", "settings"),
    [
        ("schemas.inputs.events.reader.lookup", {}),
        ("schemas.inputs.updates.hashed", {}),
        ("schemas.inputs.updates.hashed", {"upsert": "id"}),
    ],
)
@pytest.mark.parametrize("error", [AttributeError, MemoryError, RecursionError])
def test_a_record_that_makes_a_decoder_raise_is_rejected_alone(replay, estimate, monkeypatch, target, settings, error):
    module, _, name = target.rpartition(".")
    sound = getattr(sys.modules[module], name)

    def fragile(*arguments):
        if "poison" in repr(arguments):
            raise error("poison")
        return sound(*arguments)

    monkeypatch.setattr(target, fragile)
    rows = [{"id": at, "k": "poison", "x": float("nan")} if at in (3, 77) else {"id": at, "k": at} for at in range(100)]
    found = replay([json.dumps(each).encode() for each in rows], **settings)
    assert (found.reports[-1].updates, [each.offset for each in found.rejections]) == (98, [3, 77])
    assert "poison" not in found.rejections[0].detail
    flags = [f"--{name}={value}" for name, value in settings.items()]
    assert estimate(rows, "--key=k", *flags)["rejected"] == {"unreadable": 2}


def array(item, count):
    return b"[" + b",".join([item] * count) + b"]"


@pytest.mark.parametrize(
    "make",
    [
        lambda: b"\n".join([array(b'{"k":1}', 500_001)] * 2),
        lambda: array(array(b'{"k":1}', 500_001), 2),
        lambda: b"\n".join([b'{"k":1}' * 500_001] * 2),
        lambda: b'{"t": "%s", "items": %s}' % (b"x" * 100_000, array(b'{"k":1}', 20_000)),
    ],
    ids=["lines", "nested", "run together", "shared"],
)
def test_a_record_past_a_limit_is_rejected_whole_however_it_is_put_together(replay, make):
    good = b'{"t": 1, "k": 1}'
    report = replay([good, gzip.compress(make(), 1), good], key=["t", "k"]).reports[-1]
    assert (report.updates, report.rejected) == (2, {"over_limit": 1})


def test_a_long_message_key_is_not_shared_by_many_events_either(replay):
    records = [Record(array(b'{"k":1}', count), b"x" * 100_000) for count in (100, 20_000)]
    report = replay(records, key=["kafka:key", "k"]).reports[-1]
    assert (report.updates, report.rejected) == (100, {"over_limit": 1})


@pytest.mark.parametrize(
    ("value", "name"),
    [
        (struct.pack(">q", 42), "a number in 8 bytes"),
        (struct.pack(">d", 1.5), "a number in 8 bytes"),
        (b"\x03\x00" + bytes(range(16)) + b'{"k": 1}', "AWS Glue"),
        (base64.b64encode(b'{"k": "alice", "n": 5}'), "base64"),
    ],
)
def test_a_format_that_is_not_read_is_named(replay, value, name):
    assert name in replay([value]).rejections[0].detail


def test_figures_are_withheld_while_most_records_are_rejected(replay):
    def statuses(*counts, **settings):
        values = zip([b'{"k": 1, "s": 5}', b'{"s": 5}', b"junk", b'{"s": 2}'], counts, strict=True)
        records = [Record(value, timestamp=START) for value, count in values for _ in range(count)]
        reports = replay(records, window="1m", **settings).reports
        assert all((each.statistics[0].value is None) == (each.status != "ok") for each in reports)
        return [each.status for each in reports]

    assert statuses(1, 200, 0, 0) == statuses(1, 0, 200, 0) == ["partial", "partial"]
    assert statuses(1, 200, 0, 5000, where={"s": 5}) == ["partial", "partial"]
    assert statuses(201, 200, 0, 0) == statuses(1, 0, 200, 5000, where={"s": 5}) == ["ok", "ok"]


def test_a_replay_puts_unsorted_records_in_their_windows(replay):
    records = [Record(b'{"k": 1}', timestamp=START + at * 37 % 100 * 60_000) for at in range(1000)]
    assert [each.updates for each in replay(records, window="1m").reports] == [10] * 100 + [1000]


def test_when_one_value_goes_dark_the_others_are_as_usual(replay):
    shares = {"DE": 88, "FR": 112, "US": 200}
    records = [
        Record(b'{"k": %d, "c": "%s"}' % (at, country.encode()), timestamp=START + minute * 60_000)
        for minute in range(105)
        for country, count in shares.items()
        for at in range(count * (country != "DE" or minute < 100))
    ]
    for report in replay(records, window="1m", fields="c").reports[-6:-1]:
        assert {each.value: each.usual for each in report.fields["c"].values} == pytest.approx(shares, rel=0.05)


def test_a_variable_that_looks_like_a_kubernetes_link_is_ignored_only_if_it_is_one(tmp_path, monkeypatch):
    (config := tmp_path / "ccount.toml").write_text(
        'kafka.brokers = "127.0.0.1:1"\nmonitors.m = {topic = "t", key = "k"}'
    )
    monkeypatch.setenv("CCOUNT_KAFKA_PORT", "tcp://127.0.0.1:1")
    assert ccount("plan", "-c", config).code == 0
    monkeypatch.setenv("CCOUNT_KAFKA_BROKERS", "tcp://127.0.0.1:1")
    assert "each broker must be host:port" in ccount("check", "-c", config).err


def test_a_temporary_folder_with_no_room_is_named(tmp_path):
    (file := tmp_path / "rows.csv").write_text("id,k\n" + "".join(f"{at},{at:0100}\n" for at in range(80_000)))
    result = subprocess.run(
        [sys.executable, "-m", "agents", "estimate", file, "--key=k", "--upsert=id"],
        env=os.environ | {"TMPDIR": str(tmp_path)},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2**20, 2**20)),
        capture_output=True,
        text=True,
    )
    assert (result.returncode, result.stderr.count("\n")) == (2, 1) and f"TMPDIR ({tmp_path})" in result.stderr


def test_json_is_utf8_in_an_ascii_locale(tmp_path):
    path = tmp_path / "names.csv"
    path.write_text("name\nZoë\n", encoding="utf-8")
    ascii_only = {**os.environ, "LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [sys.executable, "-m", "agents", "estimate", path, "--key", "name", "--json"]
    printed = subprocess.run(command, env=ascii_only, capture_output=True, check=True).stdout
    assert json.loads(printed)["top_keys"][0]["key"] == "Zoë"
