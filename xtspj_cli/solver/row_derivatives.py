"""A tile's indices and scores row by row, for sandwiches and averages."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xtspj_cli.arrays import Array, inner


@dataclass(frozen=True)
class RowDerivatives:
    """A tile's indices at some theta, and how they move with it as the effects follow."""

    indices: list[Array]  # effects included
    effects: Array
    slopes: Array  # of the effects: parameters by units
    designs: list[Array]  # of each index, in its own equation's parameters
    drift: Array  # of the first index, in the later equations' parameters
    gradient: list[Array]  # of the log density, in each index
    coupling: list[Array]  # of `gradient`, in the first index

    def by_row(self, weights: Sequence[Array]) -> Array:
        """For each row, the derivative in theta of the weighted sum of its indices."""
        rows = np.concatenate([x * w for x, w in zip(self.designs, weights, strict=True)])
        rows[len(self.designs[0]) :] += self.drift * weights[0]
        return rows

    def total(self, weights: Sequence[Array]) -> Array:
        sums = np.concatenate([inner(x, w) for x, w in zip(self.designs, weights, strict=True)])
        sums[len(self.designs[0]) :] += (self.drift * weights[0]).sum(axis=(1, 2))
        return sums

    def scores(self) -> Array:
        return self.by_row(self.gradient)

    def also_moved(self, moves: Array) -> "RowDerivatives":
        """With this further derivative of the first index in theta."""
        first, *others = self.designs
        designs = [first + moves[: len(first)], *others]
        return replace(self, designs=designs, drift=self.drift + moves[len(first) :])


class MovingIndices(RowDerivatives):
    """Any index may hold effects, so each of `designs` is its derivative in all of theta."""

    def by_row(self, weights: Sequence[Array]) -> Array:
        first, *others = (x * w for x, w in zip(self.designs, weights, strict=True))
        return np.asarray(sum(others, first))

    def total(self, weights: Sequence[Array]) -> Array:
        return np.asarray(sum(map(inner, self.designs, weights)))

    def also_moved(self, moves: Array) -> RowDerivatives:
        return replace(self, designs=[self.designs[0] + moves, *self.designs[1:]])
