"""The demo's generated stream, and the exact answers that a counter for every key gives."""

import numpy as np

from schemas.messages import encode, label

CLIENTS = 50_000
SITES = {"www": 0.5, "api": 0.3, "cdn": 0.1, "shop": 0.1}  # with their shares. The last is flooded


def exact_statistics(totals: np.ndarray, alphas: tuple[float, ...], rates: tuple[float, ...]) -> dict[str, float]:
    """By the statistic's label."""
    live = totals[totals > 0].astype(float)
    shares = live / live.sum()
    exact = {"total": int(live.sum()), "distinct": len(live), "log_norm": float(np.log(live).sum())}
    exact |= {"entropy": float(-shares @ np.log2(shares))}
    exact |= {label("moment", alpha): float((live**alpha).sum()) for alpha in alphas}
    return exact | {label("rate_total", rate): float((live ** (1 + rate)).sum()) for rate in rates}


class Traffic:
    """Requests from clients of Zipf-like popularity. One in ten is taken back, as a deletion."""

    def __init__(self) -> None:
        self._random = np.random.default_rng(0)
        weights = np.arange(1, CLIENTS + 1) ** -0.9
        self._popularity = weights / weights.sum()

    def burst(self, flood: bool) -> tuple[list[bytes], np.ndarray]:
        """Records, and their totals by client. In a flood one client sends 60% of a small site's usual volume."""
        requests = int(self._random.integers(1700, 2300))
        clients = self._random.choice(CLIENTS, requests, p=self._popularity)
        sites = self._random.choice(list(SITES), requests, p=list(SITES.values()))
        clients[(sites == "shop") & (self._random.random(requests) < 0.6 * flood)] = CLIENTS - 1
        sizes = self._random.integers(200, 1500, requests)
        taken_back = slice(requests // 10)
        clients, sizes = np.append(clients, clients[taken_back]), np.append(sizes, -sizes[taken_back])
        sites = np.append(sites, sites[taken_back])
        records = [
            encode({"client": {"ip": f"10.0.{client >> 8}.{client & 255}"}, "site": site, "bytes": size})
            for client, site, size in zip(clients.tolist(), sites.tolist(), sizes.tolist(), strict=True)
        ]
        return records, np.bincount(clients, sizes, CLIENTS)
