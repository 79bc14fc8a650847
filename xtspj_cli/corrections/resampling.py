"""Corrections for rows that are independent over time (Dhaene and Li)."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations, product
from math import comb

import numpy as np

from xtspj_cli.arrays import Array
from xtspj_cli.corrections.correction import Correction
from xtspj_cli.corrections.fitting import Fitting
from xtspj_cli.corrections.subsample import Block, Subsample, balanced_blocks
from xtspj_cli.corrections.sums import sum_of_estimates
from xtspj_cli.data.design import Design
from xtspj_cli.data.lagged_outcome import outcome_lags
from xtspj_cli.data.tile import Tile, picked
from xtspj_cli.data.variables import label
from xtspj_cli.errors import CommandError
from xtspj_cli.log import Log
from xtspj_cli.options import MOST_FITS
from xtspj_cli.solver.estimator import Fit
from xtspj_cli.wording import listed

Path = tuple[int, ...]  # the number of a draw, of a draw from that, and so on


class Resampling(Correction):
    has_subsamples = True

    def count_fits(self, lengths: Sequence[int]) -> int:
        raise NotImplementedError

    def check(self, design: Design, log: Log) -> None:
        if lags := outcome_lags(design):
            raise CommandError(
                f"--method {self.options.method} resamples periods as if they were independent, "
                f"but {listed(list(map(label, lags)))} makes the model dynamic. Use --method parm."
            )
        fits = self.count_fits(np.unique(design.series.lengths).tolist())
        fits *= 1 + self.options.covariance_draws
        if fits > MOST_FITS:
            raise CommandError(
                f"This would take {fits:,} fits, over the limit of {MOST_FITS:,}. Lower --order "
                "or --reps, or use --method parm."
            )

    def estimate(self, tiles: Sequence[Tile], fitting: Fitting) -> Fit:
        blocks = self.blocks(tiles)
        return sum_of_estimates(blocks, fitting, self.advice(blocks))


class Delete(Resampling):
    """Hahn and Newey's jackknife, which leaves out each period, and at order 2 each pair."""

    @property
    def title(self) -> str:
        return f"Delete-{('one', 'two')[self.options.order - 1]} jackknife"

    @property
    def shortest(self) -> int:
        return 2 + self.options.order

    def count_fits(self, lengths: Sequence[int]) -> int:
        return sum(comb(length, k) for length in lengths for k in range(self.options.order + 1))

    def blocks(self, tiles: Sequence[Tile]) -> list[Block]:
        return balanced_blocks(tiles, self._deletions)

    def advice(self, blocks: Sequence[Block]) -> str:
        return "Try --method bootstrap, which takes all units together, or --min-periods."

    def _deletions(self, tiles: Sequence[Tile]) -> Iterator[Subsample]:
        length = tiles[0].length
        totals = (
            {1: 1 - length}
            if self.options.order == 1
            else {1: -((length - 1) ** 2), 2: (length - 2) ** 2 / 2}
        )
        for count, total in totals.items():
            for deleted in combinations(range(length), count):
                name = f"the subpanel without period {listed([str(t + 1) for t in deleted])}"
                weight = total / comb(length, count)
                yield Subsample(name, weight, 1 - count / length, partial(_without, deleted))


def _without(deleted: tuple[int, ...], tiles: Sequence[Tile]) -> list[Tile]:
    kept = np.delete(np.arange(tiles[0].length), deleted)
    return [tile.mapped(lambda cells: cells.take(kept, axis=-2)) for tile in tiles]


class Bootstrap(Resampling):
    """Draws each unit's rows with replacement, and again from each draw at higher orders."""

    @property
    def title(self) -> str:
        return "Bootstrap-corrected estimate"

    def count_fits(self, lengths: Sequence[int]) -> int:
        return sum(self.options.correction_draws**level for level in range(self.options.order + 1))

    def paths(self, level: int) -> list[Path]:
        return list(product(range(self.options.correction_draws), repeat=level))

    def blocks(self, tiles: Sequence[Tile]) -> list[Block]:
        order, draws = self.options.order, self.options.correction_draws
        subsamples = [
            Subsample(
                name_of(path),
                (-1) ** level * comb(order + 1, level + 1) / draws**level,
                1,
                partial(self.drawn, path),
            )
            for level in range(1, order + 1)
            for path in self.paths(level)
        ]
        return [Block(tiles, subsamples)]

    def advice(self, blocks: Sequence[Block]) -> str:
        return "--method bootscore needs no estimate from each draw, and may still work."

    def drawn(self, path: Path, tiles: Sequence[Tile]) -> list[Tile]:
        """Made anew from the seed whenever it is needed, so that no draw is kept."""
        for level in range(len(path)):
            tiles = [
                tile.mapped(partial(picked, self.picks(path[: level + 1], tile))) for tile in tiles
            ]
        return list(tiles)

    def picks(self, path: Path, tile: Tile) -> Array:
        """For each cell of the draw, a cell of the same unit in its parent."""
        length, units = tile.rows.shape
        rng = np.random.default_rng([self.options.seed, len(path), *path, length, tile.units[0]])
        picks: Array = rng.integers(length, size=(length, units)) * units + np.arange(units)
        return picks


def name_of(path: Path) -> str:
    return f"bootstrap draw {'.'.join(str(number + 1) for number in path)}"
