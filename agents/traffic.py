"""The demo's generated stream, with the exact answers that a counter for every key gives."""

import numpy as np

from schemas.messages import encode

CLIENTS = 50_000


def exact_statistics(totals: np.ndarray, alphas: tuple[float, ...], rates: tuple[float, ...]) -> dict[str, float]:
    """By the statistic's label."""
    live = totals[totals > 0].astype(float)
    exact = {"total": int(live.sum()), "distinct": len(live), "log_norm": float(np.log(live).sum())}
    exact |= {f"moment({alpha:g})": float((live**alpha).sum()) for alpha in alphas}
    return exact | {f"rate_total({rate:g})": float((live ** (1 + rate)).sum()) for rate in rates}


class Traffic:
    """Requests from clients of Zipf-like popularity. One in ten is taken back, as a deletion."""

    def __init__(self) -> None:
        self.totals = np.zeros(CLIENTS, np.int64)
        self.updates = 0
        self._random = np.random.default_rng(0)
        weights = np.arange(1, CLIENTS + 1) ** -0.9
        self._popularity = weights / weights.sum()

    def burst(self, requests: int) -> list[bytes]:
        clients = self._random.choice(CLIENTS, requests, p=self._popularity)
        sizes = self._random.integers(200, 1500, requests)
        taken_back = slice(requests // 10)
        clients, sizes = np.append(clients, clients[taken_back]), np.append(sizes, -sizes[taken_back])
        np.add.at(self.totals, clients, sizes)
        self.updates += len(clients)
        return [
            encode({"client": {"ip": f"10.0.{client >> 8}.{client & 255}"}, "bytes": size})
            for client, size in zip(clients.tolist(), sizes.tolist(), strict=True)
        ]
