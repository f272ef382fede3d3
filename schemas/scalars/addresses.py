"""Network addresses as logs write them."""

import re
from contextlib import suppress
from ipaddress import IPv4Address, IPv6Address, ip_address

Address = IPv4Address | IPv6Address

_WITH_PORT = re.compile(r"\[(.*)\](?::\d{1,5})?|([^:]+):\d{1,5}|(\d+(?:\.\d+){3})\.\d{1,5}", re.ASCII)

_DOTTED = re.compile(r"\d{1,3}(?:\.\d{1,3}){3}", re.ASCII)
_HIDDEN = "unknown", "-", ""  # what a proxy writes for a client that it does not name
_MOST_SKIPPED = 4
_LONGEST = 300  # characters


def _host_of(text: str) -> str:
    """Without a port that leaves no doubt."""
    match = _WITH_PORT.fullmatch(text)
    return next(filter(None, match.groups()), text) if match else text


def _strict_address(host: str) -> Address | None:
    """With no brackets, the end of an IPv6 address is a port only if it cannot be part of the address."""
    rest, _, port = host.rpartition(":")
    for candidate in (host, rest if port.isdigit() else ""):
        with suppress(ValueError):
            found = ip_address(candidate.partition("%")[0])
            return getattr(found, "ipv4_mapped", None) or found
    return None


def without_port(text: str) -> str:
    """Of an address, or of a host's name."""
    if address := _strict_address(_host_of(text)):
        return str(address)
    match = _WITH_PORT.fullmatch(text)
    return match[2] if match and match[2] else text


def first_of_list(text: str) -> str:
    """The client, in a list of those that a request was forwarded for. Any other text stays as it is."""
    if "," not in text and not text.startswith("for="):
        return text
    for item in text.split(",", _MOST_SKIPPED)[:_MOST_SKIPPED]:
        item = item.strip().partition(";")[0].removeprefix("for=").strip('"')
        if _one_address(item):
            return item
        if item not in _HIDDEN:
            break
    return text


def address_in(text: str) -> Address | None:
    """It may have a port, or lead a list. Leading zeros are padding, as in 010.000.002.007, and do not mean octal."""
    return _one_address(first_of_list(text))


def _one_address(text: str) -> Address | None:
    if len(text) >= _LONGEST or not ("." in text or ":" in text):
        return None
    host = _host_of(text)
    if _DOTTED.fullmatch(host):
        host = ".".join(str(int(part)) for part in host.split("."))
    return _strict_address(host)


def network_of(address: Address, bits: int) -> str:
    spare = address.max_prefixlen - bits
    return f"{type(address)(int(address) >> spare << spare)}/{bits}"


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")
