"""What each setting and format costs a worker, beside only consuming and parsing the same topic."""

import argparse
import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks import workloads
from benchmarks.function import own_microseconds
from benchmarks.runs import FLOOR, filled, local_broker, medians, ours
from benchmarks.streams import small, zipf_keys
from benchmarks.tables import show
from benchmarks.workloads import ALL_SETTINGS, HEADLINE, Message
from tests.kafka import LocalKafka
from tests.registry import FakeRegistry

_PLAIN: dict[str, Any] = {"key": "client", "delta": "bytes", "window": "1m"}
_SETTINGS: dict[str, dict[str, Any]] = {
    "an ISO time": {"time": "time"},
    "a decimal increment": {"delta": "price"},
    "a key of two parts": {"key": ["tenant", "client"]},
    "one where": {"where": {"method": "GET"}},
}
_CHANGES = {"debezium": True, "upsert": False, "key": "customer", "delta": "balance", "window": "1m", "signed": True}

Case = tuple[int, Iterator[Message], dict[str, list[str]]]  # the first command is what the others are divided by


def _cases(keys: np.ndarray, registry: FakeRegistry) -> dict[str, Case]:
    each = {"a key and an increment": {}, **_SETTINGS, "all of those": ALL_SETTINGS}
    count, few, fewer = len(keys), keys[: len(keys) // 3], keys[: len(keys) // 10]
    cases: dict[str, Case] = {
        "json": (count, workloads.requests(keys), {"floor": FLOOR} | {n: ours(_PLAIN | s) for n, s in each.items()}),
        "bad": (count, workloads.with_bad_ones(keys), {"all of those, 1% bad": ours(ALL_SETTINGS)}),
        "groups": (
            count,
            workloads.requests(keys),
            {"no groups": ours(HEADLINE), "100 groups": ours(HEADLINE | {"group_by": "tenant"})},
        ),
        "error": (
            count,
            workloads.requests(np.arange(count)),
            {
                "distinct keys": ours(HEADLINE),
                "error = 0.01": ours(HEADLINE | {"error": 0.01}),
                "error = 0.01, F(0.5) alone": ours(HEADLINE | {"error": 0.01, "alphas": [0.5], "entropies": []}),
            },
        ),
        "debezium": (
            len(few),
            workloads.changes(few),
            {"floor": FLOOR, "Debezium": ours(_CHANGES | {"decimal_scale": 2})},
        ),
        "envelope": (len(fewer), workloads.changes(fewer, True), {"floor": FLOOR, "with its envelope": ours(_CHANGES)}),
        "function": (
            count,
            small(keys),
            {
                "small JSON": ours({"key": "key", "delta": "delta"}),
                "a function": ["env", "APP=benchmarks.function:app", *ours({})],
            },
        ),
    }
    login = {"url": registry.url, "basic.auth.user.info": "{username}:{password}".format_map(registry.settings)}
    told = [f"CCOUNT_REGISTRY_{name.upper()}={value}" for name, value in registry.settings.items()]
    for kind in ("avro", "protobuf"):
        commands = {
            "floor": ["env", f"KIND={kind}", f"REGISTRY={json.dumps(login)}", *FLOOR],
            kind: ["env", *told, *ours(HEADLINE | {"format": "registry"})],
        }
        cases[kind] = len(few), workloads.framed(few, kind, registry.client()), commands
    return cases


def _batches(keys: np.ndarray, broker: LocalKafka, rounds: int) -> list[list[str]]:
    sizes = {"one event a record": 1, "5 a record, for each": 5, "100 a record, for each": 100}
    runs = {}
    for name, size in sizes.items():
        messages = workloads.in_batches(workloads.requests(keys), size) if size > 1 else workloads.requests(keys)
        runs[name] = ours(HEADLINE), filled(broker, messages), math.ceil(len(keys) / size)
    costs = {name: run.microseconds / sizes[name] for name, run in medians(runs, broker, rounds).items()}
    return [["batches", name, f"{cpu:.3g}", f"{cpu / costs['one event a record']:.2f}"] for name, cpu in costs.items()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    cases = "json bad groups error debezium envelope function avro protobuf batches"
    parser.add_argument("cases", nargs="*", help=cases)
    parser.add_argument("--messages", type=int, default=3_000_000, help="fewer of the slower formats are read")
    parser.add_argument("--rounds", type=int, default=3, help="the median is shown (default: 3)")
    args, rows = parser.parse_args(), []
    keys = zipf_keys(args.messages)
    with local_broker() as broker, FakeRegistry() as registry:
        for title, (count, messages, commands) in _cases(keys, registry).items():
            if title in (args.cases or [title]):
                topic = filled(broker, messages)
                runs = {name: (command, topic, count) for name, command in commands.items()}
                if title == "bad":
                    runs = {
                        "all of those": (ours(ALL_SETTINGS), filled(broker, workloads.requests(keys)), count)
                    } | runs
                found = medians(runs, broker, args.rounds)
                first = next(iter(found.values())).microseconds
                rows += [[title, name, f"{cpu:.3g}", f"{cpu / first:.2f}"] for name, (cpu, *_) in found.items()]
        if "batches" in (args.cases or ["batches"]):
            rows += _batches(keys, broker, args.rounds)
    show(["topic", "reader", "CPU µs a message", "÷ its first"], rows)
    print(f"The function itself takes {own_microseconds():.2f} µs a message.")


if __name__ == "__main__":
    main()
