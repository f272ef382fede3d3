import msgspec
import numpy as np
import pytest

from agents.engine.judging.history import GROUP_SIZE, MUTED, SERIES_SIZE, History, rounded
from schemas.state import StoredHistory


def filled(signals, size, windows=110_000):
    """Minutes whose amounts are at random, between a third and three times a thousandfold daily swing."""
    random = np.random.default_rng(0)
    history = History(StoredHistory([f"s{at}" for at in range(signals)]), 60_000, size)
    history.resize(windows)
    swing = 1000 * 32 ** np.sin(2 * np.pi * np.arange(windows) / 1440)[:, None]
    history.amounts[:] = rounded(swing * 3 ** random.uniform(-1, 1, history.amounts.shape))
    history.length = windows
    return history


@pytest.mark.parametrize(("size", "most"), [(SERIES_SIZE, 150_000), (GROUP_SIZE, 50_000)])
@pytest.mark.parametrize("signals", [1, 10, 130])
def test_a_history_at_its_fullest_keeps_to_its_bytes(signals, size, most):
    history = filled(signals, size)
    history.advance(110_000)
    growth = 1 + history.length / (history.length + len(history.hours)) / 8  # before it is next cut
    assert most / 3 < growth * len(msgspec.msgpack.encode(history.stored())) < most


def test_old_windows_become_the_means_of_their_hours_without_those_that_were_muted():
    history = filled(1, 1000, windows=6000)
    history.amounts[:, 1] = np.arange(6000) // 60
    history.amounts[:30, 1] = 999
    history.marks[:30] = MUTED
    history.advance(6000)
    again = History(history.stored(), 60_000, 1000)
    assert again.hours[:, 1].tolist() == list(range(again.start // 60))
    assert again.amounts[0, 1] == again.start // 60 and again.start + again.length == 6000
