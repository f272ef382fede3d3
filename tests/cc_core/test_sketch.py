import math
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from xxhash import xxh3_64_digest

from cc_core import DamagedError, Estimate, MismatchError, Sketch
from cc_core.sketching import wire
from cc_core.sketching.batch import Batch
from cc_core.summaries.summary import Layout, Projection


def test_tutorial():
    today, yesterday = Sketch(alpha=0.95), Sketch(alpha=0.95)
    today.update("10.0.0.7", 1500)
    today.update("10.0.0.8")
    yesterday.update_many(["10.0.0.7", "10.0.0.9"], [500, 40])

    both = today + yesterday
    estimate = both.estimate(confidence=0.999)
    assert estimate.lower < 2000**0.95 + 1 + 40**0.95 < estimate.upper
    assert both - yesterday == today
    assert Sketch.from_bytes(both.to_bytes()) == both


laws = st.tuples(st.sampled_from([0.01, 0.02, 0.5, 0.9999, 1, 1.0001, 2]) | st.floats(0.01, 2), st.sampled_from([0, 1]))
keys = st.integers(0, 20) | st.text(max_size=3) | st.binary(max_size=3)
increments = (
    st.integers(-(2**63), 2**64) | st.floats(-1e20, 1e20) | st.floats(-9, 9) | st.decimals(-(10**9), 10**9, places=12)
)
updates = st.lists(st.tuples(keys, increments), max_size=25)


@given(laws, updates, updates, st.randoms(use_true_random=False))
def test_deleting_leaves_the_bytes_of_never_inserting_in_any_order_and_batching(law, kept, deleted, random):
    plain, churned = (Sketch(law[0], k=19, beta=law[1]) for _ in range(2))
    for update in kept:
        plain.update(*update)
    stream = kept + deleted + [(key, -increment) for key, increment in deleted]
    random.shuffle(stream)
    while stream:
        size = random.randint(1, 12)
        batch, stream = stream[:size], stream[size:]
        churned.update_many([key for key, _ in batch], [increment for _, increment in batch])
    assert churned.to_bytes() == plain.to_bytes()


@pytest.mark.parametrize("alpha", [0.01, 0.1, 0.95, 2])
def test_many_large_updates_cancel(alpha):
    many, few = Sketch(alpha, k=16), Sketch(alpha, k=16)
    large = np.full(70_000, 2**63 - 1)
    many.update_many(np.arange(70_000), large)
    for part in np.array_split(np.arange(20, 70_000), 7):
        many.update_many(part, -large[part])
    few.update_many(np.arange(20), large[:20])
    assert many == few


def test_sums_never_overflow():
    sketch = Sketch(alpha=1)
    sketch.update_many(["a"] * 1000, np.full(1000, 2**64 - 1, np.uint64))
    sketch.update_many(["b"], np.array([-(2**63)]))
    for _ in range(200):
        sketch += sketch
    assert sketch.estimate() == Estimate.exact((1000 * (2**64 - 1) - 2**63) * 2**200)


def test_spellings_of_one_update_are_one_update():
    spellings = [
        (42, 0.3),
        ("42", Decimal("0.3")),
        (b"42", np.float64(0.1) + 0.2),
        (np.int8(42), np.float32(0.3)),
    ]
    sketches = [Sketch(0.5, k=4) for _ in spellings]
    for sketch, (key, increment) in zip(sketches, spellings, strict=True):
        sketch.update_many(np.array([key]), np.array([increment]))
    assert all(sketch == sketches[0] != Sketch(0.5, k=4) for sketch in sketches)


@pytest.mark.parametrize("method", ["optimal", "geometric_mean", "harmonic_mean"])
def test_an_emptied_sketch_estimates_zero(method):
    sketch = Sketch(0.5)
    sketch.update_many(["a", "a"], [2.5, -2.5])
    assert sketch.estimate(method) == Estimate(0, 0, 0)


@pytest.mark.parametrize(
    ("keys", "increments"),
    [
        (["a", "b"], [1, math.nan]),
        (["a", "b"], [1, "2"]),
        (["a", 1.5], [1, 2]),
        (["a"], [1, 2]),
        ("ab", [1, 2]),
        (["a"], [1e40]),
    ],
)
def test_a_bad_batch_changes_nothing(keys, increments):
    sketch = Sketch(0.5)
    with pytest.raises((TypeError, ValueError)):
        sketch.update_many(keys, increments)
    assert sketch == Sketch(0.5)


@pytest.mark.parametrize("change", [{"alpha": 0.6}, {"k": 32}, {"seed": 1}, {"beta": 0}])
def test_a_mismatch_names_the_difference(change):
    with pytest.raises(MismatchError, match=f"them: {next(iter(change))} is"):
        Sketch(alpha=0.5) + Sketch(**{"alpha": 0.5} | change)


@pytest.mark.parametrize(
    "change", [{"alpha": 0}, {"alpha": 2.1}, {"alpha": math.nan}, {"k": 1}, {"seed": -1}, {"beta": 0.5}]
)
def test_bad_settings_are_named(change):
    with pytest.raises(ValueError, match=next(iter(change))):
        Sketch(**{"alpha": 0.5} | change)


def test_every_flipped_byte_and_every_cut_is_noticed():
    sketch = Sketch(0.5, k=4)
    sketch.update("a")
    data = sketch.to_bytes()
    for at in range(len(data)):
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]):
            with pytest.raises(DamagedError, match=r"checksum|not a sketch"):
                Sketch.from_bytes(damaged)
    with pytest.raises(DamagedError, match="format version 9"):
        Sketch.from_bytes(wire.seal(b"CCSK", 9, []))


@settings(max_examples=1000)
@given(st.integers(0, 2), st.integers(0, 600) | st.integers(-600, 0), st.integers(0, 3), st.binary(max_size=4))
def test_altered_bytes_with_a_true_checksum_are_read_or_refused(form, at, cut, inserted):
    summary = Layout(0, (Projection(0.5, 1, 2),), ((0.1, 1000),)).summarise(
        [replace(Batch.of(["a", "b"], [1, 2.5], 0), times=np.array([0, 5000]))]
    )
    original = [summary, summary.projected(), summary.projected().sketches[0]][form]
    body = original.to_bytes()[:-8]
    body = body[: at % len(body)] + inserted + body[at % len(body) + cut :]
    with suppress(DamagedError):
        read = type(original).from_bytes(body + xxh3_64_digest(body))
        assert type(original).from_bytes(read.to_bytes()).to_bytes() == read.to_bytes()
