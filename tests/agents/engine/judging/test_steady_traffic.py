"""Traffic that is awkward and never changes must keep to the budget of false pages, and still show what does change."""

import numpy as np
import pytest

from tests.agents.engine.judging.test_counts import most_false_pages
from tests.traffic import MINUTE, alerts, clients, sized, statuses

WEEK = 7 * 1440  # windows


def pages(windows, **settings):
    return [each for each in alerts(windows, **settings) if each.state == "firing"]


@pytest.mark.slow
def test_a_key_with_few_values_in_many_groups():
    found = [pages(statuses(seed, 2 * WEEK // 15, 15 * MINUTE), window="15m", group_by="path") for seed in range(2)]
    assert sum(map(len, found)) <= most_false_pages(4), found


@pytest.mark.slow
@pytest.mark.parametrize("tail", ["lognormal", "pareto"])
def test_sizes_with_a_heavy_tail(tail):
    found = [pages(sized(seed, WEEK // 3, tail), delta="bytes") for seed in range(3)]
    assert sum(map(len, found)) <= most_false_pages(1), found


@pytest.mark.slow
def test_windows_of_twenty_records():
    found = [pages(clients(seed, WEEK // 3, 20)) for seed in range(6)]
    assert sum(map(len, found)) <= most_false_pages(2), found


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_sizes_that_triple_page_and_one_huge_one_does_not(seed):
    windows = list(sized(seed, 730, "lognormal"))
    windows[60].amounts[0] = 100 * windows[60].amounts.sum()
    for window in windows[720:]:
        window.amounts[:] *= 3
    (alert,) = pages(windows, delta="bytes")
    assert (
        "has risen to " in alert.message and "bytes" in alert.message and "since Thu 1 Jan 12:00 UTC" in alert.message
    )


@pytest.mark.parametrize("seed", range(8))
def test_a_status_that_takes_over_one_path_pages(seed):
    windows = list(statuses(seed, 200, MINUTE))
    for window in windows[190:]:
        window.keys[(window.groups == "/0") & (np.arange(len(window.keys)) % 2 == 0)] = 503
    alert = pages(windows, group_by="path")[0]
    assert ("/0" in (alert.group, *alert.groups)) and alert.keys[0].key == "503"
