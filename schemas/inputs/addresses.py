"""Keys that are network addresses: without their ports, or as their networks."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import Any

from schemas.config.monitor import Monitor

_WITH_PORT = re.compile(r"\[(.*)\](?::\d{1,5})?|([^:]+):\d{1,5}|(\d+(?:\.\d+){3})\.\d{1,5}", re.ASCII)


def _address(text: str) -> IPv4Address | IPv6Address | None:
    """With no brackets, the end of an IPv6 address is a port only if it cannot be part of the address."""
    host, _, port = text.rpartition(":")
    for candidate in (text, host if port.isdigit() else ""):
        with suppress(ValueError):
            found = ip_address(candidate.partition("%")[0])
            return getattr(found, "ipv4_mapped", None) or found
    return None


def address_rule(monitor: Monitor) -> Callable[[Any], Any] | None:
    """What is not an address stays as it is, though `drop_port` takes the port off a host's name too."""
    prefixes = {4: monitor.ipv4_prefix, 6: monitor.ipv6_prefix}
    if not monitor.drop_port and set(prefixes.values()) == {None}:
        return None

    @lru_cache(2**17)
    def rewrite(key: str) -> str:
        match = _WITH_PORT.fullmatch(key)
        host = next(filter(None, match.groups()), key) if match else key
        if (address := _address(host)) is None:
            return host if monitor.drop_port and match and match[2] else key
        if (prefix := prefixes[address.version]) is None:
            return str(address) if monitor.drop_port else key
        spare = address.max_prefixlen - prefix
        return f"{type(address)(int(address) >> spare << spare)}/{prefix}"

    return lambda key: rewrite(key) if type(key) is str and len(key) < 300 else key
