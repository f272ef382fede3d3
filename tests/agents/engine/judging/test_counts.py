"""The automatic rule alone, on counts, over many seeds. Windows are minutes unless a test says otherwise."""

import math

import numpy as np
import pytest
from scipy import stats

from agents.engine.alerting.paging import Occasion
from tests import topics
from tests.counts import Counts

DAY = 1440
BUDGET = 0.5  # false pages a week


def most_false_pages(weeks):
    """A rule that keeps to the budget exceeds this once in a thousand times."""
    return stats.poisson.ppf(0.999, BUDGET * weeks)


def least_caught(share, tries):
    return stats.binom.ppf(0.001, tries, share)


def traffic(stream, windows, factor=1, mean=3000, noise=0.02, seed=0):
    """A day that swings threefold, with noise beside that of random arrivals."""
    random = np.random.default_rng([seed, stream.at])
    days = (stream.at + np.arange(windows)) / DAY
    rate = mean * (1 + 0.5 * np.sin(2 * np.pi * days)) * np.exp(noise * random.standard_t(5, windows))
    return random.poisson(rate * factor)


def run(stream, windows, factor=1, muted=False):
    """Return each alert's place, with "accepted" or its state."""
    alerts = stream.feed(traffic(stream, windows, factor), muted)
    return [(at, "accepted" if "accepted" in each.message else each.state) for at, each in alerts]


@pytest.fixture(scope="module")
def streams():
    """Each has reached a different time of the ninth day."""
    stream = Counts()
    run(stream, 8 * DAY)
    found = []
    for _ in range(6):
        assert run(stream, 240) == []
        found.append(stream.branch())
    return found


@pytest.fixture
def learnt(streams):
    return [each.branch() for each in streams]


@pytest.mark.parametrize("kind", topics.KINDS)
@pytest.mark.parametrize("seed", range(2))
def test_an_ordinary_kind_of_topic_pages_for_its_incidents_and_for_nothing_else(kind, seed):
    assert topics.faults(kind, seed) == []


@pytest.mark.parametrize(("mean", "noise"), [(0.3, 0), (20, 0), (3000, 0.02), (100_000, 0.2)])
def test_steady_traffic_keeps_to_the_budget_from_its_first_window(mean, noise):
    found = sum(len(Counts().pages(traffic(Counts(), 10 * DAY, 1, mean, noise, seed))) for seed in range(3))
    assert found <= most_false_pages(3 * 10 / 7)


@pytest.mark.parametrize(("factor", "within"), [(0.7, 8), (0.5, 1), (0, 1), (1.7, 4)])
def test_a_step_is_one_page_that_says_when_it_began_and_then_resolves(learnt, factor, within):
    for stream in learnt:
        began = stream.at
        ((delay, page),) = stream.feed(traffic(stream, 15, factor))
        assert delay < within and f"since Fri 9 Jan {began % DAY // 60:02}:00" in page.message.replace(
            "Sat 10", "Fri 9"
        )
        assert [state for _, state in run(stream, 15)] == ["resolved"]


def test_a_small_step_pages_nobody_however_steady_the_stream():
    assert Counts().feed([10**6] * 100 + [880_000] * 100) == []


@pytest.mark.parametrize("factor", [0.5, 3])
def test_a_lasting_change_fires_for_a_day_is_accepted_and_its_end_is_no_news(learnt, factor):
    for stream in learnt[:3]:
        assert run(stream, DAY + 120, factor) == [(0, "firing"), (DAY, "accepted")]
        assert run(stream.branch(), 5, 0.2)[:1] == [(0, "firing")]
        assert run(stream, 120) == []


def test_an_accepted_change_pages_no_more_while_the_days_and_weeks_learn_it(learnt):
    assert run(learnt[0], 30 * DAY, 0.4) == [(0, "firing"), (DAY, "accepted")]


def test_a_change_that_is_never_accepted_fires_until_it_is_over_however_long_that_is():
    stream = Counts(accept_after="never")
    run(stream, 3 * DAY)
    assert run(stream, 20 * DAY, 0.4) == [(0, "firing")]
    assert [state for _, state in run(stream, 2 * DAY)] == ["resolved"]


def test_a_change_can_be_accepted_by_hand_and_so_can_silence(learnt):
    for stream, factor in zip(learnt, [0.4, 4, 0], strict=False):
        run(stream, 2, factor)
        (alert,) = stream.alerter.accept(None, Occasion())
        assert (alert.state, alert.message) == (
            "resolved",
            "m: The change was accepted by hand, and is now taken as usual.",
        )
        assert run(stream, DAY, factor) == []


def test_silence_with_stray_updates_is_never_accepted_by_itself(learnt):
    assert learnt[0].feed([0, 0, 1] * 2 * DAY)[1:] == []
    assert [state for _, state in run(learnt[0], 60)] == ["resolved"]


def test_a_mute_in_mid_flood_leaves_the_usual_as_it_was(learnt):
    for stream in learnt[:2]:
        assert run(stream, 10, 5) == [(0, "firing")]
        assert run(stream, 2 * DAY, 5, muted=True) == []
        assert run(stream, 120) == [(2, "resolved")]
        assert run(stream, 5, 5) == [(0, "firing")]


def test_the_rush_after_an_outage_is_part_of_it(learnt):
    for stream in learnt:
        factor = np.repeat([0, 3, 1], [10, 5, 60])
        assert [state for _, state in run(stream, len(factor), factor)] == ["firing", "resolved"]


def test_a_fall_that_comes_and_goes_is_one_page(learnt):
    assert run(learnt[0], 90, np.tile([0.3, 1, 1], 30)) == [(0, "firing")]


@pytest.mark.parametrize(("direction", "pages"), [("both", [1, 1]), ("rise", [0, 1]), ("fall", [1, 0])])
def test_a_direction_limits_it_to_one_side(direction, pages):
    stream = Counts(direction=direction)
    run(stream, 200)
    assert [len(stream.branch().pages(traffic(stream, 5, factor))) for factor in (0, 4)] == pages


@pytest.mark.parametrize(("mean", "days"), [(4, 0.4), (4, 3), (0.2, 8)])
def test_an_outage_adds_up_in_windows_too_small_to_judge(mean, days):
    """By the time that 60 updates are missing, whose chance is e⁻⁶⁰."""
    caught = 0
    for seed in range(5):
        stream = Counts(key="k")
        stream.feed(np.random.default_rng(seed).poisson(mean, int(days * DAY)))
        caught += len(stream.pages([0] * int(60 / mean)))
    assert least_caught(0.95, 5) <= caught <= 5


@pytest.mark.parametrize("seed", range(6))
def test_counts_that_land_on_either_side_of_a_windows_end_are_learnt_and_a_fall_in_them_pages(seed):
    random = np.random.default_rng(seed)
    amounts = random.poisson(np.repeat([3000, 1200, 3000], [900, 30, 90]))
    alerts = Counts().feed(np.bincount(np.arange(1020) + random.integers(2, size=1020), amounts)[1:1019])
    (fell, page), (rose, end) = (each for each in alerts if each[0] > 400)
    assert (page.state, end.state) == ("firing", "resolved") and 899 <= fell < 915 and rose >= 929


def test_a_stop_is_dated_after_the_last_record():
    stream = Counts("1h", key="k")
    stream.feed(np.random.default_rng(0).poisson(12, 21 * 24))
    (_, page), *_ = stream.feed([7, 6, 0, 0, 0])
    assert page.message.startswith("m: Traffic has stopped since Thu 22 Jan 02:00 UTC: 0 records an hour (usually 1")


def test_half_of_an_hourly_stream_is_missed_as_often_as_its_noise_says():
    """Two windows of 200 that lose half are 2·(√400 − √200) = 12 deviations away, and two of 10 are under 3."""
    for mean, low, high in ((200, least_caught(0.95, 20), 20), (10, 0, 20 - least_caught(0.75, 20))):
        caught = 0
        for seed in range(20):
            random = np.random.default_rng(seed)
            stream = Counts("1h")
            stream.feed(random.poisson(mean, 4 * 168))
            caught += bool(stream.pages(random.poisson(mean / 2, 2)))
        assert low <= caught <= high


def test_the_expected_range_is_where_one_window_begins_to_breach(learnt):
    for stream in learnt:
        probe = stream.branch()
        run(probe, 1)
        (seen,) = probe.report.watched
        assert seen.value / 2 < seen.expected_lower < seen.value < seen.expected_upper < 2 * seen.value
        assert stream.branch().pages([math.floor(seen.expected_lower * 0.98)]) == [0]
        assert stream.branch().pages([math.ceil(seen.expected_lower * 1.02)]) == []


@pytest.mark.parametrize("window", ["1s", "1m", "7m", "1h", "1d"])
def test_a_failover_at_any_window_changes_nothing(window):
    """The history gives what the windows gave one by one, through gaps, mutes, incidents and a change of the clocks."""
    settings = {"accept_after": "1h", "timezone": "Europe/Oslo"}
    steady = Counts(window, **settings)
    steady.at = 1_792_890_000_000 // steady.monitor.window - 300
    failing = steady.branch()
    random = np.random.default_rng(0)
    count = 0
    for _ in range(120):
        counts = random.poisson(500 * random.choice([1] * 9 + [0, 0.3, 5]), random.integers(1, 30))
        is_muted = random.random() < 0.1
        steady.at = failing.at = steady.at + 40 * (random.random() < 0.1)
        alerts = steady.feed(counts, is_muted)
        assert (failing.feed(counts, is_muted), failing.report) == (alerts, steady.report)
        failing.fail_over()
        count += len(alerts)
    steady.fail_over()
    assert count and failing.stored() == steady.stored()


def test_another_time_zone_keeps_the_days_that_were_learnt(learnt):
    stream = learnt[0]
    stream.monitor = stream.monitor.changed(timezone="Asia/Tokyo")
    stream.fail_over()
    assert run(stream, DAY) == [] and stream.report.learnt.basis == "weekly"
