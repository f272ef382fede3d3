import itertools

import pytest

from agents.runtime.callbacks.backlog import MOST_HELD, TRIES, Backlog, Waiting


def backlog_of(count):
    backlog = Backlog()
    backlog.fresh += (Waiting(offset, None) for offset in range(count))
    return backlog


def drive(backlog, works, steps):
    """The offsets that were delivered, and those that were given up."""
    delivered, dropped = [], []
    for _ in range(steps):
        for waiting in backlog.to_try():
            if works(waiting.offset):
                delivered.append(waiting.offset)
                backlog.succeeded(waiting)
                break
            dropped += filter(None, [backlog.failed(waiting)])
    return delivered, [each.offset for each in dropped]


def test_an_outage_loses_nothing_and_keeps_the_order():
    backlog = backlog_of(5)
    assert drive(backlog, lambda _: False, 100) == ([], [])
    assert backlog.first_offset == 0
    assert drive(backlog, lambda _: True, 100) == ([0, 1, 2, 3, 4], [])


def test_one_message_that_always_fails_does_not_block_the_rest():
    assert drive(backlog_of(4), lambda offset: offset != 1, 100) == ([0, 2, 3], [1])


@pytest.mark.parametrize("failures", range(1, 40))
def test_whenever_a_pager_comes_back_nothing_is_lost_and_the_last_calls_are_in_order(failures):
    calls = itertools.count()
    delivered, dropped = drive(backlog_of(4), lambda _: next(calls) >= failures, 100)
    assert (delivered[-4:], dropped) == ([0, 1, 2, 3], []) and len(delivered) <= 5


def test_of_those_held_through_an_outage_only_the_bad_one_is_given_up():
    backlog = backlog_of(4)
    drive(backlog, lambda _: False, 100)
    backlog.fresh.append(Waiting(4, None))
    assert drive(backlog, lambda offset: offset != 0, 100) == ([4, 1, 2, 3, 4], [0])


def test_what_is_held_is_bounded():
    assert drive(backlog_of(MOST_HELD + 2), lambda _: False, TRIES * (MOST_HELD + 5)) == ([], [0, 1])
