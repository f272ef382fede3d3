import os
import re
import shutil
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from agents.demo.embedded import free_port

ROOT = Path(__file__).parents[1]
HUNG = 900  # seconds. It installs, and both workers compile the kernel, beside other tests


@pytest.mark.timeout(HUNG + 120)
def test_the_tutorial_leads_from_an_install_to_a_page_for_each_incident(kafka, tmp_path):
    addresses, *steps = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.S)
    addresses = addresses.replace("127.0.0.1:9092", kafka.bootstrap)
    addresses = re.sub(r"\b(5001|6066|6067)\b", lambda _: str(free_port()), addresses)
    clone = shutil.copytree(ROOT, tmp_path / "clone", ignore=shutil.ignore_patterns(".*", "__pycache__", "build"))
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    environment |= {"TMPDIR": str(tmp_path), "PIP_CONSTRAINT": str(ROOT / "constraints.txt"), "COLUMNS": "120"}
    environment |= {"CCOUNT_KAFKA_APP_ID": kafka.app}
    command, output = ["bash", "-ec", addresses + "".join(steps)], tmp_path / "output"
    with output.open("w") as file:
        shell = subprocess.Popen(command, cwd=clone, env=environment, stdout=file, stderr=file, start_new_session=True)
    try:
        assert shell.wait(HUNG) == 0
    finally:
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
        print(output.read_text(), *(log.read_text() for log in tmp_path.glob("tmp.*/*.log") if log.stem != "access"))
    (work,) = tmp_path.glob("tmp.*")
    page, errors = re.findall(r"(?m)^firing .*", (work / "pages.txt").read_text())
    assert 'group "shop.example"' in page and 'The ip "203.0.113.9"' in page
    assert errors.startswith("firing clients: status 503 is ")
    assert 'clients, group "shop.example", all time: ok' in output.read_text()
    assert all("working on" in (work / f"{name}.log").read_text() for name in ("first", "second"))
