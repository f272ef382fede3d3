"""The values of one request, under the same names whichever server logged it."""

import re
from collections.abc import Callable
from typing import Any

from schemas.inputs.lines.logfmt import QUOTED
from schemas.scalars.addresses import first_of_list

# By the first name of each.
_ALIASES = {
    "ip": "client client_ip clientip remote_addr remote_host remote_ip host",
    "forwarded_for": "x_forwarded_for http_x_forwarded_for xff",
    "user": "remote_user auth",
    "time": "time_local timestamp start_time accept_date",
    "method": "request_method verb",
    "path": "uri",
    "url": "request_uri",
    "protocol": "server_protocol",
    "status": "response response_code status_code elb_status_code",
    "bytes": "size body_bytes_sent bytes_sent sent_bytes bytes_read",
    "bytes_received": "received_bytes",
    "referer": "referrer http_referer",
    "agent": "user_agent useragent http_user_agent",
    "vhost": "server_name authority domain_name",
    "upstream": "upstream_host target",
}
_NAMES = {alias: name for name, aliases in _ALIASES.items() for alias in aliases.split()}
KNOWN_NAMES = {*_ALIASES, *_NAMES, "request"}

_WORD = re.compile(rf"{QUOTED}|(\S+)")
_ORIGIN = re.compile(r"[a-z][a-z0-9]*://[^/?]*")


def words_of(text: str) -> list[str]:
    """What is in quotes is one word."""
    return [quoted or bare for quoted, bare in _WORD.findall(text)]


class Request(dict[str, Any]):
    """It also answers to other usual names of its values, and to the number of each word of its line, from 1."""

    def __init__(self, named: dict[str, Any], words: Callable[[], list[str]]) -> None:
        super().__init__(named)
        self._words = words
        parts = named.get("request", "").rstrip().split(" ", 3)
        if 2 <= len(parts) <= 3:
            self.update(zip(("method", "url", "protocol"), parts, strict=False))
            origin = None if parts[1].startswith("/") else _ORIGIN.match(parts[1])
            self["path"] = (parts[1][origin.end() :] if origin else parts[1]).partition("?")[0] or "/"
        if (chain := named.get("forwarded_for")) is not None:
            self["forwarded_for"] = self.get("ip", chain) if chain in ("", "-") else first_of_list(chain)

    def get(self, name: str, default: Any = None) -> Any:
        if name in self:
            return self[name]
        if not (name.isdecimal() and len(name) < 5):
            return super().get(_NAMES.get(name, name), default)
        words = self._words()
        return words[int(name) - 1] if 0 < int(name) <= len(words) else default
