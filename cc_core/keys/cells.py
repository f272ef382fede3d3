"""A linear Count-Sketch of the totals, with a short list of the keys that are worth looking up in it."""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist
from typing import Self

import numpy as np

from cc_core.estimate import Estimate, tail_probability
from cc_core.keys.few import FewKeys
from cc_core.keys.fitting import CELLS, ROWS, WIDTH, Fit, Floats, readings, rough_sizes, scatter
from cc_core.keys.table import Hashes, Heavy, Table, heavy, largest, merged_names
from cc_core.sketching import wire
from cc_core.sketching.amounts import UNIT, Digits, carried, net_sum, read_digits, to_floats, write_digits
from cc_core.sketching.names import Names, no_names, read_names, within, write_names

CANDIDATES = 512

# Without deletions a key with this share is a candidate however the updates were batched or partitioned.
# Only such keys are fitted for F(2) and for alerts, which should not depend on either.
_SURE_SHARE = 1 / 400
_SURE_CONFIDENCE = 0.9999
_NAME_BYTES = 60_000
_MARGIN = 1.1  # keys that share cells make a fit a little less certain than its noise alone would


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells are exact integers. Candidates only say which hashes to ask them about. Never changed once built."""

    digits: Digits
    total: int  # in billionths
    hashes: Hashes  # of the candidates, ascending
    names: Names

    @classmethod
    def of(cls, table: Table) -> Self:
        chosen = largest(np.abs(table.values), table.hashes, CANDIDATES)
        chosen = chosen[np.argsort(table.hashes[chosen])]
        return cls(carried(scatter(table.hashes, table.digits)), table.total, table.hashes[chosen], table.names[chosen])

    @classmethod
    def net(cls, plus: Sequence[Self], minus: Sequence[Self] = ()) -> Self:
        digits = carried(net_sum([each.digits for each in plus], [each.digits for each in minus]))
        total = sum(each.total for each in plus) - sum(each.total for each in minus)
        return cls(digits, total, np.zeros(0, np.uint64), no_names(0)).with_candidates([*plus, *minus])

    def with_candidates(self, sources: Sequence["Cells | Table"]) -> Self:
        """Those of its own and of the sources' that the cells rank highest."""
        hashes, places = np.unique(np.concatenate([each.hashes for each in (self, *sources)]), return_inverse=True)
        names = merged_names(len(hashes), places, np.concatenate([each.names for each in (self, *sources)]))
        chosen = np.sort(largest(rough_sizes(self._values, hashes), hashes, CANDIDATES))
        return replace(self, hashes=hashes[chosen], names=names[chosen])

    def nameless(self) -> Self:
        return replace(self, names=no_names(len(self.hashes)))

    @cached_property
    def _values(self) -> Floats:
        return to_floats(self.digits)

    @cached_property
    def norm(self) -> float:
        return math.sqrt(np.square(self._values).sum() / ROWS)

    @cached_property
    def _sure(self) -> Fit:
        return Fit(self._values, self.hashes, max(_SURE_SHARE * abs(self.total) / UNIT, self.norm / 100))

    @cached_property
    def _all(self) -> Fit:
        return Fit(self._values, self.hashes, 0)

    @staticmethod
    def _half_width(fit: Fit, confidence: float) -> float:
        """Each column of what is left is a draw of one total's noise, which may be far from normal."""
        normal = -NormalDist().inv_cdf(tail_probability(confidence)) * fit.error
        draws = np.sort(np.abs(fit.residual.reshape(ROWS, WIDTH).mean(axis=0)))
        return _MARGIN * max(normal, float(draws[int(confidence * WIDTH)]))

    def _estimate(self, value: float, half_width: float) -> Estimate:
        """Rounded outward: to whole numbers if the increments were, and else to billionths."""
        scale = UNIT if len(self.digits) and self.digits[0].any() else 1
        found = round(value * scale), math.floor((value - half_width) * scale), math.ceil((value + half_width) * scale)
        return Estimate(*(found if scale == 1 else (each / scale for each in found)))

    def _heavy(self, fit: Fit, count: int, confidence: float) -> list[Heavy]:
        width, hashes, names = self._half_width(fit, confidence), self.hashes[fit.places], self.names[fit.places]
        chosen = largest(np.abs(fit.totals), hashes, count)
        return [heavy(hashes[at], names[at], self._estimate(float(fit.totals[at]), width)) for at in chosen]

    def top(self, count: int, confidence: float) -> list[Heavy]:
        """By size, whatever their signs. Keys that cannot be told from the noise are left out."""
        found = {each.hash: each for each in self._heavy(self._sure, count, confidence)}
        if len(found) < count:
            found = {each.hash: each for each in self._heavy(self._all, count, confidence)} | found
        return sorted(found.values(), key=lambda each: (-abs(each.total.value), each.hash))[:count]

    def leading(self, count: int) -> list[Heavy]:
        """`top`, without the light keys whose presence may depend on batching."""
        return self._heavy(self._sure, count, 0.95)

    def leading_sizes(self, count: int) -> dict[int, float]:
        return {each.hash: abs(each.total.value) for each in self.leading(count) if each.total.value}

    def lookup(self, hash_: int, confidence: float) -> Estimate:
        fit, hashes = self._sure, np.array([hash_], np.uint64)
        fitted = fit.totals[self.hashes[fit.places] == hashes[0]]
        value = fitted[0] if len(fitted) else readings(fit.residual, hashes).mean()
        return self._estimate(float(value), self._half_width(fit, confidence))

    def among(self, hashes: Hashes) -> Table:
        """Those of the keys that stand out, each with the least size that it surely has."""
        wanted = set(hashes.tolist())
        rows = []
        for each in self._heavy(self._sure, CANDIDATES, _SURE_CONFIDENCE):
            least = min(max(0, each.total.lower), each.total.upper)
            if each.hash in wanted and least:
                rows.append((each.hash, round(least * UNIT), None))
        return FewKeys(rows)

    def most_negative(self) -> Heavy | None:
        if self._sure.totals.min(initial=0) < 0:
            return next(each for each in self.leading(CANDIDATES) if each.total.value < 0)
        return None

    def unlisted(self) -> float | None:
        """The size of a heavy key that is no candidate. It leaves a large cell in every row."""
        left = np.abs(self._sure.residual)
        size = float(left.reshape(ROWS, WIDTH).max(axis=1).min())
        return size if size > max(abs(self.total) / UNIT / 110, self.norm / 20, 12 * np.median(left)) else None

    def sum_of_squares(self, confidence: float) -> Estimate:
        """F(2): that of the fitted keys, and the usual estimate from the rows for all the rest."""
        fit, z = self._sure, -NormalDist().inv_cdf(tail_probability(confidence))
        fitted, rest = float(np.square(fit.totals).sum()), CELLS * fit.error**2
        value = fitted - len(fit.totals) * fit.error**2 + rest
        width = math.hypot(2 * math.sqrt(fitted) * self._half_width(fit, confidence), z * rest * math.sqrt(2 / CELLS))
        return Estimate(value, value - width, value + width)

    @cached_property
    def stored(self) -> bytes:
        names = within(_NAME_BYTES, write_names(self.names), rough_sizes(self._values, self.hashes))
        candidates = struct.pack("<I", len(self.hashes)), self.hashes.astype("<u8").tobytes(), wire.sized(names)
        return b"".join([wire.integer(self.total), write_digits(self.digits), *candidates])

    @classmethod
    def read(cls, reader: wire.Reader) -> Self:
        total, digits, (count,) = reader.integer(), read_digits(reader, CELLS), reader.unpack("<I")
        hashes = np.frombuffer(reader.take(8 * count), "<u8").astype(np.uint64)
        if count > CANDIDATES or not (hashes[1:] > hashes[:-1]).all():
            raise ValueError("its candidates are too many, or repeat a key")
        return cls(digits, total, hashes, read_names(reader.sized(), count))
