"""Which groups have their windows followed: at most `max_groups`, though each partition may keep others."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

_FADE = 0.99  # of a score, with each pane

_FORGOTTEN = "The group has been silent for so long that it is forgotten."
_DISPLACED = "The group has lost its place to a busier one. Raise max_groups."


class Choice(NamedTuple):
    admitted: list[str]
    dropped: dict[str, str]  # each with why
    displaced: bool  # some were dropped while they still had updates to show


class Admission:
    """Its choice depends only on the panes. A score is the most updates that a series has had in one, fading."""

    def __init__(self, most: int, scores: Mapping[str, float]) -> None:
        self.scores = dict(scores)
        self._most = most

    def choose(self, updates: Mapping[str, int], silent: Collection[str]) -> Choice:
        """From one pane's updates by series. A newcomer takes the place only of one that is far weaker."""
        scores = {name: max(score * _FADE, updates.get(name, 0)) for name, score in self.scores.items()}
        for name in silent:
            del scores[name]
        newcomers = sorted(updates.keys() - scores.keys(), key=lambda name: (-updates[name], name))
        admitted, displaced = [], []
        if newcomers or len(scores) > self._most:
            weakest = sorted(scores, key=lambda name: (scores[name], name), reverse=True)
            displaced = [weakest.pop() for _ in range(len(scores) - self._most)]  # the limit has been lowered
            for name in newcomers:
                if len(scores) - len(displaced) >= self._most:
                    if not weakest or updates[name] < 2 * scores[weakest[-1]] + 2:
                        break
                    displaced.append(weakest.pop())
                scores[name] = updates[name]
                admitted.append(name)
        for name in displaced:
            del scores[name]
        self.scores = scores
        dropped = dict.fromkeys(sorted(silent), _FORGOTTEN) | dict.fromkeys(sorted(displaced), _DISPLACED)
        return Choice(admitted, dropped, bool(displaced))
