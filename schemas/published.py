"""The JSON Schemas of the configuration and of every message. `python -m schemas.published` writes them."""

import json
from pathlib import Path
from typing import Any

import msgspec

from schemas.config.worker import Config
from schemas.messages import Alert, Comparison, Rejection, Report

FOLDER = Path(__file__).with_name("json")


def json_schemas() -> dict[str, dict[str, Any]]:
    """By file name."""
    found = {"config": Config.model_json_schema()}
    found |= {kind.__name__.lower(): msgspec.json.schema(kind) for kind in (Report, Alert, Rejection, Comparison)}
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return {f"{name}.schema.json": dialect | schema for name, schema in found.items()}


if __name__ == "__main__":
    for file, content in json_schemas().items():
        (FOLDER / file).write_text(json.dumps(content, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
