"""The estimation agent's state of version 3, whose rules kept what they had concluded and not their history.

Its owner converts it as it loads it. These structs are only read, and leave out what is not needed.
"""

import asyncio
import zlib
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping
from contextlib import aclosing, suppress
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct
from msgspec.structs import replace
from numpy.typing import NDArray

from agents import clock
from agents.engine.judging import sentences
from agents.engine.judging.baselines import COUNTS, SHAPES
from agents.engine.judging.causes import Suspect
from agents.engine.judging.culprits import Culprit
from agents.engine.judging.explaining import Explanation
from agents.engine.judging.signals import KINDS, SURGE, kind_of
from agents.engine.judging.tuning import DAY, HOUR
from agents.engine.judging.values import label_of
from agents.engine.judging.words import Words, words_of
from agents.engine.naming import quoted
from agents.engine.series import MONITOR, of_group
from agents.kafka.cluster import Cluster
from agents.kafka.past import records_since
from agents.kafka.topics import Topics
from agents.upgrade import learnt, seeds
from agents.upgrade.released import RuleState
from agents.upgrade.seeds import VOLUME, Seed
from schemas.config.monitor import Monitor
from schemas.config.rules import AUTO_RULE, GROUPS_RULE
from schemas.incidents import Departure, Evidence, Incident, State
from schemas.messages import MEASURES, TOTAL, UPDATES, Cause, Report
from schemas.state import EstimationState, KeyRecords, Partition, Stored, StoredAlerts, StoredJudge

_RING = 32  # the latest amounts that each signal kept
_SEASON = 36  # days
_MOST_REPORTS = 200_000


class Panel(Struct):
    labels: list[str] = []
    tracks: bytes = b""


class Season(Struct):
    cells: bytes = b""
    latest: int | None = None


class Seating(Struct):
    seats: list[int | None] = []


class Values(Struct):
    panel: Panel
    season: Season
    seating: Seating
    names: dict[int, str]


class Records(Struct):
    standing: dict[int, float]
    mass: float


class Baseline(Panel, kw_only=True):
    season: Season
    records: Records
    values: Values | None = None


class Episode(Struct):
    depth: float
    windows: int
    departures: list[tuple[str, bool]]  # each label, and whether it has risen


class Learnt(Struct):
    baseline: Baseline
    zone: tuple[str, int] | None = None  # with its latest offset
    episode: Episode | None = None


class Rule(Struct):
    settings: str
    state: RuleState
    learnt: Learnt | None = None


class Judge(Struct):
    rules: dict[str, Rule] = {}
    usual_keys: bytes = b""


class Alerts(Struct):
    judges: dict[str, Judge] = {}
    incidents: bytes = b"[]"
    fields: dict[str, Rule] = {}


class Rules(Stored, frozen=True, kw_only=True, tag="estimation"):
    window_alerts: Alerts
    all_time_alerts: Alerts


def is_of_version_3(data: bytes) -> bool:
    return data[4:5] == b"\x03"


async def upgraded(cluster: Cluster, topics: Topics, name: str, monitor: Monitor, data: bytes) -> bytes:
    """Return a monitor's stored state in the present version, with the windows that are still on its topic."""
    reports = await _published_windows(cluster, topics, name, monitor)
    return (await asyncio.to_thread(convert, data, name, monitor, reports)).to_bytes()


async def _published_windows(cluster: Cluster, topics: Topics, name: str, monitor: Monitor) -> list[Report]:
    """Return the monitor's and its groups' window reports of the last week or, of very many, the latest."""
    found: deque[Report] = deque(maxlen=_MOST_REPORTS)
    if monitor.windowing:
        series = 1 + monitor.grouped * monitor.max_groups
        since = clock.now() - min(8 * DAY, _MOST_REPORTS * monitor.windowing.slide // series)
        async with aclosing(records_since(cluster, Partition(topics.name("estimates"), 0), since)) as records:
            async for record in records:
                if (record.key or b"").partition(b"/")[0] == name.encode() and b'"window":{' in (record.value or b""):
                    with suppress(msgspec.MsgspecError):
                        found.append(_without_keys(msgspec.json.decode(record.value or b"", type=Report)))
    return list(found)


def _without_keys(report: Report) -> Report:
    fields = {name: replace(each, statistics=[], top_keys=[]) for name, each in report.fields.items()}
    return replace(report, top_keys=[], top_changes=[], fields=fields)


def convert(data: bytes, name: str, monitor: Monitor, reports: Iterable[Report] = ()) -> EstimationState:
    """Return the state in the present version. `reports` add to its histories.

    Raises:
        DamagedError: if it cannot be read.
    """
    state = EstimationState.from_bytes(data)
    old = Rules.from_bytes(data)
    now = (state.windows.next or 0) * (monitor.windowing.slide if monitor.windowing else 0)
    by_series = defaultdict(list)
    for each in reports:
        if each.window and each.window.end.timestamp() * 1000 <= now:  # later ones are closed again
            by_series[MONITOR if each.group is None else of_group(each.group)].append(each)
    of_windows = _alerts(name, monitor, old.window_alerts, now, by_series)
    return replace(
        state, window_alerts=of_windows, all_time_alerts=_alerts(name, monitor, old.all_time_alerts, now, {})
    )


def _alerts(name: str, monitor: Monitor, old: Alerts, now: int, reports: Mapping[str, list[Report]]) -> StoredAlerts:
    incidents: dict[str, dict[str, Incident]] = defaultdict(dict)
    for each in msgspec.json.decode(old.incidents):
        incident = Incident(
            each["series"], each["rule"], departures=[Departure()], patience=3, state=State(each["state"])
        )
        incident.evidence = _evidence(monitor, words_of(name, monitor), each, each["evidence"])
        incident.historical = each["historical"]
        incident.paged = each["paged"]
        incident.age = each["course"]["windows"]
        incident.groups = each["groups"]
        incidents[incident.series][incident.rule] = incident
    crowd = incidents[MONITOR].pop(GROUPS_RULE, None)
    judges = {}
    for series, judge in old.judges.items():
        usual = {each.settings: learnt.usual_values(each.settings, each.state) for each in judge.rules.values()}
        stored = StoredJudge(usual=usual, usual_keys=judge.usual_keys)
        for title, incident in incidents[series].items():
            incident.settings = judge.rules[title].settings if title in judge.rules else ""
        rules = {COUNTS: judge.rules.get(AUTO_RULE), **(old.fields if series == MONITOR else {})}
        automatic = {source: each.learnt for source, each in rules.items() if each and each.learnt}
        if automatic and monitor.window:
            stored, departures = _with_histories(stored, monitor, automatic, now, reports.get(series, []))
            if departures and AUTO_RULE in incidents[series]:
                incidents[series][AUTO_RULE].departures = departures
        judges[series] = replace(stored, incidents=msgspec.json.encode(list(incidents[series].values())))
    return StoredAlerts(judges, msgspec.json.encode(crowd))


def _with_histories(
    stored: StoredJudge, monitor: Monitor, old: Mapping[str, Learnt], now: int, reports: Iterable[Report]
) -> tuple[StoredJudge, list[Departure]]:
    """`old` has the series' own rule under COUNTS, and each field's under its name."""
    assert monitor.window
    own = next(iter(old.values()))
    zone, offset = own.zone or (monitor.timezone, 0)
    stop = (now + offset) // monitor.window
    found = {source: Seed(monitor.window) for source in (COUNTS, SHAPES, *old)}
    _seed_own(found, monitor, own.baseline, stop)
    departures = {}
    for source, each in old.items():
        labels = _seed_values(found[source], monitor, each.baseline, stop)
        for label, is_rise in each.episode.departures if each.episode else ():
            assert each.episode
            departure = learnt.departure(label, is_rise, stop - each.episode.windows, each.episode.depth)
            if source != COUNTS:
                departure = replace(departure, source=source, label=labels.get(label, ""))
            if departure.label in found[departure.source].windows or departure.label == SURGE:
                departures[departure.source, departure.label] = departure
    for report in reports if zone == monitor.timezone else ():
        seeds.add_report(found, monitor, report)
    records = own.baseline.records
    shares = KeyRecords(records.standing | {0: records.mass} if records.mass else {})
    histories = seeds.histories(found, list(departures.values()))
    return replace(stored, timezone=zone, histories=histories, records=shares), list(departures.values())


def _unpack(data: bytes, dtype: str, rows: int) -> NDArray[Any]:
    planes = np.frombuffer(zlib.decompress(data), np.uint8).reshape(4, -1)
    return np.frombuffer(planes.T.tobytes(), dtype).reshape(rows, -1)


def _latest(panel: Panel) -> dict[str, NDArray[np.float32]]:
    """Return each signal's latest amounts, the oldest first. Its track begins with their count and their ring."""
    if not (panel.labels and panel.tracks):
        return {}
    counts = _unpack(panel.tracks, "<i8", len(panel.labels))[:, 0]
    rings = _unpack(panel.tracks, "<f4", len(panel.labels))[:, 2 : 2 + _RING]
    found = zip(panel.labels, counts, rings, strict=True)
    return {label: ring[np.arange(max(count - _RING, 0), count) % _RING] for label, count, ring in found if count}


def _add_season(seed: Seed, label: str, season: Season, rows: int, row: int, window: int) -> None:
    if season.cells and season.latest is not None:
        cells = _unpack(season.cells, "<f4", rows)[row].tolist()
        per_day = max(DAY // max(window, HOUR // 4), 1)
        for cell in range(season.latest - _SEASON * per_day + 1, season.latest):
            if (mean := cells[cell % len(cells)]) >= 0:
                seed.add_mean(label, cell * DAY // per_day, DAY // per_day, mean)


def _seed_own(found: Mapping[str, Seed], monitor: Monitor, old: Baseline, stop: int) -> None:
    assert monitor.window
    latest = _latest(old)
    is_ready_made = monitor.main_measure == TOTAL and TOTAL in latest
    for label, measure in {VOLUME: UPDATES, UPDATES: UPDATES, TOTAL: TOTAL}.items():
        if measure in latest and not (label == UPDATES and is_ready_made):
            found[COUNTS].add_latest(label, latest[measure].tolist(), stop)
            _add_season(found[COUNTS], label, old.season, 2, MEASURES.index(measure), monitor.window)
    shapes = {label: each for label, each in latest.items() if label not in MEASURES and SURGE not in label}
    volumes = [each for each in latest.get(UPDATES, []) if 2 * each >= monitor.min_updates]
    for label, amounts in shapes.items() if not is_ready_made else ():
        found[SHAPES].add_latest(label, (amounts - (label == "distinct")).tolist(), stop)
        found[SHAPES].add_latest(VOLUME, volumes, stop)


def _seed_values(seed: Seed, monitor: Monitor, old: Baseline, stop: int) -> dict[str, str]:
    """Return the present labels of a field's signals by their old ones, which went by seat."""
    assert monitor.window
    wholes = _latest(old)
    if not (old.values and monitor.main_measure in wholes):
        return {}
    latest = _latest(old.values.panel)
    seed.add_latest(VOLUME, wholes[monitor.main_measure].tolist(), stop)
    _add_season(seed, VOLUME, old.season, 2, MEASURES.index(monitor.main_measure), monitor.window)
    seed.names = {value: old.values.names.get(value, "") for value in old.values.seating.seats if value}
    labels = {}
    for row, label in enumerate(old.values.panel.labels):
        value = [0, *old.values.seating.seats][row // 2]
        measure = MEASURES[row % 2]
        if value is not None and label in latest and monitor.main_measure in (measure, UPDATES):
            labels[label] = label_of(measure, value)
            volumes = wholes[measure][wholes[measure] > 0]
            count = min(len(volumes), len(latest[label]))
            seed.add_latest(labels[label], (latest[label][::-1][:count] / volumes[::-1][:count])[::-1].tolist(), stop)
            _add_season(seed, labels[label], old.values.season, len(old.values.panel.labels), row, monitor.window)
    return labels


def _evidence(monitor: Monitor, words: Words, incident: dict[str, Any], old: dict[str, Any]) -> Evidence:
    """Put what an incident rested on into words, as that release did each time it told of it."""
    suspects = [
        Suspect(
            Cause(each["field"], each["value"] or "", each["measure"], each["amount"], each["usual"]),
            strength=1,
            shares=(each["amount"] / each["whole"], each["usual"] and each["usual"] / (each["usual_whole"] or 1))
            if each["whole"]
            else None,
        )
        for each in old["causes"]
    ]
    keys = old["keys"] and [Culprit(each["name"], each["value"], each["usual"]) for each in old["keys"]]
    who = sentences.who(words, keys, old.get("total", 0)) + sentences.first_cause(words, suspects)
    rule = next((each for each in monitor.alerts if each.title == incident["rule"]), None)
    text = old.get("text", "")
    if old["of"] == "rule" and rule:
        text = sentences.of_rule(rule, old["value"], old["expected"], is_firing=True) + who
    elif old["of"] == "shape":
        cited = [
            each for each in old["figures"] if each["label"].partition("(")[0] in KINDS and each["usual"] is not None
        ]
        figures = [(each["label"], each["value"], each["usual"]) for each in cited if kind_of(each["label"]).figure]
        text = f"{sentences.opening(words, old['change'], figures)} {sentences.since(words, old['since'])}"
        text += sentences.of_figures(words, figures) + who
    elif old["of"] == "crowd":
        text = f"Traffic has changed in {len(incident['groups'])} groups. The most unusual is group "
        text += f"{quoted(old['worst_group'])}: {_evidence(monitor, words, incident, old['worst']).text}"
    evidence = Explanation(suspects, keys).evidence(text)
    return replace(
        evidence, change=old.get("change", "changed"), since=old.get("since", 0), is_fall=incident["course"]["falling"]
    )
