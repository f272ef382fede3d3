"""A fixed stream and the bytes that it must always give. Never regenerate a released file."""

import hashlib
import json
from decimal import Decimal

from cc_core import Sketch
from cc_core.sketching.batch import Batch
from cc_core.summaries.summary import Layout, Projection

KEYS = ["10.0.0.7", b"\xff\x00", 42, "é", *range(1000, 3000)]
INCREMENTS = [1500, Decimal("0.000000001"), 2**63 - 1, 0.1, *range(1, 2001)]
ALPHAS = [0.01, 0.1, 0.3333333333333333, 0.5, 0.95, 0.9999, 1, 1.0001, 1.5, 2]


def sketch(alpha, beta, k=33):
    result = Sketch(alpha, k=k, seed=5, beta=beta)
    result.update_many(KEYS, INCREMENTS)
    return result


def digests():
    return {f"{a} {b}": hashlib.sha256(sketch(a, b).to_bytes()).hexdigest()[:32] for a in ALPHAS for b in (0, 1)}


def in_buckets():
    """Every law at once."""
    layout = Layout(5, tuple(Projection(alpha, beta, 16) for alpha in ALPHAS for beta in (0, 1)), buckets=3)
    return layout.summarise([Batch.of(KEYS, INCREMENTS, 5)]).projected()


if __name__ == "__main__":
    print(json.dumps([digests(), in_buckets().to_bytes().hex()]))
