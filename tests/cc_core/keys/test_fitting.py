import numpy as np

from cc_core.keys.cells import Cells
from cc_core.keys.table import Table
from cc_core.keys.totals import net
from cc_core.sketching.batch import Batch


def test_batching_seldom_sways_the_fit_and_never_by_much():
    """The hardest kind of stream: signed, with a long tail of keys near the noise. Without tiers, 14% differ."""
    random, swayed = np.random.default_rng(0), 0
    for trial in range(200):
        keys = (random.pareto(0.3, 7500) + 1).clip(0, 1e17).astype(np.int64) % 10**6 + trial * 10**7
        amounts = random.integers(1, 1000, len(keys)) * random.choice([1, -1], len(keys), p=[0.6, 0.4])
        whole, first, second = (
            Table.of(Batch.summed([Batch.of(keys[part], amounts[part], 0)]))
            for part in (slice(None), slice(3750), slice(3750, None))
        )
        at_once, in_two = (each.sum_of_squares(0.95) for each in (Cells.of(whole), net([Cells.of(first), second])))
        swayed += at_once != in_two
        assert abs(in_two.value - at_once.value) < (at_once.upper - at_once.value) / 4
    assert swayed <= 16  # three standard deviations above 4%


def test_a_deleted_candidate_does_not_take_the_totals_of_keys_that_have_no_name():
    """Judged by its median cell alone, one is listed under several of these seeds."""
    totals = np.ceil(np.random.default_rng(0).lognormal(3, 1.5, 200))
    for seed in range(150):
        live = Table.of(Batch.of(range(200), totals, seed))
        gone = Table.of(Batch.of(range(-512, 0), [10**4] * 512, seed))
        cells = net([Cells.of(Table.net([live, gone]))], [gone])
        assert not {each.hash for each in cells.top(10, 0.95)} & set(gone.hashes.tolist()), seed
