"""What syslog, container runtimes and the tools that show their logs put before each line."""

import re

from schemas.rejections import RejectedError

_ISO = r"\d{4}-\d\d-\d\dT[\d:.,]+(?:Z|[+-]\d\d:?\d\d)?"
_HOST = r'[^\s"{]+'
_TAG = r'[^\s:"{]{1,100}:'  # such as nginx: or haproxy[14389]:

_PREFIX = re.compile(
    "|".join(
        [
            r"(?:\d+ )?<\d{1,3}>1(?: \S+){5} (?:-|(?:\[(?:[^\]\\]|\\.)*+\])++) \ufeff?",  # RFC 5424
            rf"(?:<\d{{1,3}}>)?(?:[A-Z][a-z]{{2}} [ \d]?\d [\d:.]{{8,18}}|{_ISO}) +(?:{_HOST} +)?{_TAG} ",  # RFC 3164
            rf"{_ISO} std(?:out|err) [FP] ",  # containerd and CRI-O
            r"[\w.-]{1,100} +\| ",  # Compose
            r"\[pod/[^\s\]]+\] ",  # kubectl logs --prefix
            r"[\d-]{10}T[\d:]{8}\.\d{9}Z ",  # --timestamps
            rf"{_ISO} (?=[{{\[]|\d+\.\d+\.\d+\.\d+\b)",  # any other time, which an ELB's line has as its own
        ]
    ),
    re.ASCII,
)
_MOST_PREFIXES = 3
_CUT = re.compile(rf'[^"]{{0,300}}?{_ISO} std(?:out|err) P ')
_REPEATED = re.compile(r"(?:last )?message repeated \d+ times")


def check_whole(line: str) -> str:
    """Return the line, unless its prefix says that it is less than one event, or stands for many."""
    if " P " in line and _CUT.match(line):
        raise RejectedError("bad_row", "the container runtime has cut the line: have the shipper join its parts")
    if "message repeated" in line and _REPEATED.match(without_prefix(line)):
        raise RejectedError("bad_row", "syslog has merged repeated lines: in rsyslog, set $RepeatedMsgReduction off")
    return line


def without_prefix(line: str) -> str:
    """The very same text if it has none."""
    for _ in range(_MOST_PREFIXES):
        if not (match := _PREFIX.match(line)):
            break
        line = line[match.end() :].lstrip()
    return line
