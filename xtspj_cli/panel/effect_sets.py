"""The fixed effects beyond the units' own: their levels, and least squares on them."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate, permutations
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from xtspj_cli.arrays import Array, unit_sums
from xtspj_cli.errors import EstimationError
from xtspj_cli.panel.own_effects import applied, block_inverse, block_sums
from xtspj_cli.panel.tile import Tile

_MOST_ITERATIONS = 20_000
_REDUNDANT = 1e-14


class EffectSets:
    """The levels of all the sets are numbered in one run."""

    def __init__(self, codes_by_row: Mapping[str, Array]) -> None:
        self.names = list(codes_by_row)
        self._by_row = list(codes_by_row.values())
        *self._firsts, self.size = accumulate((int(c.max()) + 1 for c in self._by_row), initial=0)

    def codes(self, tile: Tile) -> Array:
        """Sets by periods by units."""

        def compute() -> Array:
            pairs = zip(self._by_row, self._firsts, strict=True)
            return np.stack([codes.take(tile.rows) + first for codes, first in pairs])

        return tile.remembered("levels", compute)

    def spread(self, tile: Tile, effects: Array) -> Array:
        """Each row's sum of its levels' effects; `effects` may have an axis in front."""
        first, *others = (effects.take(codes, axis=-1) for codes in self.codes(tile))
        total: Array = sum(others, first)
        return total

    def sums(self, tile: Tile, columns: Array) -> Array:
        """Columns by levels."""
        totals = np.zeros((len(columns), self.size))
        for codes in self.codes(tile):
            for total, column in zip(totals, columns, strict=True):
                total += np.bincount(codes.ravel(), column.ravel(), self.size)
        return totals


class Structure:
    """Which units and levels meet in the rows of these tiles."""

    def __init__(self, sets: EffectSets, tiles: Sequence[Tile]) -> None:
        self.sets, self.tiles = sets, tiles
        self.count = len(sets.names)
        lengths = np.concatenate([np.full(len(tile.units), tile.length) for tile in tiles])
        # Unit by unit, as the rows of a sparse matrix.
        self.levels = np.concatenate([sets.codes(tile).T.ravel() for tile in tiles]).astype(
            np.int32
        )
        self.starts = np.append(0, lengths.cumsum() * self.count).astype(np.int32)
        self._unit_ends = list(accumulate(len(tile.units) for tile in tiles))[:-1]

    def by_tile(self, by_unit: Array) -> list[Array]:
        return np.split(by_unit, self._unit_ends, axis=-1)

    def count_effects(self) -> int:
        """Units and levels, less one for each connected group: exact for two sets, else a bound."""
        units = len(self.starts) - 1
        unit = np.repeat(np.arange(units), np.diff(self.starts) // self.count) + self.sets.size
        nodes, size = [unit, *self.levels.reshape(-1, self.count).T], self.sets.size + units
        total = sum(int(tile.ranks.sum()) for tile in self.tiles) - self._shared_slopes()
        for position, own in enumerate(nodes[1:], 1):
            groups = []
            for earlier in nodes[:position]:
                graph = sparse.coo_array((np.ones(len(own)), (own, earlier)), shape=(size, size))
                groups.append(len(np.unique(connected_components(graph, directed=False)[1][own])))
            total += int(np.count_nonzero(np.bincount(own))) - max(groups)
        return total

    def _shared_slopes(self) -> int:
        """Variables such as time, of which some set of effects holds the slope common to all."""
        if self.tiles[0].slopes is None:
            return 0
        slopes = np.hstack(
            [
                t.slopes.reshape(len(t.slopes), -1, order="F")
                for t in self.tiles
                if t.slopes is not None
            ]
        )
        by_set, count = self.levels.reshape(-1, self.count).T, 0
        for values in slopes:
            some = np.zeros(self.sets.size)
            some[by_set] = values
            count += bool((some[by_set] == values).all(axis=1).any())
        return count


class Projection:
    """Weighted least squares on the levels, with the units' effects eliminated exactly.

    The rest is solved by conjugate gradients, which need no dummies, no reference level and no
    connected panel.
    """

    def __init__(self, structure: Structure, weights: Sequence[Array]) -> None:
        size, count = structure.sets.size, structure.count
        shape, tiles = (len(structure.starts) - 1, size), structure.tiles

        def linked(cells: Iterable[Array]) -> Any:
            entries = np.concatenate([each.T.ravel() for each in cells])
            entries = entries if count == 1 else np.repeat(entries, count)
            return sparse.csr_array((entries, structure.levels, structure.starts), shape)

        self._links = [linked(weights)]  # one for each of a unit's own effects
        self.level_weights: Array = self._links[0].T @ np.ones(shape[0])
        self._has_blocks = tiles[0].slopes is not None
        if self._has_blocks:
            bases = [tile.basis.columns for tile in tiles]
            weighted = [basis * each for basis, each in zip(bases, weights, strict=True)]
            self._links += [linked(w[a] for w in weighted) for a in range(1, len(bases[0]))]
            self._inverses = block_inverse(
                np.concatenate(list(map(block_sums, weighted, bases)), -1)
            )
        else:
            self._inverses = 1 / np.maximum(np.concatenate(list(map(unit_sums, weights))), 1e-300)
        self._crossings: Any = None
        if count > 1:
            by_set = structure.levels.reshape(-1, count).T
            rows, columns = np.concatenate(list(permutations(by_set, 2)), axis=1)
            flat = np.concatenate([each.T.ravel() for each in weights])
            entries = np.tile(flat, count * (count - 1))
            self._crossings = sparse.csr_array((entries, (rows, columns)), (size, size))

    def unit_means(self, effects: Array) -> Array:
        """The units' own fit of the levels' effects: columns, by effects if several, by units."""
        sums = [(links @ effects.T).T for links in self._links]
        if self._has_blocks:
            return applied(self._inverses, np.stack(sums, axis=1))
        return np.asarray(sums[0] * self._inverses)

    def solve(self, sums: Array, squares: Array, tolerance: float) -> Array:
        """From each column's level sums and its weighted sum of squares, both net of unit means."""
        scaling = np.where(self.level_weights > 0, 1 / self.level_weights, 0)
        solution, residual = np.zeros_like(sums), sums.copy()
        direction = residual * scaling
        size = (residual * direction).sum(axis=1)
        for _ in range(_MOST_ITERATIONS):
            open_ = np.flatnonzero(size > tolerance**2 * squares)
            if not len(open_):
                return solution
            image = self._apply(direction[open_])
            bend = (direction[open_] * image).sum(axis=1)
            # Only rounding is left once the search points along redundant levels.
            redundant = bend <= _REDUNDANT * (direction[open_] ** 2 @ self.level_weights)
            size[open_[redundant]] = 0
            open_, image, bend = (each[~redundant] for each in (open_, image, bend))
            step = (size[open_] / bend)[:, None]
            solution[open_] += step * direction[open_]
            residual[open_] -= step * image
            scaled, previous = residual[open_] * scaling, size[open_]
            size[open_] = (residual[open_] * scaled).sum(axis=1)
            direction[open_] = scaled + (size[open_] / previous)[:, None] * direction[open_]
        raise EstimationError(
            "the absorbed effects could not be solved for: their levels are too weakly linked. "
            "Absorb fewer or coarser sets."
        )

    def _apply(self, effects: Array) -> Array:
        image: Array = effects * self.level_weights
        means = self.unit_means(effects).reshape(len(effects), len(self._links), -1)
        for links, own in zip(self._links, means.swapaxes(0, 1), strict=True):
            image -= (links.T @ own.T).T
        return image if self._crossings is None else image + (self._crossings @ effects.T).T
