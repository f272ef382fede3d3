"""An incident in words: what kind of change it is, since when, by how much, against what, and who."""

from collections.abc import Mapping, Sequence
from zoneinfo import ZoneInfo

from agents.engine.judging.causes import Suspect
from agents.engine.judging.culprits import Culprit
from agents.engine.judging.signals import kind_of
from agents.engine.judging.words import Words, apart, percent, rounded
from agents.engine.naming import bare_if_plain, quoted
from schemas.config.rules import Rule
from schemas.errors import printable
from schemas.incidents import Change
from schemas.messages import LATE, UPDATES, to_datetime

_OPENINGS: dict[Change, str] = {
    "stopped": "Traffic has stopped",
    "fallen": "Traffic has fallen{by}",
    "risen": "Traffic has risen{by}",
    "larger": "The mean of {amount} has risen{by}",
    "smaller": "The mean of {amount} has fallen{by}",
    "concentrated": "Traffic is concentrated on fewer {keys}",
    "spread": "Traffic is spread over more {keys}",
    "shifted": "Traffic has shifted among the {keys}",
    "changed": "The stream's shape has changed",
}
_CHECK = " Check the producers."
ADVICE = {"stopped": _CHECK, "fallen": _CHECK, "spread": " Look for a scan or new sources."}

Figure = tuple[str, float, float]  # a signal's label, its value and its usual


def opening(words: Words, change: Change, figures: Sequence[Figure]) -> str:
    by = ""
    if figures and figures[0][2] > 0:
        ratio = figures[0][1] / figures[0][2]
        by = f" to {rounded(ratio, 2)} times the usual" if ratio >= 2 else f" by {min(abs(ratio - 1), 0.99):.0%}"
    return _OPENINGS[change].format(by=by, amount=words.amount or "the increments", keys=words.keys)


def of_figures(words: Words, figures: Sequence[Figure]) -> str:
    """Return what ends an opening."""
    names = words._asdict() | {"amount": words.amount or "the total"}
    texts = [
        kind_of(label).figure.format(**names, label=label, value=rounded(value), records="record" + "s" * (value != 1))
        + f" (usually {rounded(usual)})"
        for label, value, usual in figures
    ]
    return f": {'; '.join(texts)}." if texts else "."


def since(words: Words, time: int) -> str:
    start = to_datetime(time).astimezone(ZoneInfo(words.timezone))
    clock = f"{start:%H:%M:%S}" if start.second else f"{start:%H:%M}"
    return f"since {start:%a} {start.day} {start:%b} {clock} {start:%Z}"


def who(words: Words, keys: Sequence[Culprit] | None, mass: float = 0) -> str:
    if not keys:
        return "" if keys is None else f" No one {words.key} stands out."
    name, value, usual = keys[0]
    text = f" One {words.key}, whose name was not kept," if name is None else f" The {words.key} {quoted(name)}"
    text += f" has {rounded(value)} {words.amount}".rstrip() if value else " has gone"
    if usual is not None:
        text += f" (usually {rounded(usual)})"
    if mass and abs(value) > max(abs(usual or 0), 0.01 * mass):
        text += f", {abs(value) / mass:.0%} of all"
    return text + "."


def of_value(words: Words, suspect: Suspect, fate: str = "has gone") -> str:
    """Tell a rise as a share, and a fall as an amount."""
    assert suspect.shares
    cause = suspect.cause
    share, usual = suspect.shares
    value = (
        f"{printable(cause.field)} {bare_if_plain(cause.value)}"
        if cause.value
        else f"one value of {printable(cause.field)}"
    )
    what = "records" if cause.measure == UPDATES else words.amount or "in total"
    if suspect.change >= 0:
        return f"{value} is {percent(share)} of {what}" + ("" if usual is None else f" (usually {percent(usual)})")
    unit = f"{what} {words.per_window}"
    if cause.amount:
        return f"{value} has fallen to {rounded(cause.amount)} {unit} (usually {rounded(cause.usual or 0)})"
    return f"{value} {fate} (usually {rounded(cause.usual or 0)} {unit})"


def first_cause(words: Words, suspects: Sequence[Suspect], fate: str = "has gone") -> str:
    """Keys and groups have sentences of their own."""
    return f" The first cause: {of_value(words, suspects[0], fate)}." if suspects and suspects[0].shares else ""


def in_step(fields: Sequence[str]) -> str:
    names = " and ".join(filter(None, [", ".join(fields[:-1]), fields[-1]]))
    return f" All values of {printable(names)} seem to have moved together."


def of_losses(words: Words, lost: Mapping[str, int], start: str, fallen: str) -> str:
    """Tell of records that have come, and were not counted."""
    reason = max(lost, key=lost.__getitem__)
    rate = f"{rounded(sum(lost.values()))} {words.per_window}"
    if reason == LATE:
        return f"Records are arriving late {start}: {rate}. What is on time has fallen{fallen} Check clocks and queues."
    said = f"Records are being rejected {start}: {rate}, mostly as {reason}."
    return f"{said} What is counted has fallen{fallen} Run `ccount check` to see why."


def of_rule(rule: Rule, value: float, expected: float, is_firing: bool) -> str:
    is_limit = rule.condition[0] in ("above", "below")
    scale, sign = (100, "%") if rule.field else (1, "")
    now, usual = (each + sign for each in apart(scale * value, scale * expected, exactly=is_limit))
    now = f"{printable(rule.label)} is {now}"
    if is_limit:
        return f"{now}, {'' if is_firing else 'no longer '}{rule.condition[0]} the limit of {usual}."
    if not is_firing:
        return f"{now}, back near its usual {usual}."
    share = f" {abs(value / expected - 1):.0%}" if expected else ""
    return f"{now},{share} {'above' if value > expected else 'below'} its usual {usual}."
