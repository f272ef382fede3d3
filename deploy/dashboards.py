"""The source of the Grafana dashboards. `python -m deploy.dashboards` writes them."""

import json
from pathlib import Path
from typing import Any

Json = dict[str, Any]

FOLDER = Path(__file__).parent / "grafana" / "dashboards"

_SOURCE = {"type": "prometheus", "uid": "${datasource}"}
_OURS = 'job="$job", monitor="$monitor"'
_RATE = "[$__rate_interval]"


def _latest(metric: str, labels: str = "", by: str = "") -> str:
    """From whichever worker owns the series."""
    return f"max{f' by ({by}) ' if by else ''}({metric}{{{_OURS}{labels and ', '}{labels}}})"


def _rate(metric: str, by: str = "") -> str:
    return f"sum{f' by ({by}) ' if by else ''}(rate({metric}{{{_OURS}}}{_RATE}))"


def _panel(title: str, description: str, unit: str, queries: dict[str, str]) -> Json:
    """`queries` are by their legends."""
    targets = [
        {"refId": chr(ord("A") + at), "datasource": _SOURCE, "expr": expression, "legendFormat": legend}
        for at, (legend, expression) in enumerate(queries.items())
    ]
    return {
        "type": "timeseries",
        "title": title,
        "description": description,
        "datasource": _SOURCE,
        "targets": targets,
        "fieldConfig": {"defaults": {"unit": unit, "custom": {"spanNulls": False}}, "overrides": []},
    }


def _stat(title: str, description: str, legend: str, query: str, alarming: bool = False) -> Json:
    """An instant query: the last value of a range would look current long after its worker had gone."""
    panel: Json = _panel(title, description, "none", {legend: query}) | {"type": "stat"}
    panel["targets"][0] |= {"instant": True, "range": False}
    steps = [{"color": "text", "value": None}, *[{"color": "red", "value": 1}] * alarming]
    panel["fieldConfig"]["defaults"] = {"unit": "none", "thresholds": {"mode": "absolute", "steps": steps}}
    return panel | {"options": {"graphMode": "none", "textMode": "name" if "{{" in legend else "value"}}


def _band(title: str, description: str, statistic: str, each: str = "") -> Json:
    """An estimate inside its interval: one panel for `each` value of a variable, if one is named."""
    labels = f'span="$span", statistic="{statistic}"' + (f', {each}=~"${each}"' if each else "")
    names = {"estimate": "cc_estimate", "lower": "cc_estimate_lower", "upper": "cc_estimate_upper"}
    description += " The band is its interval. A gap means that it was withheld."
    panel = _panel(title, description, "short", {legend: _latest(name, labels) for legend, name in names.items()})
    panel["fieldConfig"]["defaults"]["color"] = {"mode": "fixed", "fixedColor": "blue"}
    styles: dict[str, Json] = {
        "upper": {"lineWidth": 0, "fillBelowTo": "lower", "fillOpacity": 20},
        "lower": {"lineWidth": 0},
    }
    panel["fieldConfig"]["overrides"] = [
        {
            "matcher": {"id": "byName", "options": name},
            "properties": [{"id": f"custom.{key}", "value": value} for key, value in style.items()],
        }
        for name, style in styles.items()
    ]
    return panel | ({"repeat": each, "repeatDirection": "h", "maxPerRow": 3} if each else {})


def _variable(name: str, series: str, repeats: bool = False) -> Json:
    query = f"label_values({series}, {name})"
    variable = {"name": name, "type": "query", "datasource": _SOURCE, "query": query, "refresh": 2, "sort": 1}
    everything = {"multi": True, "includeAll": True, "hide": 2, "current": {"text": "All", "value": "$__all"}}
    return variable | (everything if repeats else {})


def _dashboard(name: str, rows: list[list[Json]], variables: list[Json]) -> Json:
    panels, top = [], 0
    for row in rows:
        width, height = 24 // len(row), 3 if row[0]["type"] == "stat" else 8
        panels += [
            panel | {"gridPos": {"x": at * width, "y": top, "w": width, "h": height}} for at, panel in enumerate(row)
        ]
        top += height
    common = [
        {"name": "datasource", "type": "datasource", "query": "prometheus"},
        _variable("job", "cc_worker_monitor_info"),
        _variable("monitor", 'cc_worker_monitor_info{job="$job"}'),
    ]
    alerts = {"name": "Alerts", "datasource": _SOURCE, "enable": True, "iconColor": "red", "step": "5s"}
    alerts |= {"expr": _latest("cc_alert_info", by="message"), "textFormat": "{{message}}"}
    return {
        "uid": f"ccount-{name}",
        "title": f"ccount {name}",
        "tags": ["ccount"],
        "schemaVersion": 39,
        "refresh": "10s",
        "graphTooltip": 1,
        "time": {"from": "now-1h", "to": "now"},
        "links": [{"type": "dashboards", "tags": ["ccount"], "includeVars": True, "keepTime": True}],
        "annotations": {"list": [alerts]},
        "templating": {"list": common + variables},
        "panels": [panel | {"id": number} for number, panel in enumerate(panels, 1)],
    }


def _summary_row() -> list[Json]:
    status = _latest("cc_report_status", by="status") + " == 1"
    missing = f"{_latest('cc_partitions')} - {_latest('cc_partitions_covered')}"
    firing = f"count(cc_alert_info{{{_OURS}}}) or 0 * {_latest('cc_partitions')}"
    withheld = f"count(cc_estimate_withheld{{{_OURS}}}) or 0 * {_latest('cc_partitions')}"
    return [
        _stat("Status", "Of the latest report. Only an ok report has estimates.", "{{status}}", status),
        _stat("Rules firing", "Hover over a red mark on any chart for the sentence.", "rules", firing, True),
        _stat("Partitions missing", "Those that the latest report does not cover.", "partitions", missing, True),
        _stat("Statistics withheld", "Those that cannot be trusted now.", "statistics", withheld, True),
    ]


def _estimates() -> Json:
    rows = [
        _summary_row(),
        [
            _band("Entropy, bits", "Falls when traffic gathers on a few keys, and rises in a scan.", "entropy"),
            _band("Live keys", "Keys whose total is not 0.", "distinct"),
        ],
        [_band("Moment, α = $alpha", "The sum of total^α over keys.", "moment", "alpha")],
        [
            _band("Total", "The sum of all increments.", "total"),
            _band("Log norm", "The sum of ln(total) over live keys.", "log_norm"),
        ],
        [_band("Rate total, rate = $rate", "The sum of total^(1 + rate), if rates are set.", "rate_total", "rate")],
        [
            _panel(
                "All statistics",
                "Every estimate, with distances, compounded totals and fits. Click a name to see it alone.",
                "short",
                {"{{statistic}} {{alpha}}{{rate}}": _latest("cc_estimate", 'span="$span"', "statistic, alpha, rate")},
            )
        ],
    ]
    variables = [
        _variable("span", f"cc_estimate{{{_OURS}}}") | {"sort": 2},  # window before all
        _variable("alpha", f'cc_estimate{{{_OURS}, statistic="moment"}}', repeats=True),
        _variable("rate", f'cc_estimate{{{_OURS}, statistic="rate_total"}}', repeats=True),
    ]
    return _dashboard("estimates", rows, variables)


def _pipeline() -> Json:
    flow = {"updates": _rate("cc_updates_total"), "late": _rate("cc_late_updates_total")}
    ages = {
        "report made": f"time() - {_latest('cc_report_timestamp_seconds')}",
        "complete as of": f"time() - {_latest('cc_report_as_of_timestamp_seconds')}",
    }
    shard, worker = "{{topic}}[{{partition}}]", "{{instance}}"
    lag, size = (_latest(name, by="topic, partition") for name in ("cc_shard_lag_records", "cc_shard_size_bytes"))
    rejections = {"{{reason}}": _rate("cc_rejected_records_total", "reason")}
    owned = f"count by (instance) (cc_shard_lag_records{{{_OURS}}})"
    cpu, memory = f'rate(process_cpu_seconds_total{{job="$job"}}{_RATE})', 'process_resident_memory_bytes{job="$job"}'
    rows = [
        _summary_row(),
        [
            _panel("Throughput", "Updates counted, and those of them that missed their window.", "cps", flow),
            _panel("Lag", "Records beyond each shard's last checkpoint.", "short", {shard: lag}),
            _panel("Freshness", "The age of the latest report, and of the data in it.", "s", ages),
        ],
        [
            _panel("Rejections", "Records that could not be read. They are on the .rejected topic.", "cps", rejections),
            _panel("Shard size", "Each must fit in kafka.max_message_bytes.", "bytes", {shard: size}),
            _panel("Shards owned", "By worker. It changes with every rebalance.", "none", {worker: owned}),
        ],
        [
            _panel("Workers ready", "1 while /readyz answers 200.", "none", {worker: 'cc_worker_ready{job="$job"}'}),
            _panel("CPU", "Of one core. Add workers before it nears 100%.", "percentunit", {worker: cpu}),
            _panel("Memory", "Resident. It does not depend on the number of keys.", "bytes", {worker: memory}),
        ],
    ]
    return _dashboard("pipeline", rows, [])


def dashboards() -> dict[str, Json]:
    return {"estimates.json": _estimates(), "pipeline.json": _pipeline()}


if __name__ == "__main__":
    for file, dashboard in dashboards().items():
        (FOLDER / file).write_text(json.dumps(dashboard, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
