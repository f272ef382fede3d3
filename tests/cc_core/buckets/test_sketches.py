from collections import Counter
from decimal import Decimal
from functools import reduce
from operator import add

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cc_core import DamagedError, MismatchError
from cc_core.buckets.heavy import HeavyKeys
from cc_core.buckets.sketches import Buckets
from cc_core.buckets.tags import buckets_of, tags_by_bucket
from cc_core.sketching import wire
from cc_core.sketching.amounts import to_floats
from cc_core.sketching.batch import Batch
from cc_core.summaries.questions import Questions
from cc_core.summaries.summary import Summary
from tests.records import projected

LAWS = [(0.05, 1), (0.5, 1), (0.9999, 1), (1.0, 0), (1.5, 1), (2.0, 1)]
AMOUNTS = [-1, 1, Decimal("0.000000001"), 1500, -(10**20), 10**29]
UPDATES = st.lists(st.tuples(st.integers(0, 12), st.sampled_from(AMOUNTS)), max_size=12)


def buckets(updates, laws=LAWS, count=3, seed=0):
    batch = Batch.of([key for key, _ in updates], [amount for _, amount in updates], seed)
    return Buckets.of(Batch.summed([batch]), laws, count)


def summary(questions, keys, totals):
    return questions.layout.summarise([Batch.of(keys, totals, 0)]).projected()


@given(st.lists(UPDATES, min_size=1, max_size=4), UPDATES, st.randoms())
def test_deletion_cancels_to_the_bit_whatever_the_order_and_the_batching(parts, deleted, random):
    whole = buckets([update for part in parts for update in part])
    batches = [*parts, deleted]
    random.shuffle(batches)
    assert Buckets.net(list(map(buckets, batches)), [buckets(deleted)]).stored == whole.stored
    assert Buckets.net([whole], [whole]).stored == buckets([]).stored
    assert Buckets.read(wire.Reader(whole.stored, 3), LAWS, 3).stored == whole.stored


def test_a_bucket_with_more_keys_than_the_kernel_takes_at_once_is_the_sum_of_its_parts():
    updates = [(key, 499_999_999) for key in range(40_000)]
    parts = [buckets(updates[at::8], count=1) for at in range(8)]
    assert Buckets.net(parts).stored == buckets(updates, count=1).stored


def test_summaries_of_partitions_add_up_whenever_each_was_projected():
    layout = Questions(alphas=(0.5,), entropies=("shannon",)).layout
    keys = np.random.default_rng(0).zipf(1.2, 9000)
    parts = [layout.summarise([Batch.of(keys[at::3], None, 0)]) for at in range(3)]
    total = reduce(add, [parts[0].projected(), parts[1], Summary.from_bytes(parts[2].projected().to_bytes())])
    assert projected(total) == projected(layout.summarise([Batch.of(keys, None, 0)]))


@pytest.mark.parametrize("total", [10**6, -(10**6)])
def test_a_heavy_key_is_read_from_the_counters_with_a_bound_that_it_surely_has(total):
    for seed in range(50):
        heavy = HeavyKeys.of(buckets([("heavy", total), *((key, 1000) for key in range(100))], [], 1, seed))
        (tag,), _ = tags_by_bucket(Batch.of(["heavy"], None, seed).hashes, 1)
        assert (heavy.tags.tolist(), heavy.is_negative.tolist()) == ([tag], [total < 0])
        assert 0.95e6 < to_floats(heavy.bounds)[0] <= 1e6
        assert abs(heavy.sizes[0] - 1e6) < 5 * 10_000 / np.sqrt(33)


def test_equal_keys_that_share_a_bucket_are_not_read_as_one_that_does_not_exist():
    """Three pass about once in 13,000 times, and about 900 buckets have three here."""
    tags, _ = tags_by_bucket(Batch.of(range(12_000), None, 0).hashes, 4000)
    found = HeavyKeys.of(buckets([(key, 7) for key in range(12_000)], [], 4000))
    alone = {bucket for bucket, count in Counter(buckets_of(tags).tolist()).items() if count == 1}
    assert set(found.tags.tolist()) == {tag for tag in tags.tolist() if tag >> 32 in alone}


def test_the_two_kinds_are_never_added():
    with pytest.raises(MismatchError, match="buckets is 224 in one and 0 in the other"):
        Questions().layout.empty() + Questions(k=16).layout.empty()


@pytest.mark.parametrize("keys", [4097, 50_000])
def test_a_summary_is_at_most_two_and_a_half_times_one_of_the_papers(keys):
    totals = np.random.default_rng(0).lognormal(3, 2, keys)
    settings = {"alphas": (0.5, 0.95, 2.0), "entropies": ("shannon",)}
    ours, papers = (len(summary(Questions(**settings, k=k), range(keys), totals).to_bytes()) for k in (None, 256))
    assert papers < ours <= 2.5 * papers


@pytest.mark.parametrize("alpha", [0.01, 0.5, 1.5])
def test_the_largest_totals_stay_within_the_room_that_plan_promises(alpha):
    questions = Questions(alphas=(alpha,))
    stored = summary(questions, range(5000), [Decimal("9" * 29 + ".999999999")] * 5000).to_bytes()
    assert len(stored) <= questions.layout.max_bytes(4096)


def test_bytes_that_are_wrong_under_a_right_checksum_are_refused():
    whole = summary(Questions(alphas=(0.5,)), range(300), None)
    body = whole.to_bytes()[5:-8]
    start = len(body) - len(whole.buckets.stored)
    wrong_places = body[: start + 2] + b"\x09\0" + body[start + 4 :]
    no_buckets = body.replace(wire.integer(224), wire.integer(0), 1)
    for damaged in (body[:-1], body + b"\0", body[:start], wrong_places, no_buckets, body[:-4] + b"\xff" * 4):
        with pytest.raises(DamagedError):
            Summary.from_bytes(wire.seal(b"CCSM", 3, [damaged]))
