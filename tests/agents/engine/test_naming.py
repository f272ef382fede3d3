import json

import pytest

from agents import App, Record
from tests.deployment import ccount, messages

MARKUP = "[bold]<b>\x1b[31m\u202e"


def replay(windows, **settings):
    """Each window is a dict of totals."""
    app = App()
    app.monitor("m", topic="t", window="1m", **settings)(lambda record: windows[int(record.value)].items())
    return app.replay("m", [Record(b"%d" % at, timestamp=60_000 * at) for at in range(len(windows))])


def steady(count=300):
    return {f"k{at}": 40 for at in range(count)} | {"big": 10 * count}


@pytest.mark.parametrize("exact_keys", [0, 4096])
@pytest.mark.parametrize(
    ("change", "first", "words"),
    [
        ({"k7": 91_200}, ("k7", 91_200, 40), 'The key "k7" has 91,'),
        ({"big": 0}, ("big", 0, 3000), 'The key "big" has gone (usually '),
        ({f"scan{at}": 40 for at in range(1200)}, None, "No one key stands out."),
    ],
)
def test_an_alert_names_who_changed_or_says_that_nobody_did(exact_keys, change, first, words):
    rule = {"statistic": "total", "change": 0.1}
    found = replay([steady()] * 12 + [steady() | change], exact_keys=exact_keys, alerts=[rule], auto_alert=False)
    (alert,) = found.alerts
    assert words in alert.message
    error = 0 if exact_keys else 4 * 40 * (300 / 5120) ** 0.5
    assert [each.key for each in alert.keys] == [first[0]] if first else not alert.keys
    if first:
        assert (alert.keys[0].value, alert.keys[0].usual) == pytest.approx(first[1:], abs=error + 1e-9)
        assert found.reports[-2].top_changes[0].key == first[0]


def test_keys_of_several_parts_and_odd_ones_stay_text():
    window = {("tenant", 7): 5, b"\xff": 4, "x" * 10**6: 3, "x" * 10**6 + "y": 2}
    parts, binary, long, other = (each.key for each in replay([window]).reports[0].top_keys)
    assert (parts, binary) == (["tenant", "7"], "\\xff")
    assert len(long) == len(other) == 200 and "…" in long and long != other


def test_a_key_that_deletions_leave_heavy_is_said_to_exist():
    crowd = {f"k{at}": 1000 for at in range(9000)}
    report = replay([crowd | {"light": 9}, dict.fromkeys(crowd, -1000)], exact_keys=10).reports[-1]
    assert report.top_keys == [] and "A key of about 9 is missing" in report.keys_note


@pytest.mark.parametrize("exact_keys", ["0", "4096"])
def test_with_no_top_keys_no_text_is_kept(tmp_path, exact_keys):
    file, saved = tmp_path / "a.csv", tmp_path / "saved"
    file.write_text("t,k,n\n" + "".join(f"{60 * at},secret{at % 2},{at - 9}\n" for at in range(12)))
    flags = ["--key", "k", "--delta", "n", "--time", "t", "--window", "1m", "--exact-keys", exact_keys, "--save", saved]
    assert "secret" in json.dumps(messages("estimate", file, *flags)) and b"secret" in saved.read_bytes()
    found = messages("estimate", file, *flags, "--top-keys", "0")
    assert "secret" not in json.dumps(found) and b"secret" not in saved.read_bytes()
    assert found[-1]["exact"] == (exact_keys != "0")


def test_terminals_get_keys_as_text_and_a_negative_total_is_named(tmp_path):
    first, second = tmp_path / "a.jsonl", tmp_path / "b.jsonl"
    first.write_text("".join(json.dumps({"k": key, "n": 1}) + "\n" for key in range(3000)))
    second.write_text(first.read_text() + json.dumps({"k": MARKUP, "n": -0.001}))
    flags = ["--key", "k", "--delta", "n"]
    for command in (["estimate", second], ["compare", first, second]):
        out = ccount(*command, *flags).out
        assert "[bold]<b>\\x1b[31m\\u202e" in out and "\x1b" not in out
    assert messages("compare", first, second, *flags)[0]["top_changes"] == [
        {"key": MARKUP, "value": -0.001, "lower": -0.001, "upper": -0.001}
    ]
