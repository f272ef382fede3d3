"""Ordinary kinds of topic as a count for each window, with the pages that each should give.

Each seed has other periods, sizes and times. Times are in minutes from a Monday's midnight.
"""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np

from tests.counts import Counts

HOUR, DAY = 60, 1440
MONDAY = datetime(2026, 5, 4, tzinfo=UTC)


class Due(NamedTuple):
    begins: int
    ends: int
    page_within: int
    resolve_within: int


class Topic(NamedTuple):
    rates: np.ndarray  # of each minute
    window: int
    learnt_by: int  # from then on, nothing else may page
    due: tuple[Due, ...] = ()
    noise: float = 0.04


def _days(count, mean):
    minutes = np.arange(count * DAY)
    return minutes, mean * (1 + 0.35 * np.sin(2 * np.pi * (minutes / DAY - 0.4)))


def flushing_producer(random):
    period, window = [(15, 5), (10, 1), (30, 5), (20, 1), (7, 1), (60, 10)][random.integers(6)]
    dead = int(random.integers(30, 60)) * HOUR
    minutes = np.arange(dead + 12 * HOUR)
    rates = random.integers(100, 900) * ((minutes % period == 0) & ((minutes - dead) // (5 * HOUR) != 0))
    return Topic(rates, window, 28 * HOUR, (Due(dead, dead + 5 * HOUR, 4 * period, 5 * period),))


def periodic_export(random):
    period = int(random.choice([30, 60, 120]))
    minutes = np.arange(16 * DAY)
    due = (
        Due(9 * DAY, 9 * DAY + 12 * period, 2 * period, 4 * period),
        Due(14 * DAY, 14 * DAY + 3 * period, 2 * period, 4 * period),
    )
    rates = 200 * (minutes % period == 6)
    for each in due:
        rates[each.begins : each.ends] = 0
    return Topic(rates, 15, 2 * DAY, due)


def nightly_load(random):
    missed = int(random.integers(9, 25)) * DAY + int(random.integers(24)) * HOUR
    minutes = np.arange(missed + 4 * DAY)
    rates = 20 * (((minutes - missed) % DAY < HOUR) & ((minutes - missed) // HOUR != 0))
    return Topic(rates, 15, 3 * DAY, (Due(missed, missed + DAY, HOUR, 2 * HOUR),))


def recurring_job(random):
    minutes, rates = _days(16, 1000)
    is_running = (minutes + 35) % (random.choice([2, 4, 6, 12, 24]) * HOUR) < random.integers(10, 50)
    return Topic(rates * np.where(is_running, random.uniform(2, 5), 1), 5, 3 * DAY)


def routine_bursts(random):
    minutes, rates = _days(12, 2000)
    size = 2000 * random.uniform(3, 6)
    for at in random.choice(minutes, 12 * random.integers(6, 20)):
        rates[at : at + random.integers(3, 15)] = size * random.uniform(0.8, 1.1)
    flood, outage = 9 * DAY + int(random.integers(DAY // 2)), 10 * DAY + int(random.integers(DAY))
    rates[flood : flood + 15] = 5 * size
    rates[outage : outage + 15] = 0
    return Topic(rates, 1, 3 * DAY, (Due(flood, flood + 15, 5, 45), Due(outage, outage + 15, 5, 45)))


def sparse_stream(random):
    rates = np.full(10 * DAY, random.uniform(0.1, 0.5))
    spike = 8 * DAY + 5 * int(random.integers(288))
    rates[spike : spike + 15] = random.uniform(12, 30)
    return Topic(rates, 5, 3 * DAY, (Due(spike, spike + 15, 10, 45),), noise=0.5)


def office(random):
    opens, closes = int(random.integers(6, 10)) * HOUR, int(random.integers(16, 21)) * HOUR
    minutes = np.arange(33 * DAY)
    rates = 100.0 * ((minutes // DAY % 7 < 5) & (opens <= minutes % DAY) & (minutes % DAY < closes))
    late = 28 * DAY + opens
    rates[late : late + 3 * HOUR] = 0
    return Topic(rates, 15, 7 * DAY, (Due(late, late + 3 * HOUR, 30, 2 * HOUR),))


def monthly_run(random):
    minutes, rates = _days(182, 60)
    date = random.integers(1, 29)
    is_due = np.repeat([(MONDAY + timedelta(days=day)).day == date for day in range(182)], DAY)
    rates = rates * np.where(minutes // DAY % 7 > 4, 0.7, 1) + 150 * (is_due & (minutes % DAY // HOUR // 4 == 1))
    return Topic(rates, HOUR, 75 * DAY)


def first_week(random):
    """Its nights and its weekend are idle, and its days rise and fall smoothly. It begins at noon."""
    minutes = np.arange(7 * DAY)
    busy = np.maximum(1 - abs(minutes % DAY / HOUR - 13) / random.uniform(6, 10), 0) ** 2
    return Topic(random.uniform(20, 500) * busy * (minutes // DAY < 5) * (minutes >= 12 * HOUR), 5, 0)


def quiet_topic(random):
    rates = np.full(6 * HOUR, random.uniform(0, 0.2))
    rates[3 * HOUR : 3 * HOUR + 15] = 600
    return Topic(rates, 5, HOUR, (Due(3 * HOUR, 3 * HOUR + 15, 10, HOUR),))


def slow_ramp(random):
    """It loses three quarters in eight hours."""
    _, rates = _days(11, 3000)
    begins = 9 * DAY + int(random.integers(DAY))
    rates[begins : begins + 8 * HOUR] *= np.linspace(1, 0.25, 8 * HOUR)
    return Topic(rates, 1, 3 * DAY, (Due(begins, begins + 8 * HOUR, 7 * HOUR, HOUR),))


def clocks_change(random):
    """Its users' mornings come an hour earlier in UTC from 14 March 2027, and the monitor has no time zone."""
    minutes = np.arange(330 * DAY)
    local = minutes + HOUR * (minutes >= 314 * DAY) - random.integers(6, 12) * HOUR
    rates = (5 + 100 * (local % DAY < 10 * HOUR)) * (minutes >= 280 * DAY)
    return Topic(rates, HOUR // 2, 300 * DAY)


_OF_RHYTHMS = flushing_producer, periodic_export, nightly_load, recurring_job, office, monthly_run, clocks_change
KINDS = {
    each.__name__: each for each in (*_OF_RHYTHMS, routine_bursts, sparse_stream, quiet_topic, slow_ramp, first_week)
}


def faults(kind, seed):
    """Return what the rule gets wrong, in words."""
    random = np.random.default_rng(seed)
    topic = KINDS[kind](random)
    rates = topic.rates[: len(topic.rates) // topic.window * topic.window].reshape(-1, topic.window).sum(axis=1)
    skipped = int(rates.astype(bool).argmax())
    counts = random.poisson(rates * random.lognormal(0, topic.noise, len(rates)))[skipped:]
    stream = Counts(f"{topic.window}m", int(MONDAY.timestamp()) // 60 // topic.window + skipped)
    alerts = [((skipped + at + 1) * topic.window, each) for at, each in stream.feed(counts)]
    found = []
    for due in topic.due:
        own = [(at, each) for at, each in alerts if due.begins < at <= due.ends + due.resolve_within]
        alerts = [each for each in alerts if each not in own]
        states = [each.state for _, each in own]
        if states != ["firing", "resolved"] or own[0][0] > due.begins + due.page_within or own[1][0] < due.ends:
            found.append(f"{due} gave {[(at, each.message) for at, each in own]}")
    return found + [each.message for at, each in alerts if at > topic.learnt_by and each.state == "firing"]
