"""Cuts a value into the documents that it holds. No piece need be sound, so a bad one spoils no other."""

import re
from collections.abc import Sequence
from itertools import pairwise

import msgspec
import numpy as np
from msgspec import Raw

from cc_core.compiled import compiled_unless_small
from schemas.inputs.columns.scanners import Bytes, Places
from schemas.inputs.documents import STRICT_ERRORS
from schemas.rejections import RejectedError

MAX_EVENTS = 1_000_000  # in one record
_LONGEST_SHARED = 1000  # characters
_FEW_EVENTS = 100  # that may share a longer value

_QUOTE, _COMMA, _BACKSLASH, _OPEN, _CLOSE = b'",\\{}'
_SQUARE = 32  # the bit that tells { from [
_BETWEEN = b" \t\r\n,\0"  # documents that are run together
_SEPARATOR = b"\x1e"  # before each document, as in RFC 7464
_BINARY = re.compile(rb"[\0-\x08\x0e-\x1a]")
_GOES_ON = re.compile(rb'[^\n]*(?:\[|\},)\r?\n|[^\n]*+\n[\r\n]*+[ \t"}\]]')  # past its first line
_BRACKETED_TEXT = re.compile(rb"\[\d{4}-|\[pod/")
_ENDS = {b"{": b"}", b"[": b"]"}
_SKIM = msgspec.json.Decoder(Raw).decode
_MEMBER = re.compile(rb'\s*("(?:[^"\\]|\\.)*+")\s*:(.*)', re.S)


def check_count(events: int) -> None:
    if events > MAX_EVENTS:
        raise RejectedError("over_limit", f"the record holds over {MAX_EVENTS:,} events")


def check_shared(values: Sequence[object], owners: Places) -> None:
    """Refuse a long text that many events share, since each would pay for it. Event i has `values[owners[i]]`."""
    for at in np.flatnonzero(np.bincount(owners) > _FEW_EVENTS).tolist():
        if isinstance(value := values[at], str | bytes) and len(value) > _LONGEST_SHARED:
            said = f"over {_FEW_EVENTS} events share a value of over {_LONGEST_SHARED:,} characters"
            raise RejectedError("over_limit", said)


def is_one_document(value: bytes) -> bool:
    try:
        _SKIM(value)
    except STRICT_ERRORS:
        return False
    return True


def lines_in(value: bytes) -> list[bytes]:
    """Those that are not blank."""
    check_count(value.count(b"\n") + (not value.endswith(b"\n")))
    return list(filter(None, map(bytes.strip, value.split(b"\n"))))


def documents_in(value: bytes) -> list[bytes] | None:
    """Lines, or JSON values that are run together. None unless there are several."""
    value = value.removeprefix(b"\xef\xbb\xbf").strip()
    if value.startswith(_SEPARATOR):
        check_count(value.count(_SEPARATOR))
        return list(filter(None, map(bytes.strip, value.split(_SEPARATOR)))) or None
    if b"\n" in value and _is_lines(value, lines := lines_in(value)):
        return lines
    if not value.startswith((b"{", b"[")) or _BRACKETED_TEXT.match(value):
        return None
    ends = _cuts(np.frombuffer(value, np.uint8), 0).tolist()
    check_count(len(ends))
    pieces = [piece for start, end in pairwise([0, *ends, None]) if (piece := value[start:end].strip(_BETWEEN))]
    return pieces if len(pieces) > 1 and all(piece[:1] in _ENDS for piece in pieces) else None


def _is_lines(value: bytes, lines: list[bytes]) -> bool:
    """And not indented JSON, nor binary data that has a newline by chance."""
    if not value.startswith((b"{", b"[")):
        return not _BINARY.search(lines[0])
    whole = sum(_ENDS.get(line[:1]) == line[-1:] for line in lines)
    return 2 * whole >= len(lines) or not _GOES_ON.match(value)


def end_of_first(value: bytes) -> int | None:
    """Where the bracket that it begins with is closed."""
    return next(iter(_cuts(np.frombuffer(value, np.uint8), 0).tolist()), None)


def loose_top_level(value: bytes) -> dict[str, Raw] | list[Raw] | None:
    """`documents.top_level`, for JSON whose brackets match though something between them is wrong."""
    value = value.removeprefix(b"\xef\xbb\xbf").strip()
    data = np.frombuffer(value, np.uint8)
    if _ENDS.get(value[:1]) != value[-1:] or end_of_first(value) != len(value):
        return None
    starts = _cuts(data, 1).tolist()
    check_count(len(starts))
    pieces = [value[start : end - 1].strip() for start, end in pairwise([1, *starts, len(value)])]
    if value.startswith(b"["):
        return list(map(Raw, filter(None, pieces)))
    try:
        members = [each.groups() if (each := _MEMBER.fullmatch(piece)) else (b"", b"") for piece in pieces]
        return {msgspec.json.decode(name): Raw(member.strip()) for name, member in members}
    except STRICT_ERRORS:
        return None


@compiled_unless_small
def _cuts(data: Bytes, level: int) -> Places:
    """At level 0, the place after each outermost object or array. At level 1, that after each comma of one."""
    found = []
    depth = 0
    in_string = escaped = False
    for at in range(len(data)):
        byte = data[at]
        if in_string:
            in_string = escaped or byte != _QUOTE
            escaped = not escaped and byte == _BACKSLASH
        elif byte == _QUOTE:
            in_string = True
        elif (byte | _SQUARE) == _OPEN:
            depth += 1
        elif (byte | _SQUARE) == _CLOSE:
            depth -= 1
            if depth == 0 and level == 0:
                found.append(at + 1)
        elif byte == _COMMA and depth == 1 and level == 1:
            found.append(at + 1)
        if len(found) > MAX_EVENTS:
            break
    return np.array(found, np.int64)
