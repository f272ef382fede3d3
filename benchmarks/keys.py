"""Heavy keys and F(2) from the cells, beside Apache DataSketches' frequent items: on a file, or on generated totals."""

import argparse
import sys

import numpy as np
from datasketches import frequent_items_error_type, frequent_strings_sketch

from agents.cli.options import chosen_monitor
from agents.cli.parser import add_file_monitor
from agents.cli.reading import decode_files
from benchmarks.streams import zipf_keys
from benchmarks.tables import show
from cc_core.keys import totals
from cc_core.keys.cells import Cells
from cc_core.keys.table import Table
from cc_core.sketching.amounts import to_digits, to_floats
from cc_core.sketching.batch import Batch, hash_keys
from cc_core.sketching.names import as_names
from schemas.errors import UserError

HEADERS = ["stream", "keys", "of 1% or more", "named", "RMS error", "bounds hold", "bytes", "F(2): RMS error", "covers"]
HEADERS += ["DataSketches: named", "RMS error", "bytes"]

_PARTITIONS, _CHECKPOINTS = 4, 5
_PEER_SIZE = 12  # 2¹² slots take about as many bytes as the cells


def ours(names: list[str], keys: np.ndarray, amounts: np.ndarray, seed: int) -> Cells:
    """Updates go to partitions in turn, whatever their keys. Each partition is flushed several times."""
    hashes, labels, shards = hash_keys(names, seed), as_names(names), []
    for partition in range(_PARTITIONS):
        shard = Cells.of(Table.empty())
        for rows in np.array_split(np.arange(partition, len(keys), _PARTITIONS), _CHECKPOINTS):
            chosen = keys[rows]
            batch = Batch(hashes[chosen], to_digits(amounts[rows]), len(rows), None, labels[chosen])
            shard = Cells.net([shard, Cells.of(Table.of(Batch.summed([batch])))])
        shards.append(shard)
    return Cells.net(shards)


def _peer(names: list[str], keys: np.ndarray, amounts: np.ndarray) -> tuple[dict[str, int], int]:
    merged = frequent_strings_sketch(_PEER_SIZE)
    for partition in range(_PARTITIONS):
        sketch = frequent_strings_sketch(_PEER_SIZE)
        for key, amount in zip(
            keys[partition::_PARTITIONS].tolist(), amounts[partition::_PARTITIONS].tolist(), strict=True
        ):
            sketch.update(names[key], amount)
        merged.merge(sketch)
    items = merged.get_frequent_items(frequent_items_error_type.NO_FALSE_NEGATIVES)
    return {name: estimate for name, estimate, _, _ in items}, len(merged.serialize())


def measure(title: str, keys: np.ndarray, amounts: np.ndarray, seeds: int) -> list[str]:
    """Errors are of the keys of 1% or more, as a share of the total. Bounds are those of the ten heaviest listed."""
    distinct, keys = np.unique(keys, return_inverse=True)
    names, exact = [f"key-{at}" for at in range(len(distinct))], np.bincount(keys, amounts)
    truths, total, squares = dict(zip(names, exact, strict=True)), exact.sum(), np.square(exact).sum()
    heavy = [name for name, truth in truths.items() if truth >= total / 100]
    errors, held, second = [], [], []
    for seed in range(seeds):
        cells = ours(names, keys, amounts, seed)
        listed = {str(each.name): each.total for each in cells.top(100, 0.95)}
        errors += [listed[name].value - truths[name] for name in heavy if name in listed]
        held += [found.lower <= truths[name] <= found.upper for name, found in list(listed.items())[:10]]
        found = cells.sum_of_squares(0.95)
        second.append((found.value / squares - 1, found.lower <= squares <= found.upper))
    theirs, size = _peer(names, keys, amounts)
    peer_errors = [theirs[name] - truths[name] for name in heavy if name in theirs]

    def named_and_error(found: list[float], runs: int) -> list[str]:
        if not found:
            return ["0%" if heavy else "-", "-"]
        return [f"{len(found) / len(heavy) / runs:.0%}", f"{np.sqrt(np.mean(np.square(found))) / total:.4%}"]

    relative, covered = np.array(second).T
    return [
        *(title, f"{len(names):,}", str(len(heavy)), *named_and_error(errors, seeds)),
        *(f"{np.mean(held):.1%}" if held else "-", f"{len(totals.write(cells)):,}"),
        *(
            f"{np.sqrt(np.mean(relative**2)):.2%}",
            f"{covered.mean():.1%}",
            *named_and_error(peer_errors, 1),
            f"{size:,}",
        ),
    ]


def _of_file(args: argparse.Namespace) -> list[str]:
    batches = [decoded.batch for decoded in decode_files([args.file], chosen_monitor(args)[1], args)]
    amounts = np.concatenate([to_floats(batch.digits) for batch in batches])
    if (amounts < 0).any() or (amounts % 1).any():
        raise UserError("DataSketches takes only whole increments that are not negative")
    keys = np.concatenate([batch.hashes for batch in batches])
    return measure(args.file, keys, amounts.astype(np.int64), args.seeds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", metavar="FILE")
    parser.add_argument("--seeds", type=int, default=200)
    add_file_monitor(parser)
    args = parser.parse_args()
    flat = np.random.default_rng(0).integers(0, 200_000, 1_000_000)
    streams = {
        "Zipf(1.1)": zipf_keys(len(flat)),
        "flat": flat,
        "flat, and five keys of 1%": np.where(np.arange(len(flat)) % 99 < 5, -1 - np.arange(len(flat)) % 99, flat),
    }
    try:
        generated = (measure(title, keys, np.ones(len(keys), int), args.seeds) for title, keys in streams.items())
        show(HEADERS, [_of_file(args)] if args.file else list(generated))
    except UserError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
