import math

import numpy as np
import pytest

from benchmarks.keys import ours
from cc_core import DamagedError, Estimate, MismatchError, TopKeys

STREAMS = {
    "Zipf": np.ceil(1e6 / np.arange(1, 6001) ** 1.1).astype(int),
    "flat, with one key of 1%": np.array([61_000, *[1000] * 6000]),
    "ninety keys of 1%": np.array([6700] * 90 + [10] * 6000),
    "a few light keys beside a heavy one": np.array([10**6, *[1000] * 20]),
}


def test_few_keys_are_exact_and_add_and_subtract():
    today, yesterday = TopKeys(), TopKeys()
    yesterday.update_many(["a", 42, b"\xff"], [4, 7, 0.5])
    today.update("42", -2)
    assert [(key, total.value) for key, total in (today + yesterday).top()] == [("42", 5), ("a", 4), ("\\xff", 0.5)]
    assert (today - yesterday).top(1) == [("42", Estimate(-9, -9, -9))]
    assert TopKeys.from_bytes((today + yesterday - today).to_bytes()) == yesterday != today
    assert today.estimate("never seen") == Estimate(0, 0, 0)
    with pytest.raises(MismatchError, match="seed"):
        today + TopKeys(seed=1)
    with pytest.raises(DamagedError):
        TopKeys.from_bytes(today.to_bytes()[:-1])


@pytest.mark.parametrize("stream", STREAMS)
def test_every_key_of_one_percent_is_named_with_honest_bounds(stream):
    totals, seeds = STREAMS[stream], 100
    names, heavy = list(map(str, range(len(totals)))), np.flatnonzero(totals >= totals.sum() / 100)
    errors, held, covered = [], [], []
    for seed in range(seeds):
        cells = ours(names, np.arange(len(totals)), totals, seed)
        listed = {int(each.name): each.total for each in cells.top(100, 0.95)}
        errors += [listed[key].value - totals[key] for key in heavy]
        held += [listed[key].lower <= totals[key] <= listed[key].upper for key in heavy]
        squares = cells.sum_of_squares(0.95)
        covered.append(squares.lower <= np.square(totals).sum() <= squares.upper)
        assert cells.unlisted() is None
    assert np.sqrt(np.mean(np.square(errors))) < 0.0005 * totals.sum()
    assert min(np.mean(held), np.mean(covered)) > 0.95 - 3 * math.sqrt(0.95 * 0.05 / seeds)


def test_a_deleted_key_goes_and_those_behind_it_appear():
    keys = TopKeys(exact_keys=100)
    keys.update_many(range(20_000))
    keys.update_many(["first", "second", "third"], [10**9, 900, -800])
    assert keys.top(1)[0][0] == "first"
    keys.update("first", -(10**9))
    assert [key for key, _ in keys.top()] == ["second", "third"]
    assert keys.estimate("third", 0.9999).lower < -800 < keys.estimate("third", 0.9999).upper
