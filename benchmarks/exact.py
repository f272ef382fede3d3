"""Exact answers, from a counter for every key."""

from contextlib import suppress

import numpy as np

from cc_core import fit
from cc_core.summaries.questions import FIT_ALPHA, Questions

Label = tuple[str, float | None]  # a statistic's name, and its α or rate


def exact_answers(questions: Questions, totals: np.ndarray) -> dict[Label, float]:
    """Distances are those from an empty stream."""
    live = np.abs(totals[totals != 0]).astype(float)
    shares, logs = live / live.sum(), np.log(live)
    exact: dict[Label, float] = {("entropy", None): -shares @ np.log2(shares)}
    exact["distinct", None] = exact["differing_keys", None] = len(live)
    exact["log_norm", None] = exact["log_distance", None] = logs.sum()
    for alpha in {*questions.alphas, *questions.distances}:
        exact["moment", alpha] = exact["distance", alpha] = (live**alpha).sum()
        if alpha != 1:
            exact["renyi_entropy", alpha] = np.log2((shares**alpha).sum()) / (1 - alpha)
            exact["tsallis_entropy", alpha] = ((shares**alpha).sum() - 1) / (1 - alpha)
    for rate in questions.rates:
        exact["rate_total", rate] = (live ** (1 + rate)).sum()
    mean, root, square = live.mean(), (live**FIT_ALPHA).mean(), (live**2).mean()
    for family, parameters in {
        "pareto": lambda: (fit.pareto_by_likelihood(logs.mean()),),
        "gamma": lambda: fit.gamma_by_likelihood(mean, logs.mean()),
        "gamma_moment": lambda: fit.gamma_by_moment(FIT_ALPHA, root, mean),
        "generalised_gamma": lambda: fit.generalised_gamma_by_moment(FIT_ALPHA, root, mean, square),
    }.items():
        with suppress(fit.NoFitError):
            names = [(f"{family}_{name}", None) for name in ("shape", "scale", "eta")]
            exact.update(zip(names, parameters(), strict=False))
    return exact
