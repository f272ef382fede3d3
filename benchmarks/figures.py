"""The paper's variance and tail-constant figures, with the default estimator and the limit added."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from cc_core import bounds, stable
from cc_core.estimation.law import law

_BELOW = np.unique([*(1 - np.geomspace(1e-4, 0.1, 25)), *np.linspace(0.01, 0.88, 30)])
_ALL = np.array([*_BELOW, np.nan, *(2 - _BELOW[::-1]), 2])


def draw_variance(measured: dict[float, float], k: int, path: Path) -> None:
    figure = Figure(figsize=(10, 4), layout="constrained")
    curves = [
        ("symmetric geometric mean", _ALL, lambda a: stable.geometric_mean_variance(a, beta=0), ":", "grey"),
        ("geometric mean", _ALL, stable.geometric_mean_variance, "-", "C0"),
        ("harmonic mean", _BELOW, stable.harmonic_mean_variance, "-", "C1"),
        ("Cramér–Rao limit", _ALL, lambda a: law(a, 1).variance_limit, "--", "black"),
    ]
    whole, near = figure.subplots(1, 2)
    for label, alphas, function, style, colour in curves:
        values = np.array([np.nan if np.isnan(alpha) else function(float(alpha)) for alpha in alphas])
        whole.plot(alphas, values, style, color=colour, label=label)
        near.loglog(np.abs(1 - alphas), values, style, color=colour)
    alphas, values = np.array(list(measured)), np.array(list(measured.values()))
    whole.plot(alphas, values, "o", color="C3", markersize=4, label=f"ccount, measured at k = {k}")
    near.loglog(np.abs(1 - alphas), values, "o", color="C3", markersize=4)
    whole.set(xlabel="α", ylabel="V = k Var(F̂) / F²", xlim=(0, 2.02), ylim=(0, 5.2), title="Variance")
    near.set(xlabel="|1 − α|, on both sides of 1", title="Near α = 1")
    whole.legend(frameon=False)
    figure.savefig(path, dpi=110)


def draw_tail_constants(path: Path) -> None:
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    epsilons = np.linspace(0.005, 0.95, 50)
    for side, row in enumerate(figure.subplots(2, 3, sharex=True)):
        groups = [("geometric_mean", (0.1, 0.5, 0.9, 0.99)), ("geometric_mean", (2.0, 1.5, 1.1, 1.01))]
        for axes, (method, alphas) in zip(row, [*groups, ("harmonic_mean", groups[0][1])], strict=True):
            for number, alpha in enumerate(alphas):
                constants = [bounds.tail_constants(alpha, epsilon, method)[side] for epsilon in epsilons]
                axes.plot(epsilons, constants, color=f"C{number}", label=f"α = {alpha:g}")
                axes.axhline(2 * law(alpha, 1).variance_limit, color=f"C{number}", linestyle="--", linewidth=0.8)
            if method == "geometric_mean":
                approximate = [bounds.tail_constants_near_one(alphas[-1], epsilon)[side] for epsilon in epsilons[6:]]
                axes.plot(epsilons[6:], approximate, ":", color="black", label="Lemma 5")
            title = f"{method.replace('_', ' ')}, {('right', 'left')[side]} tail"
            axes.set(title=title, yscale="log", ylim=(3e-4, 30), xlabel="ε" * side, ylabel="G")
            if side == 0:
                axes.legend(frameon=False, loc="lower right", fontsize=8, borderaxespad=1.8)
    figure.suptitle("Tail constants. Dashed: 2V at the Cramér–Rao limit, which is ccount's G for small ε", fontsize=11)
    figure.savefig(path, dpi=110)
