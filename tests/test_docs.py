import doctest
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from agents.web.metrics import METRICS
from schemas.config.connections import Registry
from schemas.config.monitor import Monitor
from schemas.config.worker import Config, Kafka, Web

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(language):
    return [block for page in PAGES for block in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)]


@pytest.mark.parametrize("block", blocks("toml"), ids=lambda block: re.search(r"monitors\.(\w+)", block)[1])
def test_configurations_are_valid(block):
    assert Config.model_validate({"kafka": {"brokers": "b"}} | tomllib.loads(block)).monitors


@pytest.mark.parametrize("block", blocks("console"), ids=lambda block: block[2:20])
def test_commands_print_what_is_shown(block):
    command = "\n".join(line[2:] for line in block.splitlines() if line[:2] in ("$ ", "> "))
    shown = [line.split() for line in block.splitlines() if line[:2] not in ("$ ", "> ")]
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "PYTHONUTF8": "1"}
    output = subprocess.check_output(command, shell=True, env=environment, encoding="utf-8")
    assert [line.split() for line in output.splitlines()] == shown


@pytest.mark.parametrize("page", ["library.md", "apps.md"])
def test_the_python_examples_run(page):
    failed, attempted = doctest.testfile(str(ROOT / "docs" / page), module_relative=False)
    assert attempted and not failed


def test_every_setting_and_metric_is_described():
    settings = {name for model in (Kafka, Registry, Web, Monitor) for name in model.model_fields}
    assert settings - set(re.findall(r"`(\w+)`", (ROOT / "docs/configuration.md").read_text())) == set()
    assert set(re.findall(r"`(cc_\w+)`", (ROOT / "docs/outputs.md").read_text())) == set(METRICS)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)#?([\w-]*)\)", page.read_text()):
        target = page.parent / (path or page.name)
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
