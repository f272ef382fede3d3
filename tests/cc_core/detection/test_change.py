from cc_core.detection.change import NEW_NORMAL, RuleState, evaluate
from cc_core.estimate import Estimate


def transitions(kind, limit, values, error=0.0, idle=False):
    state, found = RuleState(), []
    for at, value in enumerate(values):
        signals = {} if value is None else {"x": Estimate(value, value - error, value + error)}
        if step := evaluate(kind, limit, state, signals, learn=True, idle=idle and not value):
            found.append((at, step.state))
    return found


def test_a_limit_fires_only_when_the_whole_interval_is_past_it():
    assert transitions("above", 10, [9, 11, 11.9], error=2) == []
    assert transitions("above", 10, [13, 11, 11, 11, 9, 9, 9], error=2) == [(0, "firing"), (6, "resolved")]
    assert transitions("below", 10, [9, 7], error=2) == [(1, "firing")]


def test_a_relative_change_allows_for_the_error_of_both_values():
    assert transitions("change", 0.2, [100, 100, 125]) == [(2, "firing")]
    assert transitions("change", 0.2, [100, 100, 125], error=5) == []


def test_a_value_that_comes_and_goes_does_not_page_each_time():
    assert len(transitions("above", 10, [11, 9] * 100)) == 1
    assert len(transitions("above", 10, ([11] + [9] * 5) * 50)) == 3


def test_a_withheld_value_neither_fires_nor_resolves():
    assert transitions("above", 10, [None, 11, *[None] * 20]) == [(1, "firing")]


def test_a_lasting_change_becomes_usual_but_silence_never_does():
    assert transitions("auto", 0, [5] * 10 + [9] * 100) == [(10, "firing"), (9 + NEW_NORMAL, "resolved")]
    assert transitions("auto", 0, [5] * 10 + [0] * 100, idle=True) == [(10, "firing")]


def test_calm_values_do_not_count_towards_the_new_normal():
    found = transitions("auto", 0, [5] * 10 + [9, 5, 5] * (NEW_NORMAL - 1) + [9])
    assert found == [(10, "firing"), (10 + 3 * (NEW_NORMAL - 1), "resolved")]
