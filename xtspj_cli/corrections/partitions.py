"""Which runs of periods the split-panel jackknife uses, and with what weights."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, combinations, cycle, islice, pairwise
from math import comb, lcm
from typing import TypeAlias

import numpy as np

from xtspj_cli.corrections.subsample import Subsample
from xtspj_cli.data.tile import Tile, count_rows

Window: TypeAlias = tuple[int, int]  # a start and a stop


@dataclass(frozen=True)
class Partitions:
    """Halves, and at higher orders also thirds and quarters (Dhaene and Jochmans, 3.1)."""

    order: int = 1

    @property
    def shortest(self) -> int:
        return 2 * (self.order + 1)

    def windows(self, length: int) -> list[Window]:
        """As many for every length, so that the n-th can be pooled over lengths."""
        return [window for parts in self._parts for window in _partitions(length, parts)]

    def weights(self, units: Mapping[int, int]) -> list[float]:
        """For each window, given the number of units of each length."""
        counts, lengths = np.array(list(units.values())), np.array(list(units), float)
        powers = -np.arange(self.order)[:, None, None]
        sizes = [
            np.array([np.diff(_partitions(length, parts)).ravel() for length in units], float)
            for parts in self._parts
        ]
        # Column g: each order of bias in the mean estimate from g parts, over the full panel's.
        bias = (
            np.transpose(
                [
                    (size**powers).mean(2) @ counts * parts
                    for size, parts in zip(sizes, self._parts, strict=True)
                ]
            )
            / (lengths ** powers[:, 0] @ counts)[:, None]
        )
        totals = np.linalg.solve(bias - 1, -np.ones(self.order))
        shares = (counts @ size / (counts @ size).sum() for size in sizes)
        return [
            float(w) for total, share in zip(totals, shares, strict=True) for w in total * share
        ]

    @property
    def _parts(self) -> range:
        return range(2, self.order + 2)


def _partitions(length: int, parts: int) -> list[Window]:
    """Every way to cut into almost equal parts, repeated to a count that suits any length."""
    size, longer = divmod(length, parts)
    ways = cycle(combinations(range(parts), longer))
    count = lcm(*(comb(parts, n) for n in range(parts)))
    return [
        window
        for way in islice(ways, count)
        for window in pairwise([0, *accumulate(size + (n in way) for n in range(parts))])
    ]


def subpanels(scheme: Partitions, tiles: Sequence[Tile]) -> list[Subsample]:
    """The scheme's windows on these tiles; one that occurs twice is fitted once."""
    units: Counter[int] = Counter()
    for tile in tiles:
        units[tile.length] += len(tile.units)
    weights: dict[tuple[Window, ...], float] = {}
    by_length = zip(*map(scheme.windows, units), strict=True)
    for windows, weight in zip(by_length, scheme.weights(units), strict=True):
        weights[windows] = weights.get(windows, 0) + weight
    rows = count_rows(tiles)
    return [
        _subpanel(dict(zip(units, windows, strict=True)), weight, units, rows)
        for windows, weight in weights.items()
    ]


def _subpanel(
    windows: dict[int, Window], weight: float, units: Mapping[int, int], rows: int
) -> Subsample:
    length, (start, stop) = max(windows.items())
    name = f"periods {start + 1} to {stop} of {length}"
    fraction = sum((b - a) * units[each] for each, (a, b) in windows.items()) / rows
    return Subsample(
        f"the subpanel of {name}" + (" and the like of shorter units" if len(units) > 1 else ""),
        weight,
        fraction,
        lambda tile: tile.window(*windows[tile.length]),
    )
