"""Each release's own workers, from the repository's history, and then these on the same broker."""

import io
import json
import subprocess
import sys
import time
import zipfile
from datetime import datetime
from functools import cache
from pathlib import Path

import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import AdminClient

from tests.deployment import ccount, eventually, messages
from tests.faults.verdict import canonical

MONITOR = {"key": "k", "time": "t", "window": "1m", "grace": "0s", "k": 32}
START = 28_000_000


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    """Gives a folder with a commit's source. Tests share it, so that its kernel is compiled once."""

    @cache
    def source(commit):
        command = ["git", "archive", "--format=zip", commit, "agents", "cc_core", "schemas"]
        found = subprocess.run(command, cwd=Path(__file__).parents[3], capture_output=True)
        if found.returncode:
            pytest.skip(f"this copy has no history back to {commit}")
        folder = tmp_path_factory.mktemp(commit)
        with zipfile.ZipFile(io.BytesIO(found.stdout)) as archive:
            archive.extractall(folder)
        return folder

    return source


def minutes(first, last):
    """Key 0 floods in minute 14."""
    return [
        json.dumps(
            {"k": 0 if minute == 14 and at % 2 else at % 200, "t": (START + minute) * 60_000 + 100 * at}
        ).encode()
        for minute in range(first, last)
        for at in range(400)
    ]


def test_the_first_release_needs_no_reset_and_going_back_is_refused_by_name(kafka, released):
    source = released("933e640")

    def produce(values):
        kafka.produce({"value": value, "partition": at % 2} for at, value in enumerate(values))

    kafka.configure(m=MONITOR)
    kafka.create_topic(2)
    produce(minutes(0, 12))
    old = kafka.start(cwd=source)
    before = kafka.report(updates=4800)
    eventually(lambda: len(kafka.windows()) == 11)
    assert "top_keys" not in before and old.stop() == 0

    produce(minutes(12, 17))
    new = kafka.start()
    after = kafka.report(updates=6800)
    (file := kafka.directory / "all.jsonl").write_bytes(b"\n".join(minutes(0, 17)))
    estimated = messages("estimate", file, "-c", kafka.config, "--method", "optimal")[-1]
    assert (after["generation"], after["statistics"]) == (before["generation"], estimated["statistics"])
    assert after["top_keys"] == [] and "release that kept none" in after["keys_note"]
    eventually(lambda: len(kafka.windows()) == 16)
    assert [(each["updates"], each["exact"]) for each in kafka.windows()[11:]] == [(400, False)] + [(400, True)] * 4
    (alert,) = eventually(lambda: kafka.read("alerts"))
    assert (alert["window"], alert["keys"][0]["key"]) == (kafka.windows()[14]["window"], "0")

    assert new.stop() == 0
    old = kafka.start(cwd=source)
    assert "has format version 4, and this release reads 1" in kafka.report(status="broken")["problems"][0]["message"]
    assert old.stop() == 0
    kafka.start()
    assert kafka.report()["statistics"] == after["statistics"]


def sites(first, last):
    """Site 1 is flooded in minutes 14 to 19, and the weakest site has no seat."""
    rows = [json.loads(each) for each in minutes(0, 1)]
    return [
        json.dumps(
            {
                "k": "flooder" if 14 <= minute < 20 and at % 4 == 1 else at // 4 % 50,
                "t": row["t"] + 60_000 * minute,
                "g": "rare" if at == 399 else f"site{at % 4}",
            }
        ).encode()
        for minute in range(first, last)
        for at, row in enumerate(rows)
    ]


def test_the_second_release_goes_on_where_ownership_has_moved_with_open_windows_groups_and_a_firing_alert(
    kafka, released
):
    def produce(values):
        kafka.produce({"value": value, "partition": at // 4 % 3} for at, value in enumerate(values))

    rule = {"statistic": "updates", "span": "all", "above": 1000, "applies_to": "groups"}
    settings = MONITOR | {"group_by": "g", "max_groups": 4, "alerts": [rule]}
    kafka.configure(m=settings, plain={"key": "k"})
    kafka.create_topic(3)
    records = sites(0, 26)
    produce(records[:6600])
    old = kafka.start(cwd=released("f060663"))
    before = kafka.report("m", updates=6600)
    kafka.report("plain", updates=6600)
    eventually(lambda: len(kafka.windows("m")) == 16)
    kafka.report("m")
    old.kill()
    admin = AdminClient({"bootstrap.servers": kafka.bootstrap, "log_level": 0})
    for deleted in admin.delete_records([TopicPartition(kafka.topic, at, -1) for at in range(3)]).values():
        deleted.result(30)  # so that nothing can be counted again

    produce(records[6600:])
    kafka.configure(m=settings | {"grace": "1s"}, plain={"key": "k"})
    workers = [kafka.start(), kafka.start()]
    eventually(lambda: all(each.samples("cc_shard_lag_records") for each in workers), 90)
    after = kafka.report("m", updates=len(records))
    (file := kafka.directory / "all.jsonl").write_bytes(b"\n".join(records))
    *offline, overall = messages("estimate", file, "-c", kafka.config, "--monitor", "m")
    assert (after["generation"], after["statistics"], after["late"]) == (before["generation"], overall["statistics"], 0)
    assert kafka.report("plain", updates=len(records))["top_keys"] == overall["top_keys"]
    assert kafka.report("m", group="site1")["statistics"] == offline[-3]["statistics"]

    def figures(reports):
        """That release's automatic rule had other ranges, and its reports lacked what has been added since."""
        added = {"fields": {}, "causes": {}, "muted": False, "mutes": [], "since": None}
        return canonical(added | each | {"watched": [], "learnt": None, "unusual": None} for each in reports)

    windows = figures(each for each in offline if each["kind"] == "report" and each["window"])[:-5]
    eventually(lambda: figures(kafka.windows("m", groups=True))[: len(windows)] == windows)
    alerts = [each for each in kafka.read("alerts") if each["window"]]
    assert {each["id"] for each in alerts if each["state"] == "firing"} == {
        each["id"] for each in alerts if each["state"] == "resolved"
    }
    assert [each["state"] for each in alerts if each.get("group") == "site1"] == ["firing", "resolved"]
    assert len([each for each in kafka.read("alerts") if not each["window"]]) == 4  # each fired once, before


@pytest.mark.parametrize(("commit", "settings"), [("933e640", {"error": 0.2}), ("f060663", {})])
def test_state_past_the_exact_table_keeps_the_papers_sketches_until_a_reset(kafka, released, commit, settings):
    records = [b'{"k":%d}' % (at % 15_000) for at in range(20_000)]
    (file := kafka.directory / "all.jsonl").write_bytes(b"\n".join(records))

    def estimated(*flags):
        found = messages("estimate", file, "-c", kafka.config, *flags)[-1]["statistics"]
        return [each for each in found if each.get("alpha") != 2]  # the first release kept no cells for F(2)

    def reported(count):
        return [each for each in kafka.report(updates=count)["statistics"] if each.get("alpha") != 2]

    kafka.configure(m={"key": "k"} | settings)
    kafka.create_topic(2)
    kafka.produce(records[:10_000])
    old = kafka.start(cwd=released(commit))
    generation = kafka.report(updates=10_000)["generation"]
    assert old.stop() == 0

    kafka.produce(records[10_000:])
    new = kafka.start()
    assert reported(20_000) == estimated("--no-buckets") != estimated()
    assert kafka.report()["generation"] == generation
    assert "A reset gives it buckets" in new.log.read_text()
    assert ccount("check", "-c", kafka.config).code == 0

    assert ccount("reset", "m", "-c", kafka.config, "--yes").code == 0
    eventually(lambda: reported(20_000) == estimated())


@pytest.mark.slow
@pytest.mark.parametrize("commit", ["933e640", "f060663"])
def test_a_saved_summary_is_compared_with_a_file_and_with_one_in_buckets(tmp_path, released, commit):
    first, second, few = (tmp_path / name for name in ("first.csv", "second.csv", "few.csv"))
    for file, keys in [(first, range(6000)), (second, range(2000, 9000)), (few, range(1000))]:
        file.write_text("\n".join(["k", *map(str, keys)]))
    flags = ["--key", "k", "--distance", "1", "--distance", "2"]
    old = tmp_path / "old"
    command = [sys.executable, "-m", "agents", "estimate", first, *flags, "--save", old]
    subprocess.run(command, cwd=released(commit), check=True, capture_output=True)
    for file in (second, few):
        messages("estimate", file, *flags, "--save", file.with_suffix(""))

    def distances(other, truth):
        found = messages("compare", old, other, *flags, "--confidence", "0.999")[0]["statistics"]
        counts = [each for each in found if each["name"] != "log_distance"]
        assert all(each["lower"] <= truth <= each["upper"] for each in counts)
        return [each.get("alpha") for each in counts]

    assert distances(second, 5000) == [1, 2, None]
    assert distances(few.with_suffix(""), 5000) == [1, 2, None]
    assert distances(second.with_suffix(""), 5000) == ([2, None] if commit == "f060663" else [None])
    assert "no distance(1)" in ccount("compare", old, second.with_suffix("")).err


def test_the_third_release_keeps_its_days_its_firing_alert_and_its_mute(kafka, released):
    """Both monitors have three days of a load that comes in one window of three, which only the reports can show."""

    def produce(first, last):
        rows = [
            {"k": at % 50, "t": (start + 5 * window) * 60_000, "host": f"h{at % 4}"}
            for window in range(first, last)
            for at in range(60 + 120 * (window % 3 == 0) + window % 7)
        ]
        kafka.produce([json.dumps(each).encode() for each in rows])
        return len(rows)

    def pages(name):
        return [each for each in kafka.read("alerts") if each["monitor"] == name and each["window"]]

    start = (int(time.time()) // 900 - 400) * 15
    settings = {"key": "k", "time": "t", "window": "5m", "grace": "0s", "fields": ["host"]}
    kafka.configure(m=settings | {"alerts": [{"statistic": "total", "span": "all", "above": 5}]}, quiet=settings)
    kafka.create_topic(1)
    count = produce(0, 865)
    old = kafka.start(cwd=released("4657c13"))
    said = kafka.report("m", updates=count)["firing"]
    command = [sys.executable, "-m", "agents", "mute", "-c", kafka.config, "quiet", "--for", "1h"]
    subprocess.run(command, cwd=released("4657c13"), check=True, capture_output=True)
    eventually(lambda: len(kafka.windows("m")) >= 864)
    assert old.stop() == 0
    before = pages("m")

    count += produce(865, 1000) + produce(1006, 1010)
    kafka.start()
    after = kafka.report("m", updates=count)
    assert after["firing"]["total-above"].split(". ")[0] == said["total-above"].split(". ")[0]
    assert after["learnt"]["basis"] == "daily" and kafka.report("quiet", updates=count)["mutes"]
    page = next(each for each in eventually(lambda: pages("m")[len(before) :]) if each["state"] == "firing")
    assert "has stopped" in page["message"]
    assert datetime.fromisoformat(page["window"]["start"]).timestamp() == (start + 5000) * 60
    assert len([each for each in kafka.read("alerts") if each["rule"] == "total-above"]) == 1
