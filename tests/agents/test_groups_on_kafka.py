import json

from schemas.errors import printable
from tests.deployment import ccount, eventually

ODD = 'a"b\\/\n\x1b[31m'


def rows(*groups):
    return [json.dumps({"k": at, "g": group}).encode() for at, group in enumerate(groups)]


def test_groups_have_keys_and_series_of_their_own_and_the_limit_is_a_problem_with_a_way_out(kafka):
    kafka.configure(m={"key": "k"})
    kafka.create_topic(1)
    kafka.produce(rows("a", "a", ODD, None, "late"))
    worker = kafka.start()
    kafka.report(updates=5)
    worker.stop()

    kafka.configure(m={"key": "k", "group_by": "g", "max_groups": 2})
    worker = kafka.start()
    (problem,) = kafka.report(status="broken")["problems"]
    assert "group_by was the default" in problem["message"] and "ccount reset" in problem["message"]
    assert ccount("reset", "-c", kafka.config, "m", "--yes").code == 0
    assert [each["cause"] for each in kafka.report(updates=5)["problems"]] == ["too_many_groups"]
    assert kafka.report(group=ODD)["updates"] == 1
    keys = {each.key for each in kafka.records(f"{kafka.app}.estimates")}
    assert keys == {b"m", b"m/group=a", b"m/group=a%22b%5C%2F%0A%1B%5B31m"}
    assert {each.labels["group"]: each.value for each in worker.samples("cc_group_updates_total")} == {
        "a": 2,
        printable(ODD): 1,
    }
    assert [
        each.value for name in ("cc_updates_total", "cc_groups_left_out_updates") for each in worker.samples(name)
    ] == [5, 1]
    shown = ccount("watch", "-c", kafka.config, "--once").out
    assert "heaviest key" in shown and "\x1b" not in shown
    worker.kill()

    kafka.configure(m={"key": "k", "group_by": "g", "max_groups": 9})
    kafka.produce(rows("a", "late", "new"))
    kafka.start()
    assert [kafka.report(group=name)["updates"] for name in ("new", "a")] == [1, 3]
    assert kafka.report(group="late", status="partial")["statistics"][0]["value"] is None

    def sequences(topic):
        latest = {each.key: each.value for each in kafka.records(topic, afresh=True)}
        return {key.split(b"/")[1] for key, value in latest.items() if value}

    assert ccount("reset", "-c", kafka.config, "m", "--yes").code == 0
    assert kafka.report(group="late")["updates"] == 2
    for topic in (f"{kafka.app}.snapshots", f"{kafka.app}-shards-changelog"):  # what a reset leaves behind is deleted
        eventually(lambda topic=topic: sequences(topic) == {b"3"})
