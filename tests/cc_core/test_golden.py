import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from cc_core import Sketch
from cc_core.summaries.summary import Summary
from tests import golden

STORED = Path(golden.__file__).with_name("stored")
DIGESTS = json.loads((STORED / "sketch-v1-digests.json").read_text())
IN_BUCKETS = (STORED / "summary-v3.bin").read_bytes()


def test_bytes_never_change():
    assert golden.digests() == DIGESTS
    assert Sketch.from_bytes((STORED / "sketch-v1.bin").read_bytes()) == golden.sketch(0.95, 1)


def test_the_bytes_of_buckets_never_change():
    assert golden.in_buckets().to_bytes() == IN_BUCKETS
    stored = Summary.from_bytes(IN_BUCKETS)
    assert (stored + stored - golden.in_buckets()).buckets.stored == golden.in_buckets().buckets.stored


def test_a_generic_cpu_without_numpys_simd_gives_the_same_bytes(tmp_path):
    simd = np.show_config("dicts")["SIMD Extensions"].get("found", [])
    environment = os.environ | {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CACHE_DIR": str(tmp_path),
        "NPY_DISABLE_CPU_FEATURES": " ".join(simd),
    }
    output = subprocess.check_output([sys.executable, "-m", "tests.golden"], env=environment, cwd=STORED.parents[1])
    assert json.loads(output) == [DIGESTS, IN_BUCKETS.hex()]
    assert list(tmp_path.rglob("kernel.project_runs*.nbc")), "the kernel is cached"
