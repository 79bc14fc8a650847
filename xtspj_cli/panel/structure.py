"""Which units and levels meet in some rows."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, combinations, product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from xtspj_cli.arrays import Array
from xtspj_cli.memory import Remembering
from xtspj_cli.panel.effect_sets import EffectSets
from xtspj_cli.panel.packs import spans
from xtspj_cli.panel.tile import Tile, count_rows
from xtspj_cli.parallel.threads import Threads

_PART_ROWS = 150_000
_MOST_DIRECT = 300  # levels, whose matrix is factored
_CELLS_A_ROW, _FREE_CELLS = 4, 50_000  # of their dense links to the units and to other levels


class Structure:
    """The small sets, such as years, are solved for directly; the large ones by iteration."""

    def __init__(self, sets: EffectSets, tiles: Sequence[Tile], threads: Threads) -> None:
        self.sets, self.tiles, self.threads, self.rows = sets, tiles, threads, count_rows(tiles)
        units = sum(len(tile.units) for tile in tiles)
        by_size = sorted(range(len(sets.sizes)), key=sets.sizes.__getitem__)
        count = sum(
            size <= _MOST_DIRECT
            and size * max(units, sets.size, size * size // 50)
            <= _CELLS_A_ROW * self.rows + _FREE_CELLS
            for size in accumulate(sets.sizes[which] for which in by_size)
        )
        self.small, self.large = (
            _Kind.of(sets, each) for each in (by_size[:count], by_size[count:])
        )
        self.is_weak = False  # whether iteration has proved slow
        self.parts = [Part(self, place) for place in _runs(tiles)]


class _Kind(NamedTuple):
    """The small sets or the large ones, whose levels are numbered in one run."""

    firsts: dict[int, int]  # for each set
    positions: Array  # of the levels in a vector of all the effects

    @staticmethod
    def of(sets: EffectSets, chosen: Sequence[int]) -> "_Kind":
        firsts = accumulate((sets.sizes[which] for which in chosen), initial=0)
        positions = (np.arange(sets.size)[sets.places[which]] for which in chosen)
        return _Kind(
            dict(zip(chosen, firsts, strict=False)), np.concatenate([np.arange(0), *positions])
        )

    @property
    def size(self) -> int:
        return len(self.positions)


def _runs(tiles: Sequence[Tile]) -> Iterator[slice]:
    start = rows = 0
    for stop, tile in enumerate(tiles, 1):
        rows += tile.rows.size
        if rows >= _PART_ROWS or stop == len(tiles):
            yield slice(start, stop)
            start, rows = stop, 0


class _Spells(NamedTuple):
    """A tile's runs of rows in which a unit stays in one level, unit by unit."""

    levels: Array
    counts: Array  # of each unit
    of_cells: Array | None  # None if every row counts as one

    @staticmethod
    def of(codes: Array) -> "_Spells":
        begins = np.ones(codes.shape, np.intp)
        begins[1:] = codes[1:] != codes[:-1]
        counts = begins.sum(axis=0)
        if 2 * counts.sum() > codes.size:
            return _Spells(
                codes.T.astype(np.int32, "C").ravel(), np.full_like(counts, len(codes)), None
            )
        begins[0] = counts.cumsum() - counts
        of_cells, levels = begins.cumsum(axis=0).ravel(), np.empty(counts.sum(), np.int32)
        levels[of_cells] = codes.ravel()
        return _Spells(levels, counts, of_cells)

    def sums(self, cells: Array) -> Array:
        return (
            cells.T.ravel() if self.of_cells is None else np.bincount(self.of_cells, cells.ravel())
        )


class Part(Remembering):
    """Some tiles that are one task for a thread."""

    def __init__(self, structure: Structure, place: slice) -> None:
        self.sets, self.small, self.large = structure.sets, structure.small, structure.large
        self.place, self.tiles = place, structure.tiles[place]

    def dense_links(self, cells: Sequence[Array]) -> Array:
        """The sums of the cells: the small sets' levels by units."""
        links = np.empty((self.small.size, sum(len(tile.units) for tile in self.tiles)))
        for tile, place, values in zip(self.tiles, spans(self.tiles), cells, strict=True):
            for which, first in self.small.firsts.items():
                codes, size = self.sets.levels(tile, which), self.sets.sizes[which]
                own, units = links[first : first + size, place], len(tile.units)
                if codes.shape[1] == 1 and (codes[1:] > codes[:-1]).all():
                    if len(codes) < size:
                        own[...] = 0
                    own[codes[:, 0]] = values
                else:
                    keys = (codes * units + np.arange(units)).ravel()
                    own[...] = np.bincount(keys, values.ravel(), own.size).reshape(own.shape)
        return links

    def sparse_links(self, which: int, cells: Sequence[Array]) -> Any:
        """The same for one large set: units by the large sets' levels."""

        def spells(tile: Tile) -> _Spells:
            key = ("spells", self.sets.names[which])
            return tile.layout.remembered(key, lambda: _Spells.of(self.sets.cells(tile, which)))

        def pattern() -> tuple[Array, Array]:
            levels, counts, _ = zip(*map(spells, self.tiles), strict=True)
            starts = np.concatenate([[0], *counts]).cumsum().astype(np.int32)
            return np.concatenate(levels) + np.int32(self.large.firsts[which]), starts

        levels, starts = self.remembered(("pattern", which), pattern)
        sums = np.concatenate(
            [spells(t).sums(each) for t, each in zip(self.tiles, cells, strict=True)]
        )
        return sparse.csr_array((sums, levels, starts), (len(starts) - 1, self.large.size))

    def crossings(self, first: _Kind, second: _Kind, weights: Sequence[Array]) -> Iterator[Any]:
        """For each pair of sets, the weights of the rows where their levels meet."""

        def codes(kind: _Kind, which: int) -> Array:
            def compute() -> Array:
                cells = [
                    self.sets.cells(tile, which).astype(np.int32, "C").ravel()
                    for tile in self.tiles
                ]
                return np.asarray(np.concatenate(cells) + np.int32(kind.firsts[which]))

            return self.remembered(("codes", which), compute)

        pairs = (
            combinations(first.firsts, 2)
            if first is second
            else product(first.firsts, second.firsts)
        )
        for a, b in pairs:
            flat = np.concatenate([each.ravel() for each in weights])
            yield sparse.coo_array(
                (flat, (codes(first, a), codes(second, b))), (first.size, second.size)
            )
