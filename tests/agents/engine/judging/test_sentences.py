"""What a page says, from traffic to words."""

import numpy as np
import pytest

from agents.engine.judging.words import apart, rounded
from tests.deployment import messages
from tests.traffic import MINUTE, Window, alerts, clients


def first_page(change, base=None, **settings):
    windows = list(base or clients(0, 70, 1000))
    windows[60:] = [each._replace(keys=change(each.keys)) for each in windows[60:]]
    return alerts(windows, **settings)[0]


def test_a_fall_says_how_far_since_when_and_in_the_monitors_zone():
    steady = [Window(at * MINUTE, np.arange(5000) % 100) for at in range(70)]
    assert first_page(lambda keys: keys[:2500], steady, timezone="Europe/Oslo").message == (
        "m: Traffic has fallen by 50% since Thu 1 Jan 02:00 CET: 2,500 records a minute (usually 5,000). "
        "No one client.ip stands out. Check the producers."
    )


def test_a_rise_of_the_only_key_is_no_concentration():
    steady = [Window(at * MINUTE, np.zeros(1000, int)) for at in range(70)]
    alert = first_page(lambda keys: np.tile(keys, 3), steady)
    assert alert.keys == []
    assert alert.message == (
        "m: Traffic has risen to 3 times the usual since Thu 1 Jan 01:00 UTC: 3,000 records a minute (usually 1,000)."
    )


@pytest.mark.parametrize("size", [0.6, 1, 4])
def test_a_key_that_sent_much_of_a_burst_is_named(size):
    def burst(keys):
        count = int(size * len(keys))
        return np.concatenate([keys, np.full(count * 2 // 5, 7), np.resize(keys, count * 3 // 5)])

    alert = first_page(burst)
    assert alert.keys[0].key == "7" and 'The client.ip "7" has ' in alert.message


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.88889, "0.89"), (7, "7"), (99.7, "100"), (999_600, "1 million"), (2.2396e10, "22.4 billion"), (2e31, "2e31")],
)
def test_numbers_are_rounded_as_a_person_would(value, text):
    assert (rounded(value), rounded(-value)) == (text, f"-{text}")


def test_a_value_is_never_rounded_onto_its_limit():
    assert apart(1000.4, 1000, exactly=True) == ("1,000.4", "1,000")
    assert apart(1236, 1234.5, exactly=True) == ("1,240", "1,234.5")
    assert apart(1231, 1234.5, exactly=True) == ("1,231", "1,234.5")


def test_ready_made_counts_need_no_key_and_a_missing_row_is_an_outage(tmp_path):
    counts = {at: 2500 if 40 <= at < 45 else 5000 for at in range(90) if not 70 <= at < 75}
    file = tmp_path / "counts.csv"
    file.write_text("time,count\n" + "".join(f"{1_700_000_040 + 60 * at},{count}\n" for at, count in counts.items()))
    found = messages("estimate", file, "--time", "time", "--delta", "count", "--window", "1m")
    assert [each["message"] for each in found if each.get("state") == "firing"] == [
        "file: Traffic has fallen by 50% since Tue 14 Nov 22:54 UTC: count is 2,500 a minute (usually 5,000). "
        "Check the producers.",
        "file: Traffic has stopped since Tue 14 Nov 23:24 UTC: count is 0 a minute (usually 5,000). "
        "Check the producers.",
    ]
