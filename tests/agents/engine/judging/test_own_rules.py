import pytest

from agents.engine.backtest import Backtest
from agents.engine.judging.own_rules import OwnRule
from agents.engine.judging.words import rounded
from cc_core import Estimate
from schemas.config.monitor import Monitor
from schemas.incidents import Incident
from schemas.messages import Alert
from tests.counts import Counts
from tests.engine import Pipeline, updates

NOW = 1_700_000_040_000
SETTINGS = {"topic": "t", "key": "k", "alphas": [0.5], "k": 32, "auto_alert": False}


def alerts(messages):
    return [(each.id, each.state) for each in messages if isinstance(each, Alert)]


def minutes(settings, *windows):
    """Each window is its keys, or those with their groups."""
    decoded = []
    for minute, window in enumerate(windows):
        keys, groups = window if isinstance(window, tuple) else (window, None)
        decoded.append(updates(keys, times=[NOW + 60_000 * minute] * len(keys), groups=groups))
    return list(Backtest("m", Monitor(**SETTINGS | settings)).run(decoded))


@pytest.mark.parametrize("window", ["1m", "3m"])
def test_a_new_groups_first_window_meets_the_users_rules(window):
    rule = {"statistic": "total", "above": 50, "applies_to": "groups"}
    usual, flood = ([1], ["old"]), ([1] * 99, ["new"] * 99)
    found = minutes({"window": window, "slide": "1m", "group_by": "g", "alerts": [rule]}, *[usual] * 5, flood)
    assert alerts(found) == [("m/total-above/group=new", "firing")]


def test_a_new_groups_first_window_is_no_baseline():
    rule = {"statistic": "total", "change": 1.0, "applies_to": "groups"}
    usual, begun, steady = ([1], ["old"]), ([1], ["new"]), ([1] * 60, ["new"] * 60)
    found = minutes({"window": "1m", "group_by": "g", "alerts": [rule]}, usual, usual, begun, steady, steady)
    assert [each for each in alerts(found) if "new" in each[0]] == []


@pytest.mark.parametrize("exact_keys", [0, 4096])
@pytest.mark.parametrize("rule", [{"statistic": "distance", "alpha": 1}, {"statistic": "differing_keys"}])
def test_rules_on_distances_do_not_see_ignored_keys(rule, exact_keys):
    settings = {"window": "1m", "distances": [1], "exact_keys": exact_keys, "alerts": [rule | {"above": 0.5}]}
    windows = [["a", "b"]] * 3 + [["a", "b"] + ["probe"] * 500]
    assert len(alerts(minutes(settings, *windows))) == 1
    ignoring = minutes(settings | {"ignore_keys": ["probe"]}, *windows)
    assert alerts(ignoring) == [] and ignoring[-2].top_changes[0].key == "probe"


@pytest.mark.parametrize("others", [100, 20_000])
@pytest.mark.parametrize("ignored_at_first", [False, True])
def test_a_change_of_ignored_keys_applies_to_all_of_the_past(others, ignored_at_first):
    rules = [{"statistic": "total", "above": 50_000}, {"statistic": "top_share", "above": 0.5}]
    seeing, ignoring = (Monitor(**SETTINGS, alerts=rules, ignore_keys=keys) for keys in ([], ["probe"]))
    pipeline = Pipeline(ignoring if ignored_at_first else seeing)
    pipeline.count(0, updates([*range(others), "probe"], [1] * others + [10**6]))
    firing = []
    for minute, monitor in enumerate([None, seeing if ignored_at_first else ignoring]):
        pipeline.store()
        pipeline.fail_over(monitor)
        for turn in range(4):
            report = pipeline.turn(NOW + 60_000 * minute + turn)[-1]
        firing.append(sorted(report.firing))
        assert report.statistics[0].value == 10**6 + others
    assert firing[ignored_at_first] == ["top_share-above", "total-above"] and firing[not ignored_at_first] == []


def test_a_rule_that_is_removed_resolves_even_if_state_is_stored_first():
    pipeline = Pipeline(Monitor(**SETTINGS, alerts=[{"statistic": "total", "above": 0}]))
    pipeline.count(0, updates([1]))
    pipeline.turn(NOW)
    for _ in range(2):
        pipeline.store()
        pipeline.fail_over(Monitor(**SETTINGS))
    assert pipeline.turn(NOW)[-1].firing == {}
    assert alerts(pipeline.messages) == [("m/total-above", "firing"), ("m/total-above", "resolved")]


@pytest.mark.parametrize("amount", [10**18, 10**29])
def test_totals_past_64_bits_are_stored_with_their_rules_and_alerts(amount):
    rules = [{"statistic": "total", "change": 2.0}, {"name": "all", "statistic": "total", "span": "all", "above": 1}]
    pipeline = Pipeline(Monitor(**SETTINGS | {"auto_alert": True}, window="1m", group_by="g", alerts=rules), 1)
    for minute, count in enumerate([20] * 4 + [200] * 2):
        time = NOW + 60_000 * minute
        pipeline.count(0, updates(["a"] * count, [amount] * count, [time + 30_000] * count, ["g"] * count))
        pipeline.turn(time + 30_000)
        pipeline.snapshot(0)
        pipeline.store()
        pipeline.fail_over()
    report = pipeline.turn(time + 30_000)[-1]
    assert report.statistics[0].value == 480 * amount
    assert f'The k "a" has {rounded(200 * amount)} ' in report.firing["total-change"]


def transitions(rule, values, **settings):
    stream = Counts(key="k", auto_alert=False, alerts=[{"statistic": "updates"} | rule], **settings)
    return [(at, each.state) for at, each in stream.feed(values)]


@pytest.mark.parametrize("rule", [{"above": 10}, {"change": 0.2}])
def test_a_rule_allows_for_the_error_of_its_estimates(rule):
    def fires(error):
        monitor = Monitor(key="k", alerts=[{"statistic": "total"} | rule])
        own = OwnRule(monitor, Incident("", "r"), monitor.alerts[0], [10.0])
        return own._compare(Estimate(12.5, 12.5 - error, 12.5 + error))[1]

    assert (fires(0), fires(3)) == (True, False)


def test_a_value_that_comes_and_goes_does_not_page_each_time():
    assert len(transitions({"above": 10}, [11, 9] * 100)) == 1
    assert len(transitions({"above": 10}, ([11] + [9] * 5) * 50)) == 3


def test_a_lasting_change_is_accepted_in_time_but_silence_and_a_limit_are_not():
    lasting = [50] * 10 + [90] * 100
    assert transitions({"auto": True}, lasting) == [(10, "firing")]
    assert transitions({"auto": True}, lasting, accept_after="30m") == [(10, "firing"), (40, "resolved")]
    assert transitions({"auto": True}, [50] * 10 + [0] * 100, accept_after="30m") == [(10, "firing")]
    assert transitions({"above": 60}, lasting, accept_after="30m") == [(10, "firing")]
