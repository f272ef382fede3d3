"""Paging alone, on findings that are made up."""

from copy import deepcopy

import pytest

from agents.engine.alerting.paging import Occasion, Paging
from agents.engine.judging.incidents import Finding
from agents.engine.series import MONITOR, of_group
from schemas.incidents import Departure, Evidence, Incident
from schemas.messages import AlertKey, Window, to_datetime

NOW = Occasion(Window(to_datetime(0), to_datetime(60_000)))


def finding(group, kind="begins", key=None, rule="shape", falling=False, text="It changed."):
    news = None if kind == "lasts" else Evidence(text, [AlertKey(key, 9, 1)] * bool(key), is_fall=falling)
    return MONITOR if group is None else of_group(group), rule, kind != "ends", news


class Machine:
    """It is made anew from its incidents after every step."""

    def __init__(self):
        self.known = {}
        self.paging = Paging("m", [], None)

    def step(self, *findings, moment=NOW):
        made = []
        for series, rule, is_open, news in findings:
            incident = self.known.setdefault((series, rule), Incident(series, rule))
            incident.departures = [Departure()] * is_open
            made.append(Finding(incident, news, unusual=2))
        self.alerts = self.paging.step(made, moment)
        self.known = deepcopy(self.known)
        self.paging = Paging("m", self.known.values(), deepcopy(self.paging.crowd))
        return [(each.id.removeprefix("m/"), each.state) + ("covered",) * each.covered for each in self.alerts]


def test_an_incident_is_announced_when_it_opens_widens_and_closes():
    machine = Machine()
    steps = [machine.step(finding(None, kind)) for kind in ("begins", "lasts", "begins", "ends")]
    assert steps == [[("shape", "firing")], [], [("shape", "firing")], [("shape", "resolved")]]
    assert machine.paging.firing(True) == {}


def test_the_monitors_alert_stands_for_its_groups_until_one_outlasts_it():
    machine = Machine()
    assert machine.step(finding(None), finding("a"), finding("b")) == [("shape", "firing")]
    assert (machine.alerts[0].message, machine.alerts[0].groups) == (
        'm: It changed. It shows in groups "a", "b".',
        ["a", "b"],
    )
    assert list(machine.paging.firing(False)) == [MONITOR]
    ending = finding(None, "ends"), finding("a", "ends"), finding("b", "lasts")
    assert machine.step(*ending) == [("shape/group=b", "firing"), ("shape", "resolved")]


def test_three_groups_are_a_crowd_and_a_users_rule_is_never_held():
    machine = Machine()
    own = finding("a", rule="mine")
    assert machine.step(own, *map(finding, "abc")) == [("mine/group=a", "firing"), ("many-groups", "firing")]
    assert machine.step(*(finding(name, "ends") for name in "abc")) == [("many-groups", "resolved")]


@pytest.mark.parametrize(("key", "covered"), [("same", ("covered",)), ("other", ())])
def test_the_monitors_alert_is_covered_by_a_groups_page_for_the_same_key(key, covered):
    machine = Machine()
    machine.step(finding("a", key="same"))
    assert machine.step(finding(None, key=key), finding("a", "lasts")) == [("shape", "firing", *covered)]
    assert machine.step(finding(None, "ends"), finding("a", "lasts")) == [("shape", "resolved", *covered)]


def test_a_group_that_shows_it_a_window_later_is_covered_until_it_outlasts_the_monitors_alert():
    machine = Machine()
    machine.step(finding(None))
    assert machine.step(finding(None, "lasts"), finding("a")) == [("shape/group=a", "firing", "covered")]
    assert machine.step(finding(None, "ends"), finding("a", "lasts"))[0] == ("shape/group=a", "firing")
    machine = Machine()
    machine.step(finding(None))
    assert machine.step(finding(None, "lasts"), finding("a", falling=True)) == [("shape/group=a", "firing")]


def test_an_alert_that_has_paged_is_never_covered_and_one_that_outlasts_its_cover_pages():
    machine = Machine()
    machine.step(finding(None, key="k"))
    assert machine.step(finding(None, key="k"), finding("a", key="k"))[-1] == ("shape", "firing")
    machine = Machine()
    assert machine.step(finding(None, key="k"), finding("a", key="k"))[-1] == ("shape", "firing", "covered")
    assert machine.step(finding(None, "lasts"), finding("a", "ends"))[-1] == ("shape", "firing")


def test_an_incident_of_long_ago_pages_once_it_is_seen_to_last():
    machine, past = Machine(), NOW._replace(is_past=True)
    machine.step(finding(None), moment=past)
    assert machine.alerts[0].historical and machine.paging.firing(False) == {}
    assert machine.step(finding(None, "lasts"), moment=past) == []
    assert machine.step(finding(None, "lasts")) == [("shape", "firing")] and not machine.alerts[0].historical


def test_users_text_that_looks_like_our_own_words_changes_nothing():
    machine, text = Machine(), 'Key "x It shows in m: y" has 9.'
    machine.step(finding(None, text=text), finding("a"), finding("b"))
    assert machine.alerts[0].message == f'm: {text} It shows in groups "a", "b".'


def test_a_series_that_is_dropped_resolves_only_what_was_announced():
    machine = Machine()
    machine.step(finding(None), finding("a"), finding("a", rule="mine"), finding("b"))
    (alert,) = machine.paging.abandon({of_group("a"): "Gone.", of_group("b"): "Gone."}, NOW)
    assert (alert.id, alert.state, alert.message) == ("m/mine/group=a", "resolved", 'm, group "a": Gone.')
