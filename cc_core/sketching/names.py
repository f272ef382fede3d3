"""The text that stands for a key. Only its hash identifies a key, so a name may be cut short or missing."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_hexdigest

Name = str | tuple[str, ...]  # several texts for a key of several parts
Names = NDArray[np.object_]  # each a key as it was read, a tuple of such parts, or None where there is no name

LONGEST = 200  # characters of one part

# As surrogates these are stored as bytes that UTF-8 never has.
_NO_NAME, _BETWEEN_NAMES, _BETWEEN_PARTS = "\udcfd", "\udcfe", "\udcff"


def _text(part: Any) -> str:
    if isinstance(part, str):
        if len(part) <= LONGEST and part.isascii():
            return part
        part = part.encode(errors="surrogatepass")
    elif not isinstance(part, bytes):
        part = b"%d" % part
    text = part[: 4 * LONGEST + 4].decode(errors="backslashreplace")
    return text if len(text) <= LONGEST else f"{text[: LONGEST - 10]}…#{xxh3_64_hexdigest(part)[:8]}"


def name_of(key: Any) -> Name:
    """Bytes that are not UTF-8 are escaped. A long part is cut, and ends in a digest of the whole.

    >>> name_of((42, b"caf\\xe9")), name_of("x" * 1000)[-12:]
    (('42', 'caf\\\\xe9'), 'xx…#c0a4877b')
    """
    return tuple(map(_text, key)) if isinstance(key, tuple) else _text(key)


def as_names(keys: Sequence[Any]) -> Names:
    return np.fromiter(keys, object, len(keys))


def shortened(parts: Sequence[Any]) -> Sequence[Any]:
    """Long ones are cut at once, so that updates which wait to be summed take bounded room."""
    try:
        if max(map(len, parts), default=0) <= LONGEST:
            return parts
    except TypeError:  # integers
        if set(map(type, parts)) == {int}:
            return parts
    return [_text(part) if isinstance(part, str | bytes) and len(part) > LONGEST else part for part in parts]


def no_names(count: int) -> Names:
    return np.full(count, None, object)


def is_named(names: Names) -> NDArray[np.bool_]:
    """By their addresses, since fetching each object would miss the cache."""
    return np.frombuffer(names.tobytes(), np.uintp) != id(None)


def _stored(key: Any) -> str:
    if key is None:
        return _NO_NAME
    return _BETWEEN_PARTS.join(map(_text, key)) if isinstance(key, tuple) else _text(key)


def write_names(names: Names) -> bytes:
    texts = names.tolist()
    if not (set(map(type, texts)) == {str} and "".join(texts).isascii()):
        texts = _plainly_stored(texts) or list(map(_stored, texts))
    return _BETWEEN_NAMES.join(texts).encode(errors="surrogateescape")


def _plainly_stored(keys: list[Any]) -> list[str] | None:
    """`_stored` of each, if all are tuples of ASCII text."""
    with suppress(TypeError):
        if set(map(type, keys)) == {tuple} and "".join(chain.from_iterable(keys)).isascii():
            return list(map(_BETWEEN_PARTS.join, keys))
    return None


def within(room: int, written: bytes, sizes: NDArray[np.float64]) -> bytes:
    """If written names do not fit in so many bytes, those of the keys of least size are left out."""
    if len(written) <= room:
        return written
    parts = written.split(b"\xfe")
    order = np.argsort(-sizes, kind="stable")
    taken = np.cumsum([len(parts[at]) for at in order])
    for at in order[taken > room - 2 * len(parts)]:
        parts[at] = b"\xfd"
    return b"\xfe".join(parts)


def read_names(data: bytes, count: int) -> Names:
    texts: list[Any] = data.decode(errors="surrogateescape").split(_BETWEEN_NAMES) if count else []
    if len(texts) != count:
        raise ValueError("it has not one name for each key")
    if b"\xff" in data or b"\xfd" in data:
        texts = [
            None if text == _NO_NAME else tuple(text.split(_BETWEEN_PARTS)) if _BETWEEN_PARTS in text else text
            for text in texts
        ]
    return as_names(texts)
