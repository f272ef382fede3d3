from agents.engine.summing.admission import Admission


def test_a_newcomer_displaces_only_a_far_weaker_series():
    admission = Admission(2, {})
    assert admission.choose({"a": 100, "b": 10, "c": 5}, []).admitted == ["a", "b"]
    assert admission.choose({"b": 10, "c": 21}, []) == ([], {}, False)
    choice = admission.choose({"b": 10, "c": 22}, [])
    assert (choice.admitted, list(choice.dropped), choice.displaced) == (["c"], ["b"], True)


def test_a_silent_series_frees_its_place_and_a_lower_limit_drops_the_weakest():
    choice = Admission(2, {"a": 100, "b": 10}).choose({"c": 1}, ["a"])
    assert (choice.admitted, list(choice.dropped), choice.displaced) == (["c"], ["a"], False)
    assert list(Admission(1, {"a": 100, "b": 10}).choose({}, []).dropped) == ["b"]
