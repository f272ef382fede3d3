"""The parts that the dashboards are made of, from Grafana's own builders."""

from collections.abc import Mapping, Sequence
from typing import Any

from grafana_foundation_sdk.builders import dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.builders.common import ReduceDataOptions
from grafana_foundation_sdk.models import common
from grafana_foundation_sdk.models import dashboard as models

Panel = timeseries.Panel | stat.Panel

SOURCE = models.DataSourceRef("prometheus", "${datasource}")


def _query(at: int, legend: str, expression: str) -> prometheus.Dataquery:
    return prometheus.Dataquery().ref_id(chr(ord("A") + at)).datasource(SOURCE).expr(expression).legend_format(legend)


def chart(title: str, description: str, unit: str, queries: Mapping[str, str]) -> timeseries.Panel:
    """`queries` are by their legends."""
    panel = timeseries.Panel().title(title).description(description).datasource(SOURCE).unit(unit).span_nulls(False)
    return panel.targets([_query(at, *query) for at, query in enumerate(queries.items())])


def banded(panel: timeseries.Panel, upper: str, lower: str, colour: str) -> timeseries.Panel:
    """Fill between two of its series, by their legends."""
    edge = {"custom.lineWidth": 0, "color": {"mode": "fixed", "fixedColor": colour}}
    for name, style in ((upper, edge | {"custom.fillBelowTo": lower, "custom.fillOpacity": 20}), (lower, edge)):
        panel.override_by_name(name, [models.DynamicConfigValue(*each) for each in style.items()])
    return panel.color_scheme(dashboard.FieldColor().mode(models.FieldColorModeId.FIXED).fixed_color("blue"))


def figure(title: str, description: str, legend: str, query: str, alarming: bool = False) -> stat.Panel:
    """An instant query: the last value of a range would look current long after its worker had gone."""
    steps = [models.Threshold(None, "text"), *[models.Threshold(1, "red")] * alarming]
    panel = stat.Panel().title(title).description(description).datasource(SOURCE).unit("none")
    panel.thresholds(dashboard.ThresholdsConfig().mode(models.ThresholdsMode.ABSOLUTE).steps(steps))
    panel.text_mode(common.BigValueTextMode.NAME if "{{" in legend else common.BigValueTextMode.VALUE)
    panel.reduce_options(ReduceDataOptions().calcs(["lastNotNull"]))
    return panel.graph_mode(common.BigValueGraphMode.NONE).with_target(_query(0, legend, query).instant())


def variable(name: str, series: str) -> dashboard.QueryVariable:
    """The values that these series have for the label of that name."""
    found = dashboard.QueryVariable(name).datasource(SOURCE).query(f"label_values({series}, {name})")
    return found.refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED).sort(models.VariableSort.ALPHABETICAL_ASC)


def repeated_over(name: str, series: str) -> dashboard.QueryVariable:
    everything = variable(name, series).multi(True).include_all(True).hide(models.VariableHide.HIDE_VARIABLE)
    return everything.current(models.VariableOption(text="All", value="$__all"))


class _Annotation(models.AnnotationQuery):
    """The schema leaves a data source's own fields open. Prometheus's reads these two."""

    def to_json(self) -> dict[str, object]:
        return super().to_json() | {"textFormat": "{{message}}", "step": "5s"}


class _Marks(dashboard.AnnotationQuery):
    def __init__(self) -> None:
        self._internal = _Annotation()


def board(
    name: str, rows: Sequence[Sequence[Panel]], variables: Sequence[Any], marks: Mapping[str, str]
) -> dashboard.Dashboard:
    """`marks` are queries with a label `message`, by their names."""
    built = dashboard.Dashboard(f"ccount {name}").uid(f"ccount-{name}").tags(["ccount"]).refresh("10s")
    built.time("now-1h", "now").tooltip(models.DashboardCursorSync.CROSSHAIR)
    link = dashboard.DashboardLink("ccount").type(models.DashboardLinkType.DASHBOARDS).tags(["ccount"])
    built.link(link.include_vars(True).keep_time(True))
    built.variables([dashboard.DatasourceVariable("datasource").type("prometheus"), *variables])
    for title, query in marks.items():
        built.annotation(_Marks().name(title).datasource(SOURCE).icon_color("red").expr(query))
    for number, (width, panel) in enumerate([(24 // len(row), each) for row in rows for each in row], 1):
        built.with_panel(panel.id(number).span(width).height(3 if isinstance(panel, stat.Panel) else 8))
    return built
