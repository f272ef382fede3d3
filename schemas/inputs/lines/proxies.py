"""The default logs of load balancers and proxies. Each is a row of words, told apart by how it begins."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from schemas.inputs.lines.prefixes import without_prefix
from schemas.inputs.lines.request import Request, words_of
from schemas.scalars.addresses import address_in, without_port

_LEAST_WORDS = 6


class _Format(NamedTuple):
    start: re.Pattern[str]
    names: str  # of the pattern's groups, or if it has none of the line's words. Those called _ have only numbers


_ISO = r"\d{4}-\d\d-\d\dT[\d:.]+Z"
_OF_AWS = r"\S+ \S+:\d+ \S+ [-\d.]+ [-\d.]+ [-\d.]+ \S+ \S+ \d+ \d+ \""
_AWS_NAMES = (
    "time elb ip upstream request_processing_time target_processing_time response_processing_time status "
    "target_status_code bytes_received bytes request agent ssl_cipher ssl_protocol"
)
_OF_ENVOY = rf'(\[{_ISO}\]) "(\S++ \S++ [^\s"]++|[^"]*+)" (\d+) (\S+) '
# Envoy does not escape the quotes in a client's headers. So the agent runs up to the last place that fits the rest.
_SIZES_AND_HEADERS = r'(\d+) (\d+) (\S+) (\S+) "(?>(.*?)" ")(.*)" "([^"]*+)" "([^"]*+)" "([^\s"]*+)"'
_ENVOY_NAMES = "bytes_received bytes duration upstream_service_time forwarded_for agent request_id vhost upstream"
_OF_HAPROXY = r"\S+:\d+ \[\d\d/\w{3}/\d{4}:[\d:.]+\] \S+ +\S+/\S+ "
_HAPROXY_NAMES = "ip time frontend upstream timers"

_FORMATS = [
    _Format(  # AWS's Application Load Balancer
        re.compile(rf"\w+ {_ISO} {_OF_AWS}"),
        f"type {_AWS_NAMES} target_group_arn trace_id vhost _ matched_rule_priority _ actions_executed _ error_reason",
    ),
    _Format(re.compile(f"{_ISO} {_OF_AWS}"), _AWS_NAMES),  # and its Classic one
    _Format(re.compile(_OF_ENVOY + _SIZES_AND_HEADERS), f"time request status response_flags {_ENVOY_NAMES}"),
    _Format(  # Envoy as Istio sets it up
        re.compile(rf'{_OF_ENVOY}(\S+) \S+ "[^"]*" {_SIZES_AND_HEADERS}(?: ([^\s"]+) \S+ \S+ (\S+)|$)'),
        f"time request status response_flags response_code_details {_ENVOY_NAMES} upstream_cluster ip",
    ),
    _Format(  # HAProxy's httplog
        re.compile(rf"{_OF_HAPROXY}(?:[-+\d]+/){{4}}[-+\d]+ -?\d+ \+?\d+ "),
        f"{_HAPROXY_NAMES} status bytes _ _ termination_state",
    ),
    _Format(re.compile(rf"{_OF_HAPROXY}(?:[-+\d]+/){{2}}[-+\d]+ \+?\d+ "), f"{_HAPROXY_NAMES} bytes termination_state"),
]
_HAPROXY_REQUEST = re.compile(r' "([A-Z-]+ [^"]*|<BADREQ>)')  # after any captured headers. A long one is cut short


def parse_proxy(line: str) -> Request | None:
    bare = without_prefix(line)
    # A line of AWS's Classic Load Balancer begins with a time, as a prefix may.
    for text, form in ((text, form) for text in {bare: None, line: None} for form in _FORMATS):
        if match := form.start.match(text):
            return Request(_named(text, form, match.groups() or words_of(text)), lambda: words_of(line))
    return None


def _named(text: str, form: _Format, words: Sequence[str | None]) -> dict[str, str]:
    named = {name: word for name, word in zip(form.names.split(), words, strict=False) if word is not None}
    named.pop("_", None)
    if ":" in named.get("ip", ""):  # it always has a port, even after an IPv6 address with no brackets
        named["ip"] = without_port(named["ip"].rpartition(":")[0].strip("[]"))
    elif "forwarded_for" in named and '" "' not in named["agent"]:  # or else the list's end is in doubt
        named["ip"] = named["forwarded_for"].rpartition(",")[2].strip()  # the client can write all the others
    if "frontend" in named:
        named["backend"], _, named["server"] = named["upstream"].partition("/")
        named["duration"] = named["timers"].rpartition("/")[2]
        if request := _HAPROXY_REQUEST.search(text):
            named["request"] = request[1]
    return named


def parse_words(line: str) -> Request | None:
    """A row of some other log of traffic, such as Squid's or a VPC's. It has an address, and only numbers for names."""
    words = words_of(line)
    is_a_row = len(words) >= _LEAST_WORDS and any(map(str.isdecimal, words)) and "=" not in words[0]
    if is_a_row and any("," not in word and address_in(word) for word in words[:20]):
        return _Numbered({}, lambda: words)
    return None


class _Numbered(Request):
    def __bool__(self) -> bool:
        return True
