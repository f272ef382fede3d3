"""Finds the keys, values and groups behind a change in one series' latest window."""

from typing import NamedTuple

from agents.engine.judging import causes, tuning
from agents.engine.judging.causes import Suspect
from agents.engine.judging.culprits import Culprit, UsualKeys, mass_of
from agents.engine.judging.seen import Seen
from agents.engine.judging.words import Words
from agents.engine.naming import key_text
from cc_core.summaries.summary import Summary
from schemas.config.monitor import Monitor
from schemas.incidents import Evidence
from schemas.messages import TOTAL, AlertKey, Cause

_MOST_CAUSES = 5


class Explanation(NamedTuple):
    suspects: list[Suspect]  # those that explain it, the most telling first
    keys: list[Culprit] | None = None  # None where keys are not spoken of
    mass: float = 0  # that the keys have shares of

    def evidence(self, text: str) -> Evidence:
        keys = [AlertKey(key_text(name), value, usual) for name, value, usual in self.keys or () if name is not None]
        return Evidence(text, keys, [each.cause for each in self.suspects[:_MOST_CAUSES]])


class Explainer(NamedTuple):
    """Of one series."""

    monitor: Monitor
    words: Words
    usual_keys: UsualKeys

    def explain(self, seen: Seen, windows: int, side: int | None, least: float = 0) -> Explanation:
        """Rank the causes of a change that has lasted so many windows.

        A key must have moved to the `side`, if that is not 0, and None leaves keys out. A value or a group must have
        the `least` strength.
        """
        found = Explanation([]) if side is None else self._keys(seen.summary, windows, side)
        others = [each for each in seen.peers.suspects() if each.strength > least]
        return found._replace(suspects=causes.ranked(found.suspects + others, self.monitor.main_measure))

    def _keys(self, summary: Summary, windows: int, side: int) -> Explanation:
        """Return the keys that have moved by a notable part of the stream.

        In a flood from many new keys none has. Those are named if each has many updates, unlike those of a scan.
        """
        monitor = self.monitor
        if summary.keys is None or not (summary.updates and monitor.top_keys) or monitor.main_measure == TOTAL:
            return Explanation([])
        keys, usual_mass = self.usual_keys.beside(summary.keys)
        mass = mass_of(summary.keys)
        if len(keys) < 2 and usual_mass:
            return Explanation([])
        found = []
        for key in keys:
            value = abs(key.value)
            usual = abs(key.usual or 0)
            is_notable = abs(value - usual) >= tuning.NOTABLE * max(mass, usual_mass)
            is_flooder = value > max(usual / tuning.NOTABLE, monitor.min_updates) and not monitor.has_increments
            events = (
                windows * summary.updates * each / (mass or 1) for each in (value, usual, mass, usual_mass or mass)
            )
            if (is_notable or is_flooder) and side * (value - usual) >= 0 and (strength := causes.strength(*events)):
                cause = Cause(
                    causes.key_field(monitor), causes.value_text(key.name), causes.key_measure(monitor), *key[1:]
                )
                # A key says more than the network or the group that it is in, by whichever measure.
                found.append((Suspect(cause, 3 * strength, windows), key))
        found.sort(key=lambda each: -each[0].strength)
        return Explanation([each for each, _ in found], [key for _, key in found[: monitor.top_keys]], mass)
