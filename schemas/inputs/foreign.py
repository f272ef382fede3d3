"""Names the formats that are not read, each with the setting that has its usual shipper write JSON instead."""

import re

import msgspec

_NAME = r"(?:[^\s,=\\]|\\.)++"
_INFLUX_FIELD = rf'{_NAME}=(?:"(?:[^"\\]|\\.)*+"|[^\s,"=]++)'
_INFLUX = re.compile(
    rf"(?=.*,){_NAME}(?:,{_NAME}={_NAME})*+ {_INFLUX_FIELD}(?:,{_INFLUX_FIELD})*+ \d{{10,19}}\s*$"
    rf"|{_NAME}(?:,{_NAME}={_NAME})++ {_INFLUX_FIELD}(?:,{_INFLUX_FIELD})*+\s*$"
)
_IS_INFLUX = "it is InfluxDB's line protocol, which is not read: in Telegraf's output, set data_format = \"json\""
_PROMETHEUS = re.compile(r'# (HELP|TYPE) \w|[a-z_:][\w:]*+\{\w+=".*\} [-+\d.eNaInf]+( \d+)?\s*$')

_FROM_TELEGRAF = 'which is not read: in Telegraf, set data_format = "json"'
_IS_BASE64 = "it is base64, which is not read: have the shipper decode it"
_BASE64 = re.compile(rb'"?(?:[A-Za-z0-9+/]{4}){3,}+(?:[A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?"?\s*')
_OF_TEXT = [
    (re.compile(r'"?(eyJ|W3si|H4sI)[A-Za-z0-9+/]{8,}+=*"?\s*$'), _IS_BASE64),  # of JSON or gzip
    (_INFLUX, _IS_INFLUX),
    (re.compile(r"[\w-]+(\.[\w-]+)+(;\S+)? -?[\d.]+ \d{10}\s*$"), f"it is Graphite's plain text, {_FROM_TELEGRAF}"),
    (_PROMETHEUS, f"it is Prometheus's text format, {_FROM_TELEGRAF}"),
    (
        re.compile(r"[\w.-]+:[-+\d.]+\|(c|g|ms|h|s|d)(\|\S+)?\s*$"),
        'it is StatsD, which is not read: pass it through Vector with encoding.codec = "json"',
    ),
    (re.compile(r"<(\?xml|[A-Za-z][\w:]*[ >])"), "it is XML, which is not read: have the shipper write JSON"),
]
_IS_FRAMED = 'it starts like Schema Registry framing: set format = "registry"'
_IS_A_NUMBER = "it is a number in {} bytes, which is not read: have the producer write it as JSON"
_IS_GLUE = "it is in AWS Glue's Schema Registry framing, which is not read: have the producer write plain JSON"
_IS_AVRO = 'it is Avro with no registry, which is not read: use a Schema Registry, or in Vector encoding.codec = "json"'
_IS_MESSAGEPACK = "it is MessagePack, which is not read: in Fluent Bit's kafka output, set Format json"
_IS_PROTOBUF = (
    "it looks like Protobuf, of which only OTLP's logs and spans are read without a registry: "
    "have the shipper write JSON, as GoFlow2 does with -format=json"
)
_SAMPLED = 2**16  # bytes


def foreign_text(line: str) -> str | None:
    return next((said for pattern, said in _OF_TEXT if pattern.match(line[:_SAMPLED])), None)


def foreign_pairs(line: str) -> str | None:
    """Of the formats that would pass for name=value pairs."""
    return foreign_text(line) if _INFLUX.match(line) or _PROMETHEUS.match(line) else None


def foreign(value: bytes) -> str | None:
    """What to say of a value that could not be read, if its format can be told."""
    if _BASE64.fullmatch(value):
        return _IS_BASE64
    if len(value) in (4, 8) and re.search(rb"[^\s -~]", value) and not _is_messagepack(value):
        return _IS_A_NUMBER.format(len(value))
    first_line = value[:_SAMPLED].lstrip().partition(b"\n")[0]
    return foreign_binary(value) or foreign_text(first_line.decode(errors="replace"))


def foreign_binary(value: bytes) -> str | None:
    if not re.search(rb"[\0-\x08\x0e-\x19]|^[\x81-\x9f][\xa1-\xbf]", value[:_SAMPLED]):
        return None
    if value.startswith(b"\0") and len(value) >= 5:
        return _IS_FRAMED
    if value.startswith((b"\x03\x00", b"\x03\x05")) and len(value) >= 18:  # a version, a compression and a UUID
        return _IS_GLUE
    if value.startswith((b"Obj\x01", b"\xc3\x01")):
        return _IS_AVRO
    if _is_messagepack(value):
        return _IS_MESSAGEPACK
    return _IS_PROTOBUF if _is_protobuf(value) else None


def _is_messagepack(value: bytes) -> bool:
    """It begins with a map or an array, and others may follow."""
    if not (value and (0x81 <= value[0] <= 0x9F or 0xDC <= value[0] <= 0xDF)):
        return False
    try:
        msgspec.msgpack.decode(value[:_SAMPLED], type=msgspec.Raw)
    except (msgspec.MsgspecError, RecursionError) as error:
        return "trailing" in str(error)
    return True


def _is_protobuf(value: bytes) -> bool:
    """A message, perhaps after its length."""
    from google.protobuf.empty_pb2 import Empty  # slow to import
    from google.protobuf.message import DecodeError

    length = next((at + 1 for at, byte in enumerate(value[:4]) if byte < 128), 0)
    for message in (value, value[length:], value[length:-1]):
        try:
            return Empty().ParseFromString(message) > 0
        except DecodeError:
            continue
    return False
