import asyncio
import json
import ssl
from datetime import UTC, datetime
from decimal import Decimal
from types import SimpleNamespace

import pytest
import trustme
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient, header_schema_id_serializer
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.confluent.type import decimal_pb2
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import (
    descriptor_pb2,
    descriptor_pool,
    json_format,
    message_factory,
    text_format,
    timestamp_pb2,
    wrappers_pb2,
)
from hypothesis import given
from hypothesis import strategies as st

from agents.kafka.schema_registry import RegistryError, learn_schemas
from schemas.config.connections import Registry
from schemas.config.monitor import Monitor
from schemas.inputs import framing
from schemas.inputs.framing.proto_source import compiled
from schemas.inputs.framing.protobuf import ProtobufReader
from schemas.inputs.records import RecordDecoder
from tests.apicurio import apicurio
from tests.deployment import ccount, eventually
from tests.records import read, record
from tests.registry import PASSWORD, FakeRegistry

CONTEXT = SerializationContext("t", MessageField.VALUE)
BY_TOPIC = {"subject.name.strategy.type": "TOPIC"}
SETTINGS = {"format": "registry", "key": "client.ip", "delta": "n"}
CLIENT = {"type": "record", "name": "Client", "fields": [{"name": "ip", "type": "string"}]}


@pytest.fixture
def registry():
    with FakeRegistry() as registry:
        yield registry


def avro(registry, value, *fields, client=CLIENT, references=()):
    fields = [{"name": "client", "type": client}, *(fields or [{"name": "n", "type": "long"}])]
    schema = Schema(json.dumps({"type": "record", "name": "Hit", "fields": fields}), "AVRO", list(references))
    return AvroSerializer(registry.client(), schema, conf=BY_TOPIC)({"client": {"ip": "a"}} | value, CONTEXT)


def protobuf(registry, extra="", **values):
    """The second message of its file, which imports a file of the user's and one of Google's."""
    pool = descriptor_pool.DescriptorPool()
    pool.AddSerializedFile(timestamp_pb2.DESCRIPTOR.serialized_pb)
    for text in [
        'name: "shop/client.proto" message_type {name: "Client" field {name: "ip" number: 1 type: TYPE_STRING}}',
        f"""name: "hit.proto" dependency: ["shop/client.proto", "google/protobuf/timestamp.proto"]
        enum_type {{name: "Way" value {{name: "IN" number: 0}} value {{name: "OUT" number: 1}}}}
        message_type {{name: "Unused"}}
        message_type {{name: "Outer" nested_type {{name: "Hit"
            field {{name: "client" number: 1 type_name: ".Client"}} field {{name: "n" number: 2 type: TYPE_SINT64}}
            field {{name: "way" number: 3 type_name: ".Way"}}
            field {{name: "at" number: 4 type_name: ".google.protobuf.Timestamp"}} {extra} }} }}""",
    ]:
        pool.Add(text_format.Parse(f'syntax: "proto3" {text}', descriptor_pb2.FileDescriptorProto()))
    hit = message_factory.GetMessageClass(pool.FindMessageTypeByName("Outer.Hit"))
    return ProtobufSerializer(hit, registry.client(), BY_TOPIC)(hit(**values), CONTEXT)


def decoder_for(settings, values, **monitor):
    decoder = RecordDecoder(Monitor(**SETTINGS | monitor))
    asyncio.run(learn_schemas(Registry(**settings), decoder, "t", [record(value) for value in values]))
    return decoder


def decoded(registry, values, **monitor):
    return read(values, decoder_for(registry.settings, values, **monitor))


def test_avro_through_its_versions(registry):
    money = {"type": "bytes", "logicalType": "decimal", "precision": 20, "scale": 2}
    registry.client().register_schema("client", Schema(json.dumps(CLIENT), "AVRO"))
    values = [
        avro(registry, {"n": 5}),
        avro(registry, {"new": 1, "n": 0.1}, {"name": "new", "type": "int"}, {"name": "n", "type": ["null", "double"]}),
        avro(registry, {"size": Decimal("-1.25")}, {"name": "size", "type": money, "aliases": ["n"]}),
        avro(registry, {"n": 6}, client="Client", references=[SchemaReference("Client", "client", 1)]),
        JSONSerializer('{"title": "t"}', registry.client(), conf=BY_TOPIC)({"client": {"ip": "a"}, "n": 7}, CONTEXT),
    ]
    assert decoded(registry, values) == [[("a", Decimal(n))] for n in ("5", "0.1", "-1.25", "6", "7")]


def test_protobuf_through_its_versions_with_defaults_enums_and_times(registry):
    values = [
        protobuf(registry, client={"ip": "a"}, n=5),
        protobuf(registry, 'field {name: "x" number: 9 type: TYPE_BOOL}', client={"ip": "b"}, n=2, way="OUT", x=True),
        protobuf(registry, client={"ip": "c"}),
        protobuf(registry, n=1),
    ]
    assert decoded(registry, values, sign={"field": "way", "plus": "IN", "minus": "OUT"}) == [
        [("a", 5)],
        [("b", -2)],
        [("c", 0)],
        "no_key: there is no value at 'client.ip'",
    ]
    moment = datetime(2020, 1, 1, tzinfo=UTC)
    stamp = {"name": "at", "type": {"type": "long", "logicalType": "timestamp-micros"}}
    timed = [protobuf(registry, client={"ip": "a"}, at=moment), avro(registry, {"at": moment}, stamp)]
    decoder = decoder_for(registry.settings, timed, delta=None, time="at")
    assert decoder.decode(list(map(record, timed))).batch.times.tolist() == [1_577_836_800_000] * 2


def test_a_run_of_protobuf_gives_what_each_record_gives_alone(registry):
    good = [protobuf(registry, client={"ip": "a"}, n=5), protobuf(registry, n=1, way="OUT"), protobuf(registry)]
    decoder, unframed = decoder_for(registry.settings, good, key=["way", "client.ip"]), b"{}"

    @given(st.lists(st.tuples(st.sampled_from(good), st.one_of(st.just(b""), st.binary(max_size=4))), min_size=1))
    def compare(parts):
        values = [value + tail for value, tail in parts]
        assert read(values, decoder) == read([*values, unframed], decoder)[:-1]

    compare()
    assert decoder.parser.values.framed._columns(good, frozenset(["n"]))["n"] == [5, 1, 0]


def test_protobuf_decimals_wrappers_and_maps(registry):
    pool, file = descriptor_pool.Default(), descriptor_pb2.FileDescriptorProto()
    text = """syntax: "proto3" name: "pay.proto"
        dependency: ["confluent/type/decimal.proto", "google/protobuf/wrappers.proto"]
        message_type {name: "Pay"
            field {name: "n" number: 1 type_name: ".confluent.type.Decimal"}
            field {name: "who" number: 2 type_name: ".google.protobuf.StringValue"}
            field {name: "tags" number: 3 label: LABEL_REPEATED type_name: ".Pay.TagsEntry"}
            nested_type {name: "TagsEntry" options {map_entry: true}
                field {name: "key" number: 1 type: TYPE_STRING} field {name: "value" number: 2 type: TYPE_INT32}}}"""
    pool.Add(text_format.Parse(text, file))
    pay = message_factory.GetMessageClass(pool.FindMessageTypeByName("Pay"))
    message = pay(
        n=decimal_pb2.Decimal(value=b"\xcf\xc7", scale=2), who=wrappers_pb2.StringValue(value="a"), tags={"x": 3}
    )
    value = ProtobufSerializer(pay, registry.client(), BY_TOPIC)(message, CONTEXT)
    assert decoded(registry, [value], key=["who", "tags.x"]) == [[("a+3", Decimal("-123.45"))]]


def test_debezium_in_avro(registry):
    money = {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}
    row = {"type": "record", "name": "Value", "fields": [{"name": "id", "type": "int"}, {"name": "n", "type": money}]}
    fields = [{"name": "before", "type": ["null", row]}, {"name": "after", "type": ["null", "Value"]}]
    change = {"op": "u", "before": {"id": 1, "n": Decimal("1.50")}, "after": {"id": 1, "n": Decimal("2.00")}}
    value = avro(registry, change, *fields, {"name": "op", "type": "string"})
    assert decoded(registry, [value, None], debezium=True, key="id") == [[("1", -1.5), ("1", 2)], []]


def test_bad_bytes_are_rejected_and_never_crash(registry):
    chain = avro(registry, {"n": None}, {"name": "n", "type": ["null", "Hit"]})
    good = [avro(registry, {"n": 500}), protobuf(registry, client={"ip": "a"}, n=5), chain]
    bad = [b"{}", b"\0\0\0\1\0", good[0][:-1], good[0] + b"x", good[1][:-1], chain[:5] + b"\0\2" * 100_000 + b"\0\0"]
    decoder = decoder_for(registry.settings, good + bad)
    reasons = ["not_framed", "unknown_schema", "not_schema", "not_schema", "not_schema", "over_limit"]
    assert [text.split(":")[0] for text in read(bad, decoder)] == reasons

    @given(st.sampled_from(good), st.integers(5, 12), st.binary(max_size=20))
    def fuzz(value, cut, tail):
        assert read([value[:cut] + tail, good[0]], decoder)[1] == [("a", 500)]

    fuzz()


def test_only_the_registrys_own_denial_counts_as_an_unknown_schema(registry, tmp_path):
    value = avro(registry, {"n": 5})
    with pytest.raises(RegistryError, match=r"check registry\.username"):
        decoder_for(registry.settings | {"password": "wrong"}, [value])
    with FakeRegistry() as broken:
        broken.outage = 404
        with pytest.raises(RegistryError, match="status 404"):
            decoder_for(broken.settings, [value])
    assert read([value], decoder_for(registry.settings | {"url": [broken.url, registry.url]}, [value])) == [[("a", 5)]]

    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    with FakeRegistry(context) as secure:
        secure.schemas = registry.schemas
        with pytest.raises(RegistryError, match="not trusted"):
            decoder_for(secure.settings, [value])
        assert decoder_for(
            secure.settings | {"ca_file": str(tmp_path / "ca.pem")}, [value]
        ).parser.values.framed.readers


def test_a_registry_that_is_down_pauses_its_monitor_alone_and_rejects_nothing(any_broker, registry):
    values = [avro(registry, {"n": 5}), protobuf(registry, client={"ip": "b"}, n=7)]
    any_broker.configure({"max_lag": "2s"}, registry.settings, framed=SETTINGS, raw={"key": "kafka:key"})
    any_broker.create_topic(2)
    any_broker.produce([{"value": values[0], "key": b"k"}])
    worker = any_broker.start()
    any_broker.report("framed", updates=1)

    registry.outage = 503
    any_broker.produce([{"value": values[1], "key": b"k"}])
    assert any_broker.report("framed", status="catching_up")["problems"][0]["cause"] == "registry_unavailable"
    assert any_broker.report("raw", updates=2)
    assert "status 503" in ccount("check", "-c", any_broker.config).err

    registry.outage = None
    report = any_broker.report("framed", updates=2, problems=[])
    assert (report["statistics"][0]["value"], report["rejected"]) == (12, {})
    eventually(lambda: "Reading is paused" in worker.log.read_text())
    assert PASSWORD not in worker.log.read_text()


def test_a_value_that_begins_like_a_guid_is_rejected_by_a_registry_that_has_none_but_not_by_one_that_is_down(registry):
    values = [avro(registry, {"n": 5}), b"\1" + bytes(range(20))]
    registry.has_guids = False
    assert decoded(registry, values, **SETTINGS)[1].startswith("unknown_schema")
    registry.outage = 404
    with pytest.raises(RegistryError):
        decoded(registry, values[1:], **SETTINGS)


def framed(registry, schema, data, subject="t-value", references=()):
    """Registered as Java's serialiser would, with no checks."""
    number = registry.client().register_schema(subject, Schema(json.dumps(schema), "AVRO", list(references)))
    return b"\0" + number.to_bytes(4) + data


def kind(name, *fields):
    return {"type": "record", "name": name, "fields": list(fields)}


def test_avro_as_java_producers_write_it(registry):
    ip, count = {"name": "ip", "type": "string", "default": None}, {"name": "n", "type": "int", "default": "x"}
    references = []
    for name, fields in [("A", [ip, count]), ("B", [count, ip])]:
        framed(registry, kind(name, *fields), b"", name)
        references.append(SchemaReference(name, name, 1))
    values = [framed(registry, ["A", "B"], data, references=references) for data in (b"\0\2a\2", b"\2\4\2b")]
    values.append(framed(registry, kind("Unusable", {"name": "x", "type": "Nowhere"}), b""))
    *found, unusable, impossible = decoded(registry, [*values, b"\0\x80\0\0\0\0"], key="ip")
    assert found == [[("a", 1)], [("b", 2)]]
    assert unusable.startswith("not_schema: schema 4 cannot be used") and impossible.startswith("unknown_schema")


def test_an_alias_belongs_to_one_field(registry):
    renamed, other = (
        kind("Client", {"name": "id", "type": "string", "aliases": ["ip"]}),
        kind("Server", {"name": "id", "type": "string"}),
    )
    value = framed(
        registry, kind("Hit", {"name": "client", "type": renamed}, {"name": "server", "type": other}), b"\2c\2s"
    )
    assert decoded(registry, [value], delta=None) == [[("c", 1)]]
    assert decoded(registry, [value], key="server.ip", delta=None)[0].startswith("no_key")


def test_an_id_is_read_in_the_context_of_its_subject(registry):
    first, second = {"name": "a", "type": "int"}, {"name": "b", "type": "int"}
    value = framed(registry, kind("Default", first, second), b"\2\4", "other-value")
    staged = {"subject": ":.staging:t-value", "id": 1, "schema": '"Staged"'}
    registry.contexts["t-value"] = staged | {"references": [{"name": "Staged", "subject": "part", "version": 1}]}
    framed(registry, kind("Staged", second, first), b"", ":.staging:part")
    assert decoded(registry, [value], key="a", delta="b") == [[("2", 1)]]


CLIENT_SOURCE = 'syntax = "proto3"; package shop; message Client { string ip = 1; }'
HIT_SOURCE = """syntax = "proto3";
import "shop/client.proto"; import "google/protobuf/struct.proto"; import "google/type/date.proto";
message Hit {
  shop.Client client = 1; optional int64 n = 2; map<string, int32> sizes = 3;
  google.protobuf.Struct extra = 4; float share = 5; google.type.Date day = 6;
}"""


def from_source(**values):
    found = compiled(framing.Schema("PROTOBUF", HIT_SOURCE, {"shop/client.proto": CLIENT_SOURCE}))
    kind = ProtobufReader(found.text, found.references)._find((0,), None)[0]
    return json_format.ParseDict(values, kind()).SerializeToString()


def test_protobuf_from_a_registry_that_gives_only_source(registry):
    reference = {"name": "shop/client.proto", "subject": "client", "version": 1}
    for subject, source, references in (("client", CLIENT_SOURCE, []), ("t-value", HIT_SOURCE, [reference])):
        schema = {"schema": source, "source": source, "schemaType": "PROTOBUF", "references": references}
        registry.schemas.append(schema | {"subject": subject, "version": 1})
    hit = {"client": {"ip": "a"}, "sizes": {"x": 3}, "extra": {"tier": "gold", "list": [{"k": 1}]}, "share": 0.1}
    values = [b"\0\0\0\0\2\0" + from_source(**hit, **more) for more in ({"n": 0}, {})]
    assert decoded(registry, values) == [[("a", 0)], "no_increment: there is no value at 'n'"]
    where = {"extra.tier": "gold", "extra.list.0.k": 1, "share": "0.1", "extra.fields.tier.string_value": "gold"}
    assert decoded(registry, values, delta="sizes.x", where=where) == [[("a", 3)]] * 2


@pytest.mark.parametrize("name", ["../outside.proto", "/outside.proto"])
def test_a_references_name_stays_inside_the_compilers_folder(name):
    with pytest.raises(ValueError, match="not a relative path"):
        compiled(framing.Schema("PROTOBUF", CLIENT_SOURCE, {name: CLIENT_SOURCE}))


def test_a_guid_in_a_header_takes_one_lookup_though_the_data_look_like_ids(registry):
    fields = [{"name": "zero", "type": "int"}, {"name": "k", "type": "string"}]
    schema = Schema(json.dumps({"type": "record", "name": "Hit", "fields": fields}), "AVRO")
    write = AvroSerializer(
        registry.client(), schema, conf=BY_TOPIC | {"schema.id.serializer": header_schema_id_serializer}
    )
    contexts = [SerializationContext("t", MessageField.VALUE, []) for _ in range(50)]
    records = [record(write({"zero": 0, "k": f"{at}-key"}, c), headers=c.headers) for at, c in enumerate(contexts)]
    decoder = RecordDecoder(Monitor(format="registry", key="k"))
    asyncio.run(learn_schemas(Registry(**registry.settings), decoder, "t", records))
    assert (read(records, decoder), registry.lookups) == ([[(f"{at}-key", 1)] for at in range(50)], 1)


def test_avro_floats_read_as_written_and_an_unreadable_field_matters_only_to_its_path(registry):
    fields = (
        {"name": "n", "type": ["null", "float"]},
        {"name": "at", "type": {"type": "long", "logicalType": "timestamp-millis"}},
    )
    value = avro(registry, {"n": 0.1, "at": 2**62, "text": "zz"}, *fields, {"name": "text", "type": "string"})
    values = [value.replace(b"zz", b"\xff\xfe")]
    assert decoded(registry, values, where={"n": "0.1"}) == [[("a", Decimal("0.1"))]]
    assert decoded(registry, values, time="at")[0].startswith("bad_time")


def test_avro_and_protobuf_with_references_on_a_real_registry(java, tmp_path):
    with apicurio(tmp_path) as url:
        client = SchemaRegistryClient({"url": url})
        client.register_schema("client", Schema(CLIENT_SOURCE, "PROTOBUF"))
        references = [SchemaReference("shop/client.proto", "client", 1)]
        number = client.register_schema("hits-value", Schema(HIT_SOURCE, "PROTOBUF", references))
        values = [b"\0%b\0%b" % (number.to_bytes(4), from_source(client={"ip": "b"}, n=7, sizes={"x": 1}))]
        values += [avro(SimpleNamespace(client=lambda: client), {"n": 5}), b"\0\0\0\1\0unknown"]
        assert read(values, decoder_for({"url": url}, values)) == [
            [("b", 7)],
            [("a", 5)],
            "unknown_schema: the registry has no schema 256",
        ]
