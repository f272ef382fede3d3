"""What the automatic rule has to say when signals breach, and whether that is worth another page."""

from collections.abc import Sequence
from typing import NamedTuple

from msgspec.structs import replace

from agents.engine.judging import sentences, tuning
from agents.engine.judging.baselines import COUNTS, Baselines
from agents.engine.judging.causes import deviance
from agents.engine.judging.explaining import Explainer
from agents.engine.judging.seen import Seen
from agents.engine.judging.sentences import Figure
from agents.engine.judging.signals import KINDS, kind_of
from schemas.errors import printable
from schemas.incidents import Change, Evidence
from schemas.messages import UPDATES, Cause, to_milliseconds

# The side that a key must have moved to, or None where one large record would be blamed.
_SIDES = {"stopped": -1, "fallen": -1, "risen": 1, "smaller": None, "larger": None, "shifted": None}


class Breach(NamedTuple):
    source: str
    label: str
    change: Change
    error: float


def _order(breach: Breach) -> tuple[bool, int]:
    """A lack of records comes first, since it changes every shape."""
    is_lack = breach.change == "stopped" or (breach.label, breach.change) == (UPDATES, "fallen")
    return not is_lack, list(KINDS.values()).index(kind_of(breach.label))


def _is_among(cause: Cause, causes: list[Cause]) -> bool:
    return any((each.field, each.value) == (cause.field, cause.value) for each in causes)


def figures(baselines: Baselines, signals: Sequence[tuple[str, str]], windows: int = 0) -> list[Figure]:
    """Return the first count and the first shape of these, each in the latest window and beside its usual."""
    found: dict[str, Figure] = {}
    for source, label in signals:
        if kind_of(label).figure and (signal := baselines[source].signals.get(label)):
            usual = baselines[source].stretch(label, windows).usual
            found.setdefault(source, (label, signal.natural(signal.amount), signal.natural(usual)))
    return [found[source] for source in sorted(found)]


def describe(
    baselines: Baselines, seen: Seen, breaches: list[Breach], explainer: Explainer, known: list[Cause]
) -> Evidence:
    """Return what a page says of these breaches. It opens with a field's value if one is the first cause.

    The `known` causes have paged already. They come last, and only if they are half of a change in the volume.
    """
    window = seen.reading.report.window
    assert window
    words = explainer.words
    breaches.sort(key=_order)
    source, label, change, _ = breaches[0]
    is_own = source not in baselines.fields
    stretch = baselines[source].stretch(label)
    least = tuning.NOTABLE * deviance(stretch.events, stretch.usual_events) * is_own
    found = explainer.explain(seen, stretch.windows, _SIDES.get(change, 0), least)
    half = abs(stretch.amount - stretch.usual) / 2 * (source == COUNTS)
    suspects = [each for each in found.suspects if abs(each.change) >= half or not _is_among(each.cause, known)]
    found = found._replace(suspects=sorted(suspects, key=lambda each: _is_among(each.cause, known)))
    first = next((each for each in found.suspects[:1] if each.shares), None)
    start = to_milliseconds(window.end - (window.end - window.start) * (first or stretch).windows)
    since = sentences.since(words, start)
    shown = figures(baselines, [each[:2] for each in breaches[: 1 if change in _SIDES else None]])
    opening = sentences.opening(
        words if is_own else words._replace(keys=f"values of {printable(source)}"), change, shown
    )
    details = sentences.of_figures(words, shown)

    is_fall = first.change < 0 if first else _SIDES.get(change) == -1
    missing = stretch.usual - stretch.amount if label == UPDATES else 1
    if first and first.cause.measure == UPDATES:
        missing = -first.change
    if is_fall and 0 < missing <= 2 * sum(seen.reading.lost.values()):
        found = found._replace(keys=None)
        details += sentences.first_cause(words, found.suspects, "is not counted")
        text = sentences.of_losses(words, seen.reading.lost, since, details)
    elif first:
        text = f"{sentences.of_value(words, first)}, {since}."
        text += f" {opening}{details}{sentences.who(words, found.keys or None, found.mass)}" * is_own
    else:
        text = f"{opening} {since}{details}{sentences.who(words, found.keys, found.mass)}"
        if baselines.fields and is_own and change in _SIDES and change != "stopped" and not found.suspects:
            text += sentences.in_step(list(baselines.fields))
        text += "" if found.keys and change == "spread" else sentences.ADVICE.get(change, "")
    return replace(found.evidence(text), change=change, since=start, is_fall=is_fall)


def is_another(news: Evidence, known: Evidence, has_lulled: bool, window: int) -> bool:
    """Return whether news during an incident is an outage, or began later and has a cause or a kind of its own."""
    is_later = news.since > known.since + tuning.ONSET * window
    if news.change == "stopped":
        is_same_fall = known.is_fall and news.since <= known.since + tuning.LEVEL_MEMORY * window
        return known.change != "stopped" and not is_same_fall
    if news.causes:
        return is_later and not _is_among(news.causes[0], known.causes)
    is_catching_up = known.is_fall and news.change == "risen"
    return is_later and news.change != known.change and not is_catching_up and (has_lulled or news.change == "fallen")


def is_its_end(news: Evidence, accepted: Evidence) -> bool:
    """Return whether news is only that the cause of an accepted change has gone back."""
    return news.is_fall != accepted.is_fall and any(_is_among(each, accepted.causes) for each in news.causes)
