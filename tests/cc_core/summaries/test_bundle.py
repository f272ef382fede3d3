from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cc_core.keys.few import FewKeys
from cc_core.keys.totals import Keeping, net
from cc_core.sketching.batch import Batch
from cc_core.summaries.bundle import NO_PANE, Bundle, Labels
from cc_core.summaries.questions import Questions
from cc_core.summaries.statistics import answer
from cc_core.summaries.tally import Tally
from tests.records import projected

PLAIN = Questions(alphas=(0.5,), k=16)
RICH = Questions(alphas=(0.5,), k=16, rates=(-0.5,), period=1000, ignore_keys=(("3",),))
NAMES = ["", "é", "b"]
ROW = st.tuples(
    st.sampled_from([NO_PANE, -1, 0, 2**40]),
    st.integers(0, 2),
    st.integers(0, 8),
    st.sampled_from([-1, 1, 0.25, 10**20]),
)
PARTS = st.lists(st.tuples(st.lists(ROW, min_size=1, max_size=12), st.booleans()), max_size=5)


def batch(rows):
    """Rows are (pane, series, key, amount)."""
    return replace(Batch.of([row[2] for row in rows], [row[3] for row in rows], 0), times=np.full(len(rows), 500))


def bundle(questions, rows):
    labels = Labels(*np.array([[*row[:2], 1] for row in rows], np.int64).T.copy())
    return Bundle.of(questions.layout, batch(rows), NAMES, labels, questions.keeping.ignored)


def contents(summary):
    return projected(summary), summary.aside and projected(summary.aside)


def assert_holds(found, questions, rows, label=lambda row: (row[0], NAMES[row[1]])):
    expected = defaultdict(list)
    for row in rows:
        expected[label(row)].append(row)
    summaries = {
        at: questions.layout.summarise([batch(own)], questions.keeping.ignored) for at, own in expected.items()
    }
    assert {(pane, name): contents(each) for pane, name, each in found.items()} == {
        at: contents(each) for at, each in summaries.items()
    }


@pytest.mark.parametrize("questions", [PLAIN, RICH])
@given(PARTS, st.integers(0, 4))
def test_each_summary_is_that_of_its_own_updates_however_it_was_summed_projected_or_stored(questions, parts, most):
    tally, rows = Tally(questions.layout, Keeping(most), 0), [row for own, _ in parts for row in own]
    for own, project in parts:
        part = bundle(questions, own)
        tally.add(Bundle.read((part.kept(Keeping(most)) if project else part).write()))
    total = Bundle.read(tally.kept().write())
    assert all(len(summary.table or ()) <= most for *_, summary in total.items())
    assert_holds(total, questions, rows)
    assert_holds(total.of_all_time(), questions, rows, lambda row: (NO_PANE, NAMES[row[1]]))
    assert_holds(total.as_one_series("x"), questions, rows, lambda row: (row[0], "x"))
    assert_holds(total.between(-1, 1).only("é".__eq__), questions, [r for r in rows if -1 <= r[0] < 1 and r[1] == 1])
    assert_holds(Bundle.of_summaries(questions.layout, list(total.items())), questions, rows)


@given(st.lists(ROW, min_size=1, max_size=12), st.lists(ROW, min_size=1, max_size=12))
def test_a_bundle_can_be_taken_out_again(kept, undone):
    other = bundle(PLAIN, undone).kept(Keeping(1))
    total = Bundle.sum(PLAIN.layout, [bundle(PLAIN, kept), other, -other])
    left = [each for each in total.items() if each[2].updates]
    assert_holds(Bundle.of_summaries(PLAIN.layout, left), PLAIN, kept)


@given(st.lists(ROW, min_size=1, max_size=12), st.lists(ROW, min_size=1, max_size=12))
def test_a_few_keys_answer_as_a_table_does(first, second):
    (few, table), (other_few, other_table) = (
        (next(bundle(PLAIN, rows).as_one_series("").of_all_time().items())[2], PLAIN.layout.summarise([batch(rows)]))
        for rows in (first, second)
    )
    assert isinstance(few.keys, FewKeys) and few.to_bytes() == table.to_bytes()
    assert answer(PLAIN, few) == answer(PLAIN, table)
    ours, theirs = net([few.keys], [other_few.keys]), net([table.keys], [other_table.keys])
    assert sorted(ours.top(99, 0.95), key=lambda each: each.hash) == sorted(
        theirs.top(99, 0.95), key=lambda each: each.hash
    )
    assert ours.leading_sizes(99) == pytest.approx(theirs.leading_sizes(99))
