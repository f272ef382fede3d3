"""A monitor's settings: what it reads and which statistics it keeps."""

import dataclasses
from collections.abc import Mapping
from datetime import datetime
from functools import cached_property
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema, field_validator, model_validator

from cc_core.estimation.estimators import Method
from cc_core.estimation.sizing import MIN_K
from cc_core.keys.table import USUAL_KEYS
from cc_core.sketch import MAX_ALPHA, MAX_K, MIN_ALPHA
from cc_core.summaries.questions import Entropy, Fit, LogMethod, Questions
from cc_core.summaries.statistics import answer, compare
from schemas.config.fields import MOST_FIELDS, CountedField, FieldName
from schemas.config.rules import AUTO_RULE, GROUPS_RULE, OF_TOP_KEY, Rule
from schemas.config.section import OneOrMore, Path, Section, TopicName
from schemas.config.selection import Sign, Text, Where
from schemas.config.windowing import MOST_SLIDES, Windowing
from schemas.messages import TOTAL, UPDATES, Measure, label, to_datetime
from schemas.rejections import RejectedError
from schemas.scalars.durations import Milliseconds
from schemas.scalars.times import check_format, read_time

Alpha = Annotated[float, Field(ge=MIN_ALPHA, le=MAX_ALPHA)]
Rate = Annotated[float, Field(ge=-0.99, le=1)]
Span = Annotated[Milliseconds, Field(gt=0)]

_OR_NEVER = WithJsonSchema({"type": "string"})

MESSAGE_KEY, HEADER = "kafka:key", "header:"
PARTITION, TOPIC = "kafka:partition", "kafka:topic"

# The settings that turn records into updates. With the layout of a summary, they decide what a shard holds.
DECODING = {"format", "debezium", "decimal_scale", "key", "delta", "sign", "where", "time", "time_format"}
DECODING |= {"drop_port", "ipv4_prefix", "ipv6_prefix", "group_by", "scale_by", "upsert"}


def _start(value: Any) -> Any:
    try:
        return value if value in ("earliest", "latest") else to_datetime(read_time(str(value), "start", None))
    except RejectedError:
        raise ValueError('must be "earliest", "latest" or a time such as "2026-01-31T12:00:00Z"') from None


def _false_as_text(value: Any) -> Any:
    """As a flag or a variable gives it."""
    return False if value == "false" else value


def _never(value: Any) -> Any:
    return None if value == "never" else value


def _one_or_several(paths: str | tuple[str, ...] | None) -> str | tuple[str, ...] | None:
    return paths[0] if isinstance(paths, tuple) and len(paths) == 1 else paths or None


def _zone(name: str) -> str:
    try:
        return ZoneInfo(name).key
    except (ValueError, KeyError, OSError):
        raise ValueError('must be a time zone, such as "America/New_York"') from None


class Monitor(Section):
    topic: OneOrMore[TopicName] = ()
    """The topic to read, or a list of them. A worker needs it."""
    start: Annotated[Literal["earliest", "latest"] | datetime, BeforeValidator(_start)] = "earliest"
    """Where to begin, the first time and after a reset: "earliest", "latest" or a time."""
    format: Literal["json", "registry", "access_log", "logfmt"] = "json"
    """"registry" is Avro, Protobuf or JSON in Schema Registry framing. The last two are lines of text."""
    debezium: bool = False
    """Records are change events, and paths name the table's columns."""
    decimal_scale: Annotated[int, Field(ge=-100, le=100)] | None = None
    """The digits after the point of a Debezium `delta` that is encoded, in events that carry no schema."""
    upsert: Annotated[Path | Literal[False] | None, BeforeValidator(_false_as_text)] = None
    """The path of a row's id: a record replaces that row. false: records add up. Debezium's default is "kafka:key"."""
    key: OneOrMore[Path]
    """Its path in each record, or a list of them: dotted, "kafka:key" or "header:NAME". [] is for ready-made counts."""
    drop_port: bool = False
    """Leave the port out of a key that is an address."""
    ipv4_prefix: Annotated[int, Field(ge=0, le=32)] | None = None
    """Count a key that is an IPv4 address as its network of so many bits, such as 24."""
    ipv6_prefix: Annotated[int, Field(ge=0, le=128)] | None = None
    """The same for IPv6, such as 64."""
    delta: Path | None = None
    """The path of the increment. Left out, each record counts 1."""
    scale_by: Path | None = None
    """The path of a number that multiplies the increment, such as a sampling rate."""
    sign: Sign | None = None
    """Take the increment's sign from a field."""
    where: Where = Field(default={})
    """Count only the records that meet all these conditions, by path."""
    time: Annotated[Path | tuple[Path, ...] | None, AfterValidator(_one_or_several)] = None
    """The path of the record's time, or several that are joined by spaces. Left out, the Kafka timestamp is used."""
    time_format: Annotated[str, AfterValidator(check_format)] | None = None
    """s, ms, us, ns, excel (days) or a strptime pattern. Left out: ISO 8601, or an epoch whose size tells its unit."""
    group_by: Path | None = None
    """The path of a value, such as a tenant. Each value gets reports and alerts of its own."""
    max_groups: Annotated[int, Field(ge=1, le=100_000)] = 100
    """The most groups that are kept. The others are counted together."""
    fields: Annotated[OneOrMore[FieldName], Field(max_length=MOST_FIELDS)] = ()
    """Paths whose values are counted in each window, and named by alerts. "client.ip/16" is an address's network."""

    alphas: OneOrMore[Alpha] = (0.5, 0.95, 2.0)
    """The moments to estimate: the sum over keys of total^alpha."""
    rates: OneOrMore[Rate] = ()
    """Decay (below 0) and interest (above 0) rates."""
    period: Span | None = None
    """The time over which a rate applies once. With it, each rate also gives a compounded total."""
    entropies: OneOrMore[Entropy] = ("shannon",)
    """Shannon's has a sketch of its own. The others follow from each of the alphas. None if signed."""
    distances: OneOrMore[Alpha] = ()
    """The alphas of the distances from the window before, or from another file."""
    fits: OneOrMore[Fit] = ()
    """Distributions to fit to the totals."""
    log_method: LogMethod = "sample"
    """How the log norm and log distance are found: from the key sample, or from a moment as in the paper."""
    log_alpha: Annotated[Alpha, Field(lt=1)] = 0.05
    """That moment's alpha."""
    live_keys: Annotated[int, Field(gt=0, lt=2**63)] | None = None
    """The number of live keys, if known, for the paper's log norm."""

    top_keys: Annotated[int, Field(ge=0, le=500)] = 10
    """How many of the heaviest keys a report names. With 0, no key's text is stored or published."""
    exact_keys: Annotated[int, Field(ge=0, le=10**8)] | None = None
    """Up to this many live keys, every statistic is exact. Left out: 4,096, or 0 if a method is given."""

    window: Span | None = None
    """The length of each window, by record time."""
    slide: Span | None = None
    """The time between the starts of windows. Left out, they do not overlap."""
    grace: Milliseconds | None = None
    """How long after its end a window still takes records. Left out: 10s, or the slide if that is shorter."""
    auto_alert: bool = True
    """Whether the automatic rule watches the windows' shape."""
    sensitivity: Annotated[float, Field(ge=0.1, le=10)] = 1
    """Of the automatic rule: 2 halves its margins, and 0.5 doubles them."""
    direction: Literal["both", "rise", "fall"] = "both"
    """The side that it pages for. A flood or a scan is a rise."""
    accept_after: Annotated[Span | None, BeforeValidator(_never), _OR_NEVER] = 86_400_000
    """How long a change lasts before it is taken as usual, and its alert resolves. Or "never"."""
    min_updates: Annotated[int, Field(ge=1)] = 20
    """It judges no window that has fewer updates, unless more were expected."""
    timezone: Annotated[str, AfterValidator(_zone)] = "UTC"
    """Of the days and weeks that it learns, and of its sentences, such as "Europe/Stockholm"."""
    ignore_keys: Annotated[OneOrMore[OneOrMore[Text]], Field(max_length=1000)] = ()
    """Keys that no rule sees, such as a health checker's. Reports still count them."""
    alerts: tuple[Rule, ...] = ()
    """Further alert rules."""

    error: Annotated[float, Field(ge=1e-9, lt=1)] | None = None
    """The relative half-width wanted of each moment's interval, and of entropy's in nats. Sizes each sketch."""
    k: Annotated[int, Field(ge=MIN_K, le=MAX_K)] | None = None
    """Use the paper's sketch with so many registers, instead of an error."""
    buckets: bool | None = None
    """False uses the paper's sketch. Left out: true, unless k or method is set, or stored state began without."""
    seed: Annotated[int, Field(ge=0, lt=2**64)] = 0
    """Chooses the key hash, and so the random projections."""
    signed: bool = False
    """Allow totals below 0, and estimate from their absolute values."""
    method: Method | None = None
    """Use the paper's sketch, with this estimator of moments."""
    confidence: Annotated[float, Field(ge=0.5, le=0.9999)] = 0.95
    """The coverage of every interval."""

    @field_validator("topic", "fields", "alphas", "rates", "entropies", "distances", "fits")
    @classmethod
    def _without_repeats(cls, values: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(dict.fromkeys(values))

    @model_validator(mode="after")
    def _check(self) -> Self:
        mistakes = {
            "key is empty, which is only for ready-made counts: give delta and window": "key" in self.model_fields_set
            and not (self.key or (self.delta and self.window)),
            "give k or error, not both": self.k and self.error,
            "k and method are of the paper's sketch, which has no buckets": self.buckets and (self.k or self.method),
            "fields need a window": self.fields and not self.window,
            "slide and grace need a window": not self.window and (self.slide or self.grace is not None),
            "window must be a whole number of slides": self.window and self.slide and self.window % self.slide,
            f"a window can have at most {MOST_SLIDES:,} slides": self.window
            and self.slide
            and self.window > MOST_SLIDES * self.slide,
            "decimal_scale needs debezium and delta": self.decimal_scale is not None
            and not (self.debezium and self.delta),
            "each of ignore_keys must be a list with as many parts as the key": self.key
            and any(len(parts) != len(self.key) for parts in self.ignore_keys),
            "debezium needs the format json or registry": self.debezium and self.format not in ("json", "registry"),
            "period needs rates": self.period and not self.rates,
            "time_format needs time": self.time_format and not self.time,
            'live_keys needs log_method = "moment"': self.live_keys and self.log_method != "moment",
            "signed totals have no entropies and no fits": self.signed
            and (self.fits or (self.entropies and "entropies" in self.model_fields_set)),
        }
        for message, made in mistakes.items():
            if made:
                raise ValueError(message)
        _ = self.questions.layout  # refuses a method or an error that some sketch cannot have
        self._check_rules()
        return self

    def _check_rules(self) -> None:
        titles = [AUTO_RULE, *[GROUPS_RULE] * bool(self.group_by)]
        for at, rule in enumerate(self.alerts):
            if rule.span == "window" and not self.window:
                raise ValueError(f"alerts[{at}]: the monitor has no window")
            if rule.applies_to == "groups" and not self.grouped:
                raise ValueError(f"alerts[{at}]: the monitor has no group_by")
            if rule.field and rule.field not in self.fields:
                raise ValueError(f"alerts[{at}]: add {rule.field} to the monitor's fields")
            empty = self.questions.layout.empty()
            answers = answer(self.questions, empty)
            if self.window and self.distances and rule.span != "all":
                answers += compare(self.questions, empty, empty)
            labels = [label(each.name, next(iter(each.labels.values()), None)) for each in answers]
            known = ["updates", *labels, *OF_TOP_KEY]
            if rule.label not in known and not rule.field:
                raise ValueError(f"alerts[{at}]: the monitor has no {rule.label}. It has {', '.join(known)}")
            if rule.title in titles:
                raise ValueError(f"alerts[{at}]: another rule is called {rule.title}: give this one a name")
            titles.append(rule.title)

    def changed(self, **settings: Any) -> Self:
        """They are not checked. Unlike a plain copy, it keeps nothing that was worked out from the old ones."""
        return self.model_construct(
            self.model_fields_set, **{name: getattr(self, name) for name in type(self).model_fields} | settings
        )

    def resuming(self, identity: Mapping[str, Any]) -> Self:
        """Return the monitor as it goes on from state with this identity, which settles what is left open."""
        settled: dict[str, object] = {}
        if self.buckets is None and self.questions.in_buckets and "buckets" not in identity:
            settled["buckets"] = False  # registers cannot be moved into buckets
        if self.may_upsert and identity.get("upsert") == MESSAGE_KEY:
            settled["upsert"] = MESSAGE_KEY
        return self.changed(**settled) if settled else self

    @property
    def may_upsert(self) -> bool:
        """Whether it is left to the records' message keys, if they have any, to make them upserts."""
        return self.debezium and self.upsert is None

    def rules(self, span: str, of_group: bool = False) -> dict[str, Rule | None]:
        """Those for "window" or for "all", by title. None is the automatic rule."""
        automatic: dict[str, Rule | None] = (
            {AUTO_RULE: None} if span == "window" and self.window and self.auto_alert else {}
        )
        usual = "window" if self.window else "all"
        own = [rule for rule in self.alerts if rule.watches(of_group)]
        return automatic | {rule.title: rule for rule in own if (rule.span or usual) == span}

    @property
    def grouped(self) -> bool:
        """Whether its updates may have groups."""
        return self.group_by is not None

    @property
    def has_increments(self) -> bool:
        """Whether an update may count for other than 1."""
        return bool(self.delta or self.scale_by or self.sign or self.is_table)

    @property
    def is_table(self) -> bool:
        """Whether its records change rows."""
        return bool(self.debezium or self.upsert)

    @property
    def main_measure(self) -> Measure:
        """Ready-made counts stand for their total."""
        return TOTAL if self.delta and not self.key else UPDATES

    @cached_property
    def counted_fields(self) -> list[CountedField]:
        of_rules = filter(None, (rule.counted_field for rule in self.alerts))
        return list(dict.fromkeys([*map(CountedField.of, self.fields), *of_rules]))

    @cached_property
    def windowing(self) -> Windowing | None:
        if not self.window:
            return None
        slide = self.slide or self.window
        return Windowing(self.window, slide, min(10_000, slide) if self.grace is None else self.grace)

    @cached_property
    def questions(self) -> Questions:
        settings = {field.name: getattr(self, field.name) for field in dataclasses.fields(Questions)}
        if self.signed:
            settings["entropies"] = ()
        if self.exact_keys is None:
            settings["exact_keys"] = 0 if self.method else USUAL_KEYS
        return Questions(**settings)

    @cached_property
    def time_paths(self) -> tuple[str, ...]:
        return (self.time,) if isinstance(self.time, str) else self.time or ()

    @cached_property
    def counted_paths(self) -> list[str]:
        """Those that are read of a record that meets the conditions."""
        paths = *self.key, self.delta, self.scale_by, self.sign.field if self.sign else None, *self.time_paths
        return list(dict.fromkeys(filter(None, paths)))

    @cached_property
    def deciding_paths(self) -> list[str]:
        """Those that stored totals depend on."""
        return list(
            dict.fromkeys([*self.counted_paths, *self.where, *filter(None, [self.group_by, self.upsert or None])])
        )

    @property
    def batch_paths(self) -> list[str]:
        """Those that decide whether a record is a batch. Any other could make one event count once for each item."""
        return list(filter(None, [*self.key, self.delta]))

    @property
    def field_paths(self) -> list[str]:
        return [field.path for field in self.counted_fields]

    @cached_property
    def paths(self) -> list[str]:
        return list(dict.fromkeys([*self.deciding_paths, *self.field_paths]))

    @property
    def numeric_paths(self) -> list[str]:
        compared = [path for path, each in self.where.items() if (each.above, each.below) != (None, None)]
        time = self.time if isinstance(self.time, str) else None
        return list(filter(None, (self.delta, self.scale_by, time, *compared)))

    @property
    def only_numeric_paths(self) -> set[str]:
        """Those that are never compared as text."""
        texts = {
            *self.key,
            *self.field_paths,
            self.group_by,
            self.upsert,
            self.sign and self.sign.field,
            *(p for p, each in self.where.items() if each.is_on_text),
        }
        return set(self.numeric_paths) - texts

    @staticmethod
    def is_outside_value(path: str) -> bool:
        return path in (MESSAGE_KEY, PARTITION, TOPIC) or path.startswith((f"{MESSAGE_KEY}.", HEADER))

    @property
    def timed(self) -> bool:
        """Whether any statistic depends on the records' times."""
        return bool(self.period or self.window)

    def identity(self) -> dict[str, Any]:
        """The settings that stored state depends on. Defaults are left out, so new settings can be added."""
        identity = self.model_dump(mode="json", include=DECODING, exclude_defaults=True)
        if not self.upsert:
            identity.pop("upsert", None)
        layout = self.questions.layout
        identity |= {"topic": sorted(self.topic), "seed": layout.seed}
        identity["sketches"] = [projection._asdict() for projection in layout.projections]
        if layout.buckets:
            identity["buckets"] = layout.buckets
        if layout.compounding:
            identity["compounding"] = [{"rate": rate, "period_ms": period} for rate, period in layout.compounding]
        if self.windowing:
            identity["window_ms"] = {"size": self.windowing.size, "slide": self.windowing.slide}
        return identity
