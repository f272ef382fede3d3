import gzip
import json
import tracemalloc
import zlib
from decimal import Decimal

import cramjam
import msgspec
import pytest
from google.protobuf.json_format import ParseDict
from hypothesis import given, settings
from hypothesis import strategies as st
from opentelemetry.proto.logs.v1.logs_pb2 import LogsData
from opentelemetry.proto.trace.v1.trace_pb2 import TracesData

from agents import App
from schemas.config.monitor import Monitor
from schemas.inputs.documents import MAX_RECORD_BYTES
from schemas.inputs.events.unwrapping import zstd
from schemas.inputs.records import RecordDecoder, record_decoders
from tests.deployment import ccount, messages
from tests.records import events, record
from tests.shipped import FOLDER

A, B = b'{"k":"a","n":1}', b'{"k":"b","n":2}'
BOTH = [("a", 1), ("b", 2)]
LINE = '192.0.2.%d - - [04/Mar/2025:10:00:05 +0000] "GET / HTTP/1.1" 200 7'

FORMS = {
    "array": lambda each: b"[%s]" % b",".join(each),
    "indented array": lambda each: b"\xef\xbb\xbf[\n  %s\n]\n" % b",\n  ".join(each),
    "wrapped": lambda each: b'{"id":1,"tags":["x"],"records":[%s],"more":{}}' % b",".join(each),
    "wrapped deeper": lambda each: b'{"a":{"b":{"c":[%s]}}}' % b",".join(each),
    "long": lambda each: b'{"pad":"%s","records":[%s]}' % (b"x" * 3000, b", ".join(each)),
    "arrays in an array": lambda each: b"[%s]" % b",".join(b'{"of":[%s]}' % one for one in each),
    "lines": b"\n".join,
    "run together": b"".join,
    "indented and run together": lambda each: b"\n".join(b"{\n  %s\n}" % one[1:-1] for one in each),
    "sequence": lambda each: b"".join(b"\x1e%s\n" % one for one in each),
    "twice packed": lambda each: gzip.compress(gzip.compress(b"[%s]" % b",".join(each))),
}
BAD = [
    (b'{"n":1}', "no_key"),
    (b'{"k":"c","n":"x"}', "bad_increment"),
    (b'{"k":"c","n":NaN}', "bad_increment"),
    (b'{"k":"c","n":oops}', "not_json"),
    (b'{"k":"\xff","n":1}', "not_utf8"),
]


@pytest.mark.parametrize("form", FORMS)
def test_each_event_of_a_batch_counts_and_a_bad_one_is_rejected_alone(form):
    assert events([FORMS[form]([A, B])], key="k", delta="n") == [BOTH]
    for bad, reason in BAD:
        values = [A, FORMS[form]([A, bad, B]), None, B]
        assert events(values, key="k", delta="n") == [BOTH[:1], [BOTH[0], reason, BOTH[1]], ["tombstone"], BOTH[1:]]


def test_an_event_has_what_its_batch_has_unless_it_has_its_own():
    value = {"host": "h", "n": 100, "records": [{"k": "a", "n": 1}, {"k": "b"}]}
    one = record(value, headers=[("t", b"x")])
    assert events([one], key=["header:t", "host", "records.k"], delta="n") == [[("x+h+a", 1), ("x+h+b", 100)]]


def test_a_record_that_has_every_deciding_path_is_one_event_whatever_arrays_it_holds():
    value = {"k": "a", "n": 5, "items": [{"k": "b", "n": 1, "colour": "red"}] * 3}
    assert events([value], key="k", delta="n", window="1m", fields=["colour"]) == [[("a", 5)]]
    assert events([value], key="items.0.k", delta="items.1.n") == [[("b", 1)]]
    assert events([value], key="user") == [["no_key"]]


def test_an_empty_batch_is_nothing_and_an_event_with_an_empty_array_is_still_rejected():
    assert events([b"[]", b'{"records":[]}', b'{"n":1,"tags":[]}'], key="k") == [[], [], ["no_key"]]


def test_rows_of_an_array_go_by_number():
    assert events([b'[["a",1],["b",2]]', b'["a",1]'], key="0", delta="1") == [BOTH, BOTH[:1]]


@pytest.mark.parametrize(
    ("value", "path"),
    [
        ({"payload": f"[{A.decode()},{B.decode()}]"}, "payload."),
        ({"payload": f'{{"records":[{A.decode()},{B.decode()}]}}'}, "payload."),
        ({"payload": f"{A.decode()}\n{B.decode()}\n"}, "payload."),
        ({"message": "k=a n=1\nk=b n=2"}, "message."),
        ({"logEvents": [{"message": "k=a n=1"}, {"message": B.decode()}]}, "message."),
        (b'["k=a n=1", "k=b n=2"]', ""),
    ],
)
def test_batches_and_lines_in_text(value, path):
    assert events([value], key=f"{path}k", delta=f"{path}n") == [BOTH]


def test_a_value_that_only_fields_read_is_never_rejected():
    values = [record(each, key=b"k") for each in (b"bad", b"[%s,%s]" % (A, B), A + b"\n" + B)]
    assert events(values, key="kafka:key", window="1m", fields=["n"]) == [[("k", 1)]] * 3


def test_monitors_that_share_a_parser_each_find_their_own_events():
    monitors = {"outer": Monitor(key="host"), "inner": Monitor(key="k", delta="n")}
    decoders = record_decoders(monitors)
    records, known = [record(b'{"host":"h","records":[%s,%s]}' % (A, B))], {}
    assert decoders["outer"].parser is decoders["inner"].parser
    assert [decoders[name].decode(records, known=known).batch.updates for name in ("inner", "outer")] == [2, 1]


def test_a_rejection_has_its_events_place(tmp_path):
    (config := tmp_path / "ccount.toml").write_text('[monitors.m]\nkey = "k"')
    found = App(config).replay("m", [A, b"[%s,{},%s]" % (A, B), b"bad"]).rejections
    assert [(each.offset, each.event) for each in found] == [(1, 1), (2, None)]


def attributes(**values):
    return [{"key": name.replace("_", "."), "value": value} for name, value in values.items()]


def otlp(kind, levels, **own):
    nested = {"kvlistValue": {"values": attributes(id={"intValue": "7"})}}
    items = [
        own | {"attributes": attributes(client_address={"stringValue": key}, size=size, user=nested)}
        for key, size in (("a", {"intValue": "1"}), ("b", {"doubleValue": 2.5}))
    ]
    resource = {"attributes": attributes(service_name={"stringValue": "shop"})}
    document = {levels[0]: [{"resource": resource, levels[1]: [{levels[2]: [item]} for item in items]}]}
    return json.dumps(document).encode(), ParseDict(document, kind()).SerializeToString()


LOGS = otlp(
    LogsData,
    ("resourceLogs", "scopeLogs", "logRecords"),
    observedTimeUnixNano="1741082405000000000",
    body={"stringValue": LINE % 1},
)
SPANS = otlp(
    TracesData,
    ("resourceSpans", "scopeSpans", "spans"),
    traceId="A" * 22 + "==",
    startTimeUnixNano="1741082405" + "0" * 9,
)


@pytest.mark.parametrize(
    ("value", "time"), [(each, "timeUnixNano") for each in LOGS] + [(each, "startTimeUnixNano") for each in SPANS]
)
def test_otlp_as_json_and_as_protobuf(tmp_path, value, time):
    key = ["resource.attributes.service.name", "attributes.client.address", "attributes.user.id"]
    expected = [("shop+a+7", 1), ("shop+b+7", Decimal("2.5"))]
    assert events([value, gzip.compress(value)], key=key, delta="attributes.size", time=time) == [expected] * 2
    framed = value + b"\n" if value.startswith(b"{") else len(value).to_bytes(4) + value
    for content, updates in ((value, 2), (framed * 2, 4)):
        (file := tmp_path / "otlp").write_bytes(content)
        window = messages("estimate", file, "--key", key[1], "--time", time, "--window", "1m")[0]
        assert (window["window"]["start"], window["updates"]) == ("2025-03-04T10:00:00Z", updates)


def test_a_line_in_the_body_of_a_log_record_and_the_paths_on_offer():
    assert events(LOGS, key="body.ip", delta="body.bytes") == [[("192.0.2.1", 7)] * 2] * 2
    said = ccount("estimate", FOLDER / "otlp.jsonl", "--key", "ip").err
    assert "attributes.client.address" in said and "resource.attributes.service.name" in said and ".0." not in said


BOMB = b"[" + b" " * (20 * MAX_RECORD_BYTES // 16) + b"]"


@pytest.mark.parametrize("packer", [gzip, zlib, zstd, cramjam.lz4, cramjam.snappy], ids=lambda each: each.__name__)
def test_limits_hold_after_unpacking(packer):
    deep = b'{"k":"a","x":%s}' % (b"[" * 200 + b"]" * 200)
    values = [bytes(packer.compress(each)) for each in (BOMB, deep, b"{}\n" * 1_000_001, A)]
    expected = [["over_limit"]] * 3 + [[("a", 1)], ["bad_compression"]]
    assert events([*values, values[-1][:-6]], key="k") == expected


def test_many_small_values_that_unpack_to_much_are_read_a_few_at_a_time():
    records = [record(gzip.compress(b'{"k":"a","pad":"%s"}' % (b"x" * 2_000_000)))] * 100
    tracemalloc.start()
    counts = [each.batch.updates for _, each in RecordDecoder(Monitor(key="k")).runs(records)]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sum(counts) == 100 and peak < 60_000_000  # of 200 MB


@pytest.mark.parametrize("wrapper", [b"[%s]", b'{"meta":[1],"data":{"Records":[%s]}}'])
def test_a_file_may_hold_a_batch_larger_than_any_record(tmp_path, wrapper):
    event = b'{"k":"a","pad":"%s"}' % (b"x" * 10_000)
    (file := tmp_path / "a.json").write_bytes(wrapper % b",".join([event] * 900 + [b'{"k":bad}'] + [event] * 900))
    report = messages("estimate", file, "--key", "k")[-1]
    assert (report["updates"], report["rejected"]) == (1800, {"not_json": 1})


@pytest.mark.parametrize(
    ("value", "said"),
    [
        (
            b"cpu,host=a usage=0.5,k=1i 1741082405000000000\n",
            'line protocol, which is not read: in Telegraf\'s output, set data_format = "json"',
        ),
        (b"servers.a.load 0.5 1741082405\n", "Graphite"),
        (b'http_requests_total{k="a"} 3\n', "Prometheus"),
        (b"page.views:1|c\n", "StatsD"),
        (msgspec.msgpack.encode({"k": "a", "n": 1}), "MessagePack, which is not read: in Fluent Bit"),
        (b"\x08\x01\x18\xe8\x07\x32\x04\xc0\x00\x02\x0a", "-format=json"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, value, said):
    for form in ("json", "logfmt", "access_log"):
        assert said in RecordDecoder(Monitor(key="k", format=form)).decode([record(value)]).rejected[0].detail
    (file := tmp_path / "input").write_bytes(value)
    assert said in ccount("estimate", file, "--key", "k").err


PIECES = [A, B, *(b"%c" % each for each in b'[]{},:"\\\n \0\xff'), b'"r":', b"\\x22", b"k=a", (LINE % 1).encode()]
SEEDS = [form([A, B]) for form in FORMS.values()] + [*LOGS, *SPANS, zstd.compress(A), bytes(cramjam.lz4.compress(A))]
SEEDS += [line for file in sorted(FOLDER.iterdir()) for line in file.read_bytes().splitlines()[1:2]]
JUNK = st.lists(st.sampled_from(PIECES), max_size=6).map(b"".join)
DAMAGED = st.builds(
    lambda seed, at, cut, junk: seed[: at % len(seed)] + junk + seed[at % len(seed) + cut :],
    *(st.sampled_from(SEEDS), st.integers(0, 5000), st.integers(0, 5), JUNK),
)
FUZZED = [
    {"key": "k", "delta": "n", "where": {"x": {"not": 1}}},
    {"key": "attributes.client.address", "delta": "attributes.size", "drop_port": True},
    {"key": ["message.ip", "0"], "time": "time", "window": "1m", "fields": ["ip/16"]},
    {"key": "ip", "delta": "bytes", "scale_by": "status", "time": "time", "format": "access_log"},
]


@settings(max_examples=300)
@given(st.lists(DAMAGED | JUNK, min_size=1, max_size=4), st.sampled_from(FUZZED))
def test_no_value_crashes_or_depends_on_its_neighbours(values, monitor):
    assert events(values, **monitor) == [events([value], **monitor)[0] for value in values]


@settings(max_examples=200)
@given(st.lists(DAMAGED | JUNK, min_size=1, max_size=3), st.sampled_from(["k", "ip", "message.ip", "0"]))
def test_no_file_gives_a_traceback(tmp_path_factory, values, key):
    (file := tmp_path_factory.getbasetemp() / "input").write_bytes(b"\n".join(values))
    result = ccount("estimate", file, "--key", key, "--json", "--alpha=1", "--entropy=none")
    assert result.code == 0 or (result.code, result.err.startswith("ccount: ")) == (2, True)
