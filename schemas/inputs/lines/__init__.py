"""One line of a log as named values, wherever it is: in a file, in a record, or in a field of one."""

import re
from contextlib import suppress
from typing import Any

from schemas.inputs.documents import parse
from schemas.inputs.lines.access import parse_access
from schemas.inputs.lines.logfmt import parse_logfmt
from schemas.inputs.lines.prefixes import check_whole, without_prefix
from schemas.inputs.lines.proxies import parse_proxy, parse_words
from schemas.rejections import RejectedError

_PAIRS = re.compile(r'[\w.@-]+=(?:"|\S*\s+[\w.@-]+=)')


def parse_request(line: str) -> dict[str, Any]:
    """A line of a web server's log or a proxy's."""
    if (found := parse_access(line) or parse_proxy(line) or parse_words(line)) is None:
        raise RejectedError("bad_row", "it is not a line of an access log")
    return found


def recognised(line: str) -> Any:
    """The document of a line that leaves no doubt of its format, or else None."""
    bare = without_prefix(line)
    with suppress(RejectedError):
        check_whole(line)
        if bare is not line and bare.startswith("{"):
            return parse(bare.encode(errors="surrogatepass"))
        return parse_logfmt(line) if _PAIRS.match(bare) else parse_access(line) or parse_proxy(line)
    return None


def parse_any(line: str) -> Any:
    """For a line that a path goes on into. None if it holds no values."""
    with suppress(RejectedError):
        check_whole(line)
        return recognised(line) or parse_words(line) or parse_logfmt(line)
    return None


PARSERS = {"access_log": parse_request, "logfmt": parse_logfmt}
