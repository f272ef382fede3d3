import pytest
from hypothesis import given
from hypothesis import strategies as st

from cc_core import DamagedError, Sketch
from cc_core.keys.totals import Keeping
from cc_core.sketching.batch import Batch
from cc_core.summaries.questions import Questions
from cc_core.summaries.summary import Summary
from tests.records import projected

LAYOUT = Questions(alphas=(0.5,), k=16).layout
UPDATES = st.lists(st.tuples(st.integers(0, 12), st.sampled_from([-1, 1, 0.25, 10**20])), max_size=12)


def batch(updates):
    return Batch.of([key for key, _ in updates], [amount for _, amount in updates], 0)


@given(st.lists(st.tuples(st.integers(0, 2), UPDATES, st.booleans()), max_size=8), st.integers(0, 12))
def test_whenever_a_table_gives_way_the_registers_are_those_of_every_update(steps, exact_keys):
    keeping, sketch = Keeping(exact_keys), Sketch(0.5, 16)
    parts = [LAYOUT.empty()] * 3
    for at, updates, keep in steps:
        parts[at] += LAYOUT.summarise([batch(updates)])
        for update in updates:
            sketch.update(*update)
        if keep:
            parts[at] = parts[at].kept(keeping)
    summary = LAYOUT.empty().net(parts).kept(keeping)
    assert len(summary.table or ()) <= exact_keys
    assert summary.projected().sketches == (sketch,)
    everything = LAYOUT.summarise([batch([update for _, updates, _ in steps for update in updates])])
    assert projected(summary.to_bytes()) == projected(everything)


@pytest.mark.parametrize("exact_keys", [0, 4096])
def test_long_keys_take_bounded_room_and_the_heaviest_keep_their_names(exact_keys):
    keys = [f"{at}{'𝄞' * 1000}" for at in range(4096)]
    summary = LAYOUT.summarise([Batch.of(keys, [10**6] + [1] * 4095, 0)]).kept(Keeping(exact_keys))
    assert len(summary.to_bytes()) < LAYOUT.max_bytes(exact_keys)
    assert Summary.from_bytes(summary.to_bytes()).keys.top(1, 0.95)[0].name.startswith("0𝄞𝄞")


def test_a_later_version_is_refused_by_name(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr("cc_core.summaries.summary._VERSION", 4)
        data = Questions().layout.empty().to_bytes()
    with pytest.raises(DamagedError, match="version 4"):
        Summary.from_bytes(data)
