"""Reads settings from a TOML file and from CCOUNT_… environment variables, which win."""

import difflib
import json
import re
import tomllib
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from schemas.config.connections import Registry
from schemas.config.function import FunctionMonitor
from schemas.config.monitor import Monitor
from schemas.config.rules import Rule
from schemas.config.selection import Sign
from schemas.config.worker import Config, Kafka, Web
from schemas.errors import UserError

Model = TypeVar("Model", bound=BaseModel)
Declared = Mapping[str, Mapping[str, Any]]  # the settings of an app's own monitors, by name

# Kubernetes sets such variables for every service whose name starts with "ccount-".
_SERVICE_LINK = re.compile(r"[^=]*_(SERVICE_(HOST|PORT[^=]*)=|PORT_\d+_(TCP|UDP)|PORT=(tcp|udp)://)")
_SECTIONS: dict[str, type[BaseModel]] = {"kafka": Kafka, "registry": Registry, "web": Web}
_MODELS: list[type[BaseModel]] = [Config, *_SECTIONS.values(), Monitor, Rule, Sign]
_KNOWN_NAMES = [field.alias or name for model in _MODELS for name, field in model.model_fields.items()]


def read_settings(path: str | None, environment: Mapping[str, str], declared: Declared | None = None) -> dict[str, Any]:
    """The settings as given, not yet validated."""
    settings: dict[str, Any] = {}
    if path is not None:
        try:
            with open(path, "rb") as file:
                data = file.read()
            settings = tomllib.loads(data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
        except OSError as error:
            raise UserError(f"cannot read {path}: {error.strerror}") from None
        except UnicodeError:
            raise UserError(f"{path} is not UTF-8 text: save it as UTF-8") from None
        except tomllib.TOMLDecodeError as error:
            raise UserError(f"{path} is not valid TOML: {error}") from None
    for name, monitor in (declared or {}).items():
        if name in _table(settings, "monitors"):
            raise UserError(f"there are two monitors called {name}, one in {path} and one in the app: rename one")
        settings["monitors"][name] = dict(monitor)
    for variable, text in sorted(environment.items()):
        match = re.fullmatch(r"CCOUNT_+(KAFKA|REGISTRY|WEB|MONITORS)_+(.+)", variable)
        if match and not _SERVICE_LINK.match(f"{variable}={text}"):
            _override(settings, variable, match[1].lower(), match[2].lower(), text)
    return settings


def _override(settings: dict[str, Any], variable: str, section: str, name: str, text: str) -> None:
    table = _table(settings, section)
    if section == "monitors":
        fields = [field for field in Monitor.model_fields if name.endswith(f"_{field}")]
        if not fields:
            raise UserError(f"{variable}: expected CCOUNT_MONITORS_<monitor>_<setting>, with a known setting")
        field = max(fields, key=len)
        monitor = name.removesuffix(field).rstrip("_")
        monitor = next((known for known in table if known.lower().replace("-", "_") == monitor), monitor)
        table, name = _table(table, monitor), field
    elif name not in _SECTIONS[section].model_fields:
        raise UserError(f"{variable}: {section}.{name} is not a setting{_suggestion(name)}")
    table[name] = text
    if re.match(r'\s*[\[{]\s*["\d\]}{-]', text) and "password" not in name:
        try:
            table[name] = json.loads(text)
        except ValueError:
            raise UserError(f"{variable}: write a list or a table as JSON, such as [0.5, 2.0]") from None


def _table(parent: dict[str, Any], name: str) -> dict[str, Any]:
    table = parent.setdefault(name, {})
    if not isinstance(table, dict):
        raise UserError(f"{name}: must be a table")
    return table


def _suggestion(name: str) -> str:
    others = [known for known in _KNOWN_NAMES if known != name]
    if close := difflib.get_close_matches(name, others, n=1, cutoff=0.85 if name in _KNOWN_NAMES else 0.6):
        return f"; did you mean {close[0]}?"
    return ", though it is one in another table" if name in _KNOWN_NAMES else ""


def validate(model: type[Model], settings: Any, where: str = "") -> Model:
    """Build a section, or raise a UserError that names every bad setting and repeats no value."""
    try:
        return model.model_validate(settings)
    except ValidationError as failure:
        problems = []
        for error in failure.errors():
            name = where + "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in error["loc"] if p != "[key]")
            if error["type"] == "extra_forbidden":
                message = f"is not a setting{_suggestion(str(error['loc'][-1]))}"
            elif error["type"] == "missing":
                message = "is required"
            elif error["type"] == "too_short" and len(failure.errors()) > 1:
                continue  # its items were refused, and are reported
            else:
                message = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
            problems.append(f"{name.lstrip('.')}: {message}" if name else message)
        raise UserError("; ".join(problems)) from None


def load_monitor(name: str, settings: Any, declared: Declared) -> Monitor:
    return validate(FunctionMonitor if name in declared else Monitor, settings, f"monitors.{name}")


def load_config(path: str | None, environment: Mapping[str, str], declared: Declared | None = None) -> Config:
    settings = read_settings(path, environment, declared)
    for name in declared or {}:
        settings["monitors"][name] = load_monitor(name, settings["monitors"][name], declared or {})
    return validate(Config, {"kafka": {}} | settings)
