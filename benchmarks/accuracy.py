"""Error and coverage against exact answers: on a file if one is given, else on generated streams, with the figures."""

import argparse
import math
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from agents.cli.options import chosen_monitor
from agents.cli.parser import add_file_monitor
from agents.cli.reading import decode_files
from benchmarks import figures
from benchmarks.exact import Label
from benchmarks.tables import show
from benchmarks.trials import Outcome, measure, relative_estimates
from cc_core import stable
from cc_core.estimation.law import law
from cc_core.sketching.batch import Batch
from cc_core.summaries.key_sample import KeySample
from cc_core.summaries.questions import Questions
from schemas.errors import UserError

ALPHAS = [0.05, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 0.999, 0.9999]
ALPHAS += [1.0001, 1.001, 1.01, 1.05, 1.1, 1.25, 1.5, 1.75, 1.9, 2.0]


def name(label: Label) -> str:
    return label[0] if label[1] is None else f"{label[0]}({label[1]:g})"


def variance(trials: int, folder: Path, k: int = 256) -> None:
    measured, rows = {}, []
    for alpha in ALPHAS:
        ratios = relative_estimates(alpha, k, trials)
        measured[alpha] = v = k * ratios.var()
        gain, bias = stable.geometric_mean_variance(alpha) / v, (ratios.mean() - 1) / ratios.std()
        rows.append(
            [f"{alpha:g}", f"{v:.3g}", f"{v / law(alpha, 1).variance_limit:.2f}", f"{gain:,.1f}", f"{bias:+.2f}"]
        )
    show(["α", "V", "V ÷ limit", "geometric mean's V ÷ V", "bias ÷ standard error"], rows)
    figures.draw_variance(measured, k, folder / "variance.png")
    figures.draw_tail_constants(folder / "tail-constants.png")


def coverage(trials: int) -> None:
    streams = {
        "one key": np.array([1500]),
        "uniform": np.random.default_rng(0).integers(1, 101, 1000),
        "heavy tail": np.ceil(1e5 / np.arange(1, 1001) ** 1.1).astype(int),
    }
    columns: dict[str, dict[Label, Outcome]] = {}
    for k in (None, 16, 256):
        questions = Questions(
            alphas=(0.05, 0.5, 1.5, 2.0),
            rates=(-0.01, 0.0001),
            entropies=("shannon", "renyi"),
            distances=(1.0,),
            fits=("gamma", "pareto", "gamma_moment", "generalised_gamma"),
            k=k,
        )
        kind = f"k = {k}" if k else "buckets"
        columns |= {f"{stream}, {kind}": measure(questions, totals, trials) for stream, totals in streams.items()}
    rows = []
    for label in list(columns.values())[-1]:
        cells = [name(label)]
        for outcome in (column.get(label) for column in columns.values()):
            if outcome is None or outcome.withheld == 1:
                cells.append("-")
            else:
                withheld = f" ({outcome.withheld:.0%} withheld)" if outcome.withheld > 0.005 else ""
                cells.append(f"{outcome.coverage * 100:.1f}{withheld}")
        rows.append(cells)
    show(["coverage, %", *columns], rows)
    for title, column in columns.items():
        if not title.endswith("buckets"):
            scaled = int(title.split()[-1]) * (column["entropy", None].error * math.log(2)) ** 2
            print(f"entropy, {title}: k · MSE = {scaled:.2f} nats²")
    print()


def key_sample(trials: int) -> None:
    rows = []
    for count, seeds in [(20_000, trials), (1_000_000, max(trials // 20, 2))]:
        totals = np.ceil(np.random.default_rng(0).lognormal(3, 1.5, count)).astype(int)
        keys, kept = [b"%d" % key for key in range(count)], count // 100
        found: dict[int, list[tuple[float, float, bool, bool]]] = {count: [], kept: []}
        for seed in range(seeds):
            batch = Batch.of(keys, totals, seed)
            full = KeySample.of(batch)
            deleted = KeySample.of(Batch(batch.hashes[kept:], batch.digits[:, kept:].copy(), 0))
            for live, sample in [(count, full), (kept, full - deleted)]:
                sampled, logs = sample.keys(), np.log(totals[:live])
                distinct, norm = sampled.distinct(), sampled.log_norm()
                errors = sampled.mean_log().value - logs.mean(), distinct.value / live - 1
                found[live].append(
                    (*errors, norm.lower <= logs.sum() <= norm.upper, distinct.lower <= live <= distinct.upper)
                )
        for live, results in found.items():
            mean_log, keys_error = np.sqrt(np.mean(np.array(results)[:, :2] ** 2, axis=0))
            covered = [f"{share:.1%}" for share in np.mean(results, axis=0)[2:]]
            rows.append([f"{count:,}", f"{live:,}", f"{seeds:,}", f"{mean_log:.3f}", f"{keys_error:.1%}", *covered])
    show(["totals", "live", "seeds", "mean log, RMS", "live keys, RMS", "log_norm covers", "distinct covers"], rows)


def of_file(args: argparse.Namespace, trials: int) -> None:
    monitor = chosen_monitor(args)[1]
    totals = Batch.of([], [], 0)
    for decoded in decode_files([args.file], monitor, args):
        totals = Batch.summed([totals, decoded.batch])
    if not totals.digits.any() or monitor.period:
        raise UserError("give a file with a live key, and no --period: compounded totals are exact")
    rows = []
    for label, outcome in measure(
        replace(monitor.questions, exact_keys=monitor.exact_keys or 0), totals.digits, trials
    ).items():
        given = len(outcome.values) > 0
        error = f"{outcome.error / abs(outcome.truth or 1):.2%}" if given else "-"
        covers = f"{outcome.coverage:.1%}" if given else "-"
        rows.append([name(label), f"{outcome.truth:.6g}", error, covers, f"{outcome.withheld:.0%}"])
    show(["statistic", "exact", "RMS error", "covers", "withheld"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", metavar="FILE")
    parser.add_argument("--trials", type=int, help="seeds for each figure (default: 4,000, or 400 for a file)")
    parser.add_argument("--figures", type=Path, default=Path("docs/images"), metavar="FOLDER")
    add_file_monitor(parser)
    args = parser.parse_args()
    if args.file:
        try:
            of_file(args, args.trials or 400)
        except UserError as error:
            sys.exit(str(error))
    else:
        args.figures.mkdir(parents=True, exist_ok=True)
        variance(args.trials or 4000, args.figures)
        coverage(args.trials or 4000)
        key_sample(args.trials or 4000)


if __name__ == "__main__":
    main()
