"""What must hold after any faults."""

import json
from bisect import bisect_left
from collections import Counter, defaultdict
from datetime import datetime
from decimal import Decimal
from functools import reduce
from itertools import zip_longest
from operator import add

import pytest

from agents.engine.series import MONITOR
from agents.engine.summing.chain import Chain
from agents.engine.summing.spool import Spool
from agents.runtime.state.pieces import Assembly
from schemas.state import ChangeHeader
from tests.deployment import eventually, messages
from tests.faults.scenario import MESSAGE_BYTES, MONITORS
from tests.ledger import figures_of
from tests.records import projected


def _comparable(message):
    """Which light keys are listed beside the sketches depends on batching. Those of 1% or more do not."""
    if message["kind"] == "alert" or message["exact"]:
        return message | {"partitions": None, "top_changes": None}
    total = abs(message["statistics"][0]["value"] or 0)
    heavy = [each for each in message["top_keys"] if abs(each["value"]) >= max(total, _norm(message)) / 100]
    return message | {"partitions": None, "top_keys": heavy, "top_changes": None, "keys_note": None}


def _norm(report):
    return next((each["value"] or 0 for each in report["statistics"] if each.get("alpha") == 2), 0) ** 0.5


def canonical(found):
    """Without repeats, which a failover may cause. A repeat that differs stays."""
    return list(dict.fromkeys(json.dumps(_comparable(each)) for each in found))


def _assert_begins_with(found, expected, folder):
    for title, lines in (("published", found), ("offline", expected)):
        (folder / f"{title}.jsonl").write_text("\n".join(lines))
    for at, (ours, theirs) in enumerate(zip_longest(found[: len(expected)], expected)):
        same = ours == theirs or (ours and _only_the_fit_differs(json.loads(ours), json.loads(theirs)))
        assert same, f"message {at} was published as\n{ours}\nand offline it is\n{theirs}"


def _only_the_fit_differs(*reports):
    """A light candidate may sway the fit of the cells. F(2) and keys must then stay within their intervals."""
    if any(each["kind"] == "alert" or each["exact"] for each in reports):
        return False
    rest, fitted = [], []
    for report in reports:
        others = {name: [s for s in report[name] if s.get("alpha") != 2] for name in ("statistics", "watched")}
        others["watched"] = [each for each in others["watched"] if each["name"] != "key_surge"]
        rest.append(report | others | {"top_keys": {json.dumps(each["key"]) for each in report["top_keys"]}})
        keys = sorted(report["top_keys"], key=lambda each: each["key"])
        fitted.append([each for each in report["statistics"] if each.get("alpha") == 2] + keys)
    return rest[0] == rest[1] and all(
        a == b or b["lower"] <= a["value"] <= b["upper"] for a, b in zip(*fitted, strict=True)
    )


def verify(scenario):
    """Returns the numbers of updates and of windows."""
    scenario.load.stop()
    assert len(scenario.load.acknowledged) == scenario.load.sent
    windows = min(_verify(scenario, name) for name in MONITORS)
    scenario.settle()
    assert figures_of(scenario.kafka.report("rows")) == scenario.load.ledger.figures(), "the rows differ from SQL's"
    eventually(lambda: figures_of(scenario.kafka.report("rows", group="r0")) == scenario.load.ledger.figures("r0"))
    return scenario.load.sent, windows


def _verify(scenario, name):
    kafka, load, saved = scenario.kafka, scenario.load, scenario.kafka.directory / "offline.summary"
    *offline, overall = messages("estimate", scenario.file, "-c", kafka.config, "--monitor", name, "--save", saved)

    def complete():
        report = kafka.report(name)
        return datetime.fromisoformat(report["as_of"]).timestamp() * 1000 > load.acknowledged[-1] and report

    final = eventually(complete)
    assert final["updates"] == load.sent, "updates were lost or counted twice"
    assert (final["statistics"], final["late"], final["exact"]) == (overall["statistics"], 0, name == "few")
    assert _comparable(final)["top_keys"] == _comparable(overall)["top_keys"] != []
    histories = _stored_histories(kafka, name)
    own = [
        each
        for history in histories
        for change in history
        for _, series, each in change.summaries.items()
        if series == MONITOR
    ]
    assert projected(reduce(add, own)) == projected(saved.read_bytes())

    if name == "grouped":
        _verify_groups(kafka, name, offline)
        assert max(sum(len(change.to_bytes()) for change in history) for history in histories) > MESSAGE_BYTES
    windows = canonical(each for each in offline if each["kind"] == "report" and each["window"])
    eventually(lambda: len(canonical(kafka.windows(name, groups=True))) >= len(windows))
    _assert_begins_with(canonical(kafka.windows(name, groups=True)), windows, kafka.directory)
    alerts = canonical(each for each in offline if each["kind"] == "alert")
    _assert_begins_with(canonical(kafka.read("alerts", name)), alerts, kafka.directory)

    _verify_by_dictionary(scenario, name, final)
    counts = [report["updates"] for report in _reports_as_sent(kafka, name)]
    assert counts == sorted(counts), "a report went backwards"
    for report in kafka.reports(name):
        if report["status"] == "ok":
            written = bisect_left(load.acknowledged, datetime.fromisoformat(report["as_of"]).timestamp() * 1000)
            assert report["updates"] >= written and len(set(report["partitions"].values())) == 1, "ok on partial data"
        else:
            assert {statistic["value"] for statistic in report["statistics"]} == {None}
    return len(canonical(kafka.windows(name)))


def _reports_as_sent(kafka, name):
    """Not as they arrived: a cut network can hold one up until its sender has been replaced."""
    reports = kafka.reports(name)
    both = zip(kafka.read("estimates"), kafka.records(f"{kafka.app}.estimates"), strict=False)
    sent_at = {id(report): record.timestamp for report, record in both}
    return sorted(reports, key=lambda report: sent_at[id(report)])


def _stored_histories(kafka, name):
    """Each shard's latest snapshot, with its changes since."""
    spool = Spool()
    chains = defaultdict(lambda: Chain(spool))
    for topic in ("snapshots", "panes"):
        assembly = Assembly()
        for record in kafka.records(f"{kafka.app}.{topic}", afresh=True):
            ours = record.value and record.key.startswith(f"{name}/".encode())
            if found := ours and assembly.add(record.key.decode(), record.value, record.offset):
                header = ChangeHeader.from_bytes(found[1])
                chains[header.partition].add(header, found[1], 0, 0)
    return [list(map(chain.read, chain.longest_history())) for chain in chains.values()]


def _verify_by_dictionary(scenario, name, final):
    """Against totals that none of the product's code has had a hand in."""
    settings = MONITORS[name]
    size, slide = (1000 * int(settings.get(each, settings["window"])[:-1]) for each in ("window", "slide"))
    totals, counts = defaultdict(Counter), Counter()
    for line in scenario.file.read_text().splitlines():
        row = json.loads(line, parse_float=Decimal)
        ends = [None, *range(row["t"] // slide * slide + slide, row["t"] + size + 1, slide)]
        for span in ((group, end) for group in {None, row.get(settings.get("group_by"))} for end in ends):
            totals[span][str(row[settings["key"]])] += row["n"]
            counts[span] += 1
    latest = {each.get("group"): each for each in scenario.kafka.read("estimates", name) if not each["window"]}
    seen = set()
    for report in [*(latest | {None: final}).values(), *scenario.kafka.windows(name, groups=True)]:
        end = report["window"] and round(datetime.fromisoformat(report["window"]["end"]).timestamp() * 1000)
        seen.add(span := (report.get("group"), end))
        sizes = [float(abs(total)) for total in totals[span].values() if total]
        found = {(each["name"], each.get("alpha")): each["value"] for each in report["statistics"]}
        assert (report["updates"], found["total", None]) == (counts[span], float(totals[span].total())), span
        if report["exact"]:
            assert found["distinct", None] == len(sizes), span
            assert found["moment", 0.5] == pytest.approx(sum(each**0.5 for each in sizes), rel=1e-12), span
            assert all(each["value"] == float(totals[span][each["key"]]) for each in report["top_keys"]), span
    assert counts.keys() <= seen | {span for span in counts if span[1] and span[1] > max(end or 0 for _, end in seen)}


def _verify_groups(kafka, name, offline):
    def figures(reports):
        return {
            each["group"]: (each["updates"], each["statistics"])
            for each in reports
            if "group" in each and not each["window"]
        }

    expected = figures(each for each in offline if each["kind"] == "report")
    assert len(expected) == 11
    eventually(lambda: figures(kafka.read("estimates", name)) == expected)
