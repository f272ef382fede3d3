import subprocess
import sys

SOURCES = {
    "__init__": "",
    "constants": "STEP = 1\n",
    "helpers": """
from cc_core.compiled import helper
from trial.constants import STEP

@helper
def step():
    return STEP
""",
    "main": """
from cc_core.compiled import compiled
from trial.helpers import step

@compiled
def twice():
    return 2 * step()
""",
}


def test_compiled_code_is_cached_until_a_constant_or_a_helper_in_another_file_changes(tmp_path):
    (package := tmp_path / "trial").mkdir()
    for name, source in SOURCES.items():
        (package / f"{name}.py").write_text(source)

    def run():
        code = "from trial.main import twice; print(twice(), len(twice._made.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path, text=True).split()

    assert [run(), run()] == [["2", "0"], ["2", "1"]]
    (package / "constants.py").write_text("STEP = 5\n")
    assert run() == ["10", "0"]
    (package / "helpers.py").write_text(SOURCES["helpers"].replace("return STEP", "return -STEP"))
    assert run() == ["-10", "0"]
