"""What must hold after any faults."""

import json
from bisect import bisect_left
from datetime import datetime
from functools import reduce
from operator import add

from cc_core.summaries.summary import Summary
from schemas.state import Checkpoint
from tests.deployment import eventually, messages


def canonical(found):
    """Without repeats, which a failover may cause. A repeat that differs stays."""
    return list(dict.fromkeys(json.dumps(each | {"partitions": None}) for each in found))


def verify(scenario):
    """Returns the numbers of updates and of windows."""
    kafka, load, saved = scenario.kafka, scenario.load, scenario.kafka.directory / "offline.summary"
    load.stop()
    assert len(load.acknowledged) == load.sent
    *offline, overall = messages("estimate", scenario.file, "-c", kafka.config, "--save", saved)

    def complete():
        report = kafka.report()
        return datetime.fromisoformat(report["as_of"]).timestamp() * 1000 > load.acknowledged[-1] and report

    final = eventually(complete)
    assert final["updates"] == load.sent, "updates were lost or counted twice"
    assert (final["statistics"], final["late"]) == (overall["statistics"], 0)
    values = [each.value for each in kafka.records(scenario.stored[1], afresh=True) if each.key.count(b"/") == 2]
    latest = {each.partition: each for each in sorted(map(Checkpoint.from_bytes, values), key=lambda each: each.offset)}
    assert reduce(add, (Summary.from_bytes(each.summary) for each in latest.values())).to_bytes() == saved.read_bytes()

    windows = canonical(each for each in offline if each["kind"] == "report")
    eventually(lambda: len(canonical(kafka.windows())) >= len(windows))
    assert canonical(kafka.windows())[: len(windows)] == windows
    alerts = canonical(each for each in offline if each["kind"] == "alert")
    assert canonical(kafka.read("alerts"))[: len(alerts)] == alerts

    counts = [report["updates"] for report in kafka.reports()]
    assert counts == sorted(counts), "a report went backwards"
    for report in kafka.reports():
        if report["status"] == "ok":
            written = bisect_left(load.acknowledged, datetime.fromisoformat(report["as_of"]).timestamp() * 1000)
            assert report["updates"] >= written and len(set(report["partitions"].values())) == 1, "ok on partial data"
        else:
            assert {statistic["value"] for statistic in report["statistics"]} == {None}
    return load.sent, len(windows)
