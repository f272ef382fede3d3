"""Settings from the configuration, with a command's flags laid over them."""

import os
import re
from argparse import Namespace
from typing import Any

from agents.cli.reading import note
from schemas.config.connections import Registry
from schemas.config.fields import CountedField
from schemas.config.loading import read_settings, validate
from schemas.config.monitor import Monitor
from schemas.config.worker import Kafka
from schemas.errors import UserError, excerpt

_TESTS = {"=": "is", "==": "is", "!=": "not", "~": "like", "!~": "not_like"}


def _section(args: Namespace, name: str) -> dict[str, Any]:
    section = read_settings(args.config, os.environ).get(name, {})
    if not isinstance(section, dict):
        raise UserError(f"{name}: must be a table")
    return section


def _conditions(tests: list[str]) -> dict[str, dict[str, Any]]:
    """Several values for one path are alternatives."""
    where: dict[str, dict[str, Any]] = {}
    for test in tests:
        match = re.fullmatch(r"\s*([^!=<>~]+?)\s*(![=~]|==?|[<>~])(?![=<>])\s*(.*?)\s*", test)
        if not match:
            raise UserError(f"--where {excerpt(test)}: write PATH=VALUE, PATH!=VALUE, PATH~PATTERN, PATH>N or PATH<N")
        path, operator, value = match.groups()
        if operator in "<>":
            where.setdefault(path, {})["above" if operator == ">" else "below"] = value
        else:
            where.setdefault(path, {}).setdefault(_TESTS[operator], []).append(value)
    return where


def monitor_settings(args: Namespace) -> tuple[str | None, dict[str, Any]]:
    """The chosen monitor's name, if one is configured, and its settings, not yet validated."""
    monitors = _section(args, "monitors") if args.config or args.monitor else {}
    name = args.monitor or (next(iter(monitors)) if len(monitors) == 1 else None)
    if monitors and name not in monitors:
        raise UserError(f"choose a monitor with --monitor: the configuration has {', '.join(monitors)}")
    settings = monitors.get(name or "", {})
    if not isinstance(settings, dict):
        raise UserError(f"monitors.{name}: must be a table")
    flags = {field: value for field in Monitor.model_fields if (value := getattr(args, field, None)) is not None}
    if flags.keys() & {"k", "error"}:  # either flag replaces either setting
        settings = {field: value for field, value in settings.items() if field not in ("k", "error")}
    if flags.keys() & {"k", "method"}:  # and these ask for the paper's sketch
        settings = {field: value for field, value in settings.items() if field != "buckets"}
    if "where" in flags:
        flags["where"] = _conditions(flags["where"])
    sign = {"field": "sign", "plus": "plus", "minus": "minus"}
    if sign := {part: value for part, flag in sign.items() if (value := getattr(args, flag, None))}:
        flags["sign"] = sign
    if flags.get("entropies") == ["none"]:
        flags["entropies"] = []
    return name, settings | flags


def chosen_monitor(args: Namespace, **defaults: Any) -> tuple[str, Monitor]:
    name, settings = monitor_settings(args)
    settings = defaults | settings
    if "key" not in settings and not args.config and settings.keys() >= {"delta", "window"}:
        note(f"with no --key, the rows are taken as ready-made counts, and only {excerpt(settings['delta'])} is judged")
        settings["key"] = []
    if "key" not in settings:
        raise UserError("say which column or JSON path holds the key, with --key or with -c FILE")
    monitor = validate(Monitor, settings, f"monitors.{name}" if args.config else "")
    if getattr(args, "files", True):  # `plan` reads nothing
        return name or "file", for_a_file(monitor)
    if not monitor.topic:
        raise UserError("give a file, or a topic with -c FILE or with --brokers and --topic")
    if monitor.format == "registry" and not chosen_registry(args):
        raise UserError("the format registry needs registry.url")
    return name or "topic", monitor


def for_a_file(monitor: Monitor) -> Monitor:
    """Without the fields that only a topic has, and the rules on them."""
    lacking = [each for each in monitor.fields if monitor.is_outside_value(CountedField.of(each).path)]
    if not lacking:
        return monitor
    note(f"a file has no {' and no '.join(lacking)}, so it is read without")
    fields = tuple(each for each in monitor.fields if each not in lacking)
    return monitor.changed(fields=fields, alerts=tuple(each for each in monitor.alerts if each.field not in lacking))


def chosen_kafka(args: Namespace) -> Kafka:
    flags = {name: value for name in Kafka.model_fields if (value := getattr(args, name, None))}
    settings = _section(args, "kafka") | flags
    if "brokers" not in settings:
        raise UserError("say where Kafka is, with --brokers HOST:PORT or with -c FILE")
    return validate(Kafka, settings, "kafka")


def chosen_registry(args: Namespace) -> Registry | None:
    settings = _section(args, "registry") | ({"url": url} if (url := getattr(args, "registry", None)) else {})
    return validate(Registry, settings, "registry") if settings else None
