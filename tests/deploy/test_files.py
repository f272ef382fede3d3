import json
import subprocess
import sys
import tomllib
from pathlib import Path

import kubernetes_validate
import pytest
import yaml

from deploy import dashboards
from schemas.config.worker import Config

DEPLOY = Path(dashboards.__file__).parent


@pytest.mark.parametrize(
    "command",
    [
        "promtool check config prometheus.yml",
        "promtool test rules rules.test.yml",
        "amtool check-config alertmanager.yml",
    ],
)
def test_prometheus_accepts_its_files(program, command):
    name, *arguments = command.split()
    assert subprocess.run([program(name), *arguments], cwd=DEPLOY / "prometheus").returncode == 0


def test_dashboards_are_current_and_every_panel_explains_itself():
    for name, dashboard in dashboards.dashboards().items():
        assert json.loads((dashboards.FOLDER / name).read_bytes()) == dashboard, "run python -m deploy.dashboards"
        assert [each["name"] for each in dashboard["templating"]["list"]][:3] == ["datasource", "job", "monitor"]
        assert all(
            p["title"] and p["description"] and p["fieldConfig"]["defaults"]["unit"] for p in dashboard["panels"]
        )


def test_compose_follows_its_schema_mounts_what_exists_and_stays_on_loopback():
    check = [
        sys.executable,
        "-m",
        "check_jsonschema",
        "--builtin-schema",
        "vendor.compose-spec",
        DEPLOY / "compose.yml",
    ]
    assert subprocess.run(check).returncode == 0
    for service in yaml.safe_load((DEPLOY / "compose.yml").read_text())["services"].values():
        assert all((DEPLOY / volume.split(":")[0]).exists() for volume in service.get("volumes", []))
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
    assert Config.model_validate(tomllib.loads((DEPLOY / "ccount.toml").read_text())).monitors


def test_kubernetes_manifests_follow_the_api():
    documents = list(yaml.safe_load_all((DEPLOY / "kubernetes.yml").read_text()))
    for document in documents:
        kubernetes_validate.validate(document, "1.33", strict=True)
    (policy,) = [each["spec"] for each in documents if each["kind"] == "NetworkPolicy"]
    assert policy["podSelector"] == documents[1]["spec"]["selector"]
    assert all(peer["podSelector"]["matchLabels"] for rule in policy["ingress"] for peer in rule["from"])
    assert Config.model_validate(tomllib.loads(documents[0]["data"]["ccount.toml"])).monitors
