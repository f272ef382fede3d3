"""What the automatic rule had learnt in a release. The files are that release's, on the streams of these tests."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from agents.engine.alerting.alerter import Alerter
from agents.engine.judging.baselines import SHAPES
from agents.upgrade import learnt, released
from agents.upgrade.conversion import Conversion
from agents.upgrade.seeds import histories
from schemas.state import Origin, StoredAlerts, StoredJudge
from tests.agents.engine.judging.test_shape_rule import Stream, flood
from tests.agents.upgrade.test_stored_state import stored
from tests.counts import Counts
from tests.engine import GENERATION


def upgraded(name, seed, **settings):
    stream = Stream(chance=seed, **settings)
    origin = Origin.from_bytes(stored("origin"))
    origin = replace(origin, monitor="m", sequence=1, generation=GENERATION, identity=stream.monitor.identity())
    state, _ = Conversion(origin, {"m/1/windows": stored(name, 2)}).estimation(0)
    stream.fail_over(state)
    stream.time = state.windows.next * stream.monitor.window
    return stream


@pytest.mark.parametrize("seed", range(6))
def test_weeks_and_shapes_are_known_from_the_first_window(seed):
    def stream():
        return upgraded("learnt-hours", seed, timezone="America/New_York")

    calm = stream()
    assert calm.run(1) == [] and (calm.report.learnt.basis, calm.report.learnt.windows) == ("weekly", 358)
    assert calm.run(168) == []
    assert "fallen" in stream().run(1, lambda keys: keys[: len(keys) // 10])[0].message
    assert "spread" in stream().run(1, lambda keys: [f"scan{at}" for at in range(len(keys))])[0].message
    assert stream().run(1, lambda keys: keys[::2] + ["flooder"] * (len(keys) // 2))[0].keys[0].key == "flooder"


@pytest.mark.parametrize("seed", range(6))
def test_an_alert_goes_on_firing_then_resolves_and_hours_give_shorter_windows_their_season(seed):
    stream = upgraded("learnt-firing", seed, window="5m")
    stream.run(5, flood)
    assert stream.alerts == []
    assert stream.run(12 * 168) == [] and [each.state for each in stream.alerts] == ["resolved"]
    assert stream.report.learnt.basis == "weekly"


def test_the_sixty_values_of_version_1_are_its_usual():
    counts = np.random.default_rng(0).poisson(1000, 60).tolist()
    old = released.RuleState(usual={"updates": list(map(math.log1p, counts)), "entropy": [math.log(50)] * 60})
    found, _, _ = learnt.convert(released.Rule("shape", old), 60_000, 6 * 10**9)
    stream = Counts(at=10**5, key="k")
    stream.alerter = Alerter(
        "m", stream.monitor, "window", StoredAlerts({"": StoredJudge(histories=histories(found, []))})
    )
    assert stream.alerter.learning("").windows == stream.alerter.judges[""].baselines[SHAPES].windows == 60
    assert (stream.branch().pages([1000]), stream.pages([400])) == ([], [0])
