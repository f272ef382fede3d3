import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cc_core.sketching import wire
from cc_core.sketching.amounts import UNIT, carried, digits_to_units, units_to_digits
from cc_core.sketching.wide import logs_and_signs, read_wide, sums_by_target, write_wide

EDGES = [0, 1, -1, 127, 128, -129, UNIT // 2, -UNIT // 2, UNIT**3, -(2**32), 2**64, -(2**1100), 2**1100 - 1]
INTEGERS = st.lists(st.sampled_from(EDGES) | st.integers(), min_size=1, max_size=10)


@given(INTEGERS)
def test_integers_of_any_size_are_stored_whole_and_give_their_logs(values):
    digits = carried(units_to_digits(values))
    assert digits_to_units(read_wide(wire.Reader(write_wide(digits), 3), len(values)).astype(np.int64)) == values
    logs, is_negative = logs_and_signs(digits)
    assert logs.tolist() == pytest.approx([math.log(abs(value)) if value else -math.inf for value in values], rel=1e-14)
    assert is_negative.tolist() == [value < 0 for value in values]


@given(INTEGERS, st.integers(0, 2))
def test_the_kernels_bytes_become_the_same_integers(values, place):
    data = b"".join(value.to_bytes(144, "little", signed=True) for value in values)
    words = np.frombuffer(data, np.uint32).reshape(len(values), 1, -1).copy()
    sums = carried(sums_by_target(words, np.arange(len(values)) % 2, 2, place))
    assert digits_to_units(sums) == [sum(values[at::2]) * UNIT**place for at in range(2)]
