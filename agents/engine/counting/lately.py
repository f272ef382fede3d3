"""What a partition's latest events show: which were rejected and in which panes, and how far their times lag."""

from collections import Counter
from collections.abc import Mapping

from msgspec.structs import replace

from cc_core.sketching.batch import NO_TIME
from schemas.inputs.decoded import Decoded
from schemas.state import Lately, Partition

REMEMBERED = 63  # events, each a bit

Rejected = dict[int, dict[str, int]]  # by pane and by reason

NO_FAULT = "tombstone"  # a compacted topic is full of them

_LEAST_LAG = 60_000  # milliseconds
_LEAST_SPAN = 1000  # over which two clocks are compared
_CURRENT = 300_000  # behind the partition that was last written to


def moved_on(lately: Lately, decoded: Decoded, keeps_text: bool) -> Lately:
    events = decoded.events.count
    latest = {
        at: each for at, each in decoded.rejected.items() if at >= events - REMEMBERED and each.reason != NO_FAULT
    }
    bits = lately.rejected << min(events, REMEMBERED) | sum(1 << events - 1 - at for at in latest)
    lately = replace(
        lately,
        events=min(lately.events + events, REMEMBERED),
        rejected=bits & (2**REMEMBERED - 1),
        written_at=decoded.written[1] if events else lately.written_at,
    )
    if not lately.is_mostly_rejected:
        return replace(lately, reason="", detail="")
    if not latest:
        return lately
    reason = Counter(each.reason for each in latest.values()).most_common(1)[0][0]
    error = latest[max(at for at, each in latest.items() if each.reason == reason)]
    return replace(lately, reason=reason, detail=error.public.encode(errors="replace").decode() if keeps_text else "")


def with_lag(lately: Lately, decoded: Decoded) -> Lately:
    """Note how far the updates' own times are behind Kafka's.

    A wrong zone or a slow shipper keeps the two clocks apart at one pace. An old file that is being sent does not.
    """
    times = decoded.batch.times
    if times is None or not len(times) or times[-1] == NO_TIME:
        return lately
    written = decoded.written[1]
    own = int(times[-1])
    if written - own < _LEAST_LAG:
        return replace(lately, pace=None, lag=0)
    written_before, own_before = lately.pace or (decoded.written[0], int(times[0]))
    if written - written_before < _LEAST_SPAN:
        return replace(lately, pace=(written_before, own_before))
    is_steady = 0 < own - own_before <= 2 * (written - written_before)
    return replace(lately, pace=(written, own), lag=written - own if is_steady else lately.lag)


def current(latelies: Mapping[Partition, Lately]) -> dict[Partition, Lately]:
    """Return those of the partitions that are still written to."""
    newest = max((each.written_at for each in latelies.values()), default=0)
    return {partition: each for partition, each in latelies.items() if each.written_at >= newest - _CURRENT}


def by_pane(decoded: Decoded, slide: int) -> Rejected:
    found: Rejected = {}
    panes = (NO_TIME if time <= 0 else time // slide for time in decoded.rejected_at)
    for (pane, reason), count in Counter(
        zip(panes, (e.reason for e in decoded.rejected.values()), strict=False)
    ).items():
        if pane != NO_TIME and reason != NO_FAULT:
            found.setdefault(pane, {})[reason] = count
    return found


def add_rejected(by_pane: Rejected, more: Mapping[int, Mapping[str, int]], sign: int = 1) -> None:
    for pane, reasons in more.items():
        own = by_pane.setdefault(pane, {})
        for reason, count in reasons.items():
            own[reason] = own.get(reason, 0) + sign * count
