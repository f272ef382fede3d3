"""How much wider than its band a signal may stray, from how it has strayed before.

Flagged windows are kept out of the baselines, so those alone could never learn that a stream has heavy
tails, or a nightly job. A departure is a signal's label with "-" or "+".
"""

from collections import defaultdict
from dataclasses import dataclass, field

from cc_core.detection.volume import DAY, WEEK

_NOTED = 0.9  # the least score that is kept
_NEAR = 1.5  # times the tolerance. Anything further is an incident, and says nothing about the tails
_WIDEST = 4
_MOST_NOTED = 500


@dataclass
class Tolerance:
    """It is stored as it is."""

    noted: list[tuple[int, str, float, float]] = field(default_factory=list)  # hour, departure, worst near, worst
    tails: dict[str, float] = field(default_factory=dict)  # worked out once a day, so that no ramp can push them along
    accepted: dict[str, tuple[float, int]] = field(default_factory=dict)  # each until an hour

    def begin_day(self, hour: int) -> None:
        self.noted = [each for each in self.noted if each[0] >= hour - 3 * WEEK]
        self.accepted = {departure: each for departure, each in self.accepted.items() if each[1] > hour}
        days: dict[str, dict[int, float]] = defaultdict(dict)
        for when, departure, near, _ in self.noted:
            if near and when > hour - 2 * WEEK:
                days[departure][when // DAY] = max(near, days[departure].get(when // DAY, 0))
        second = {departure: sorted(worst.values())[-2] for departure, worst in days.items() if len(worst) > 1}
        self.tails = {departure: min(max(1.1 * score, 1), _WIDEST) for departure, score in second.items()}

    def note(self, hour: int, scores: dict[str, float], may_be_near: bool) -> None:
        """A window's."""
        is_near = may_be_near and all(score < _NEAR * self.tails.get(each, 1) for each, score in scores.items())
        for departure, score in scores.items():
            if score > _NOTED:
                same = [each for each in self.noted if each[0] == hour and each[1] == departure]
                near, worst = (
                    max([score * is_near, *(each[2] for each in same)]),
                    max([score, *(each[3] for each in same)]),
                )
                self.noted = [
                    *(each for each in self.noted[1 - _MOST_NOTED :] if each not in same),
                    (hour, departure, near, worst),
                ]

    def standing(self, hour: int) -> dict[str, float]:
        accepted = {departure: score for departure, (score, until) in self.accepted.items() if hour < until}
        return self.tails | {
            departure: max(score, self.tails.get(departure, 1)) for departure, score in accepted.items()
        }

    def recurring(self, hour: int, age: int) -> dict[str, float]:
        """What happened at this hour on five of the last seven days, or in each of three weeks.

        Twice is enough if that is every time since the rule began, `age` hours ago.
        """
        found: dict[str, float] = {}
        for period, reach, enough in ((DAY, WEEK, 5), (WEEK, 3 * WEEK, 3)):
            earlier = [each for each in self.noted if 0 < hour - each[0] <= reach and (hour - each[0]) % period == 0]
            if len({when for when, _, _, worst in earlier if worst > 1}) >= min(max(age // period, 2), enough):
                for _, departure, _, worst in earlier:
                    if sum(each[1] == departure for each in earlier) > 1:
                        found[departure] = max(2 * worst, found.get(departure, 0))
        return found
