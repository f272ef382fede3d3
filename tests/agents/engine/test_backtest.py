import pytest

from benchmarks.alerts.generated import CHANGES, delay, firings, zipf_windows
from tests.deployment import ccount, messages

START = 1_700_000_040  # a whole minute


def windows(tmp_path, rows, *flags):
    file = tmp_path / "a.csv"
    file.write_text("t,k,n\n" + "".join(f"{START + time},{key},{n}\n" for time, key, n in rows))
    return messages("estimate", file, "--key", "k", "--delta", "n", "--time", "t", "--k", "16", *flags)


def value(report, name):
    return next(statistic["value"] for statistic in report["statistics"] if statistic["name"] == name)


def test_tumbling_windows_with_a_gap_and_a_late_record(tmp_path, monkeypatch):
    monkeypatch.setattr("agents.cli.commands.estimate.is_pipe", lambda _: True)
    rows = [(0, "a", 1), (59, "b", 2), *[(130, "c", 4)] * 3, (5, "late", 100)]
    *closed, overall = windows(tmp_path, rows, "--window", "1m")
    assert closed[0]["window"] == {"start": "2023-11-14T22:14:00Z", "end": "2023-11-14T22:15:00Z"}
    assert [(report["updates"], value(report, "total")) for report in closed] == [(2, 3), (0, 0), (3, 12)]
    assert {statistic["value"] for statistic in closed[1]["statistics"]} == {0}
    assert (overall["window"], overall["late"], value(overall, "total")) == (None, 1, 115)


def test_a_sliding_window_equals_its_records_alone(tmp_path):
    rows = [(time, time % 7, time) for time in range(1, 120)]
    sliding = windows(tmp_path, rows, "--window", "1m", "--slide", "20s")
    assert [report["updates"] for report in sliding[:-1]] == [19, 39, 59, 60, 60, 60]
    assert sliding[4]["statistics"] == windows(tmp_path, rows[39:99])[-1]["statistics"]


def test_distance_shows_keys_changing_while_the_moments_stay(tmp_path):
    rows = [(60 * at, key, 5) for at, keys in enumerate(["abc", "abc", "xyz"]) for key in keys]
    closed = windows(tmp_path, rows, "--window", "1m", "--distance", "1")[:-1]
    assert [value(report, "differing_keys") for report in closed] == [None, 0, 6]
    assert value(closed[1], "distance") == 0 < value(closed[2], "distance")


def test_configured_rules_run_on_windows_and_on_all_time(tmp_path):
    config = tmp_path / "ccount.toml"
    config.write_text(
        '[monitors.m]\nwindow = "1m"\nalerts = [{statistic = "total", above = 5}, '
        '{name = "sum", statistic = "total", span = "all", above = 10}]'
    )
    found = windows(tmp_path, [(60 * at, "a", n) for at, n in enumerate([1, 1, 9, 1, 1, 1])], "-c", config)
    assert [(each["id"], each["state"], each["message"]) for each in found if each["kind"] == "alert"] == [
        ("m/total-above", "firing", 'm: total is 9, above the limit of 5. The k "a" has 9 n (usually 1).'),
        ("m/total-above", "resolved", "m: total is 1, no longer above the limit of 5."),
        ("m/sum", "firing", 'm: total is 14, above the limit of 10. The k "a" has 14 n.'),
    ]
    config.write_text('[monitors.m]\nkey = "k"\nalerts = [{statistic = "moment", alpha = 0.3, above = 5}]')
    assert "has no moment(0.3). It has updates, total" in ccount("estimate", "-", "-c", config).err


@pytest.mark.slow
def test_steady_traffic_raises_under_half_a_percent():
    assert len(firings(zipf_windows(1000, 500, seed=7), seed=7)) < 5


@pytest.mark.parametrize("change", CHANGES)
def test_each_change_is_caught_within_two_windows(change):
    assert delay(CHANGES[change], 2000, seed=7) in (1, 2)
