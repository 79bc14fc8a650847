"""The usual estimators, with each pass over the data made by the workers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import chain

import numpy as np

from xtspj_cli.arrays import Array
from xtspj_cli.corrections.trimming import Trimming
from xtspj_cli.data.panel import Panel, Parameters
from xtspj_cli.data.tile import Tile, count_rows, count_units
from xtspj_cli.data.within import Spread, factor_of
from xtspj_cli.distributed.outline import Shards, addresses, outline
from xtspj_cli.distributed.shard import Address, Shard, total_moments
from xtspj_cli.errors import DataError
from xtspj_cli.inference.covariance import ScoreProducts
from xtspj_cli.log import Log
from xtspj_cli.models.base import Likelihood
from xtspj_cli.options import Options
from xtspj_cli.solver.convergence import extent
from xtspj_cli.solver.effects import FINE, ROUGH, Precision
from xtspj_cli.solver.estimator import Evaluation, Fit, Near, Objective, Terms
from xtspj_cli.solver.least_squares import LeastSquares, Moments
from xtspj_cli.solver.newton import Newton
from xtspj_cli.solver.start import null_start
from xtspj_cli.workers import Workers, one_thread


@dataclass(frozen=True)
class RemoteTrimming(Trimming):
    shards: Shards

    def finite(self, tiles: Sequence[Tile]) -> list[Tile]:
        wanted = [Address(length, (*cuts, None)) for length, cuts in addresses(tiles)]
        counts = np.sum(self.shards.ask(Shard.units, wanted), axis=0).tolist()
        return [
            tile if count == len(tile.units) else outline(tile).cut(None, tile.length, count)
            for tile, count in zip(tiles, counts, strict=True)
            if count
        ]

    def factor(self, tiles: Sequence[Tile]) -> Array:
        wanted = addresses(tiles)
        return factor_of(
            Spread.total(list(chain(*self.shards.ask(Shard.spreads, wanted)))),
            lambda: list(chain(*self.shards.ask(Shard.triangles, wanted))),
        )


class RemoteNewton(Newton):
    def __init__(
        self,
        model: Likelihood,
        panel: Panel,
        options: Options,
        workers: Workers,
        log: Log,
        shards: Shards,
    ) -> None:
        self._shards = shards
        super().__init__(model, panel, options, workers, log)

    def survey(self, panel: Panel) -> tuple[Array, Array]:
        found = list(chain(*self._shards.ask(_survey, panel.parameters)))
        rows, extents, starts = zip(*found, strict=True)
        return np.max(extents, axis=0), starts[int(np.argmax(rows))]

    def start(self, tiles: Sequence[Tile]) -> Fit:
        return Fit(self._null_start, None, tiles, {})

    def objective(self, terms: Terms) -> Objective:
        wanted = [(weight, outline(tile).address) for weight, tile in terms]

        def evaluate(theta: Array, near: Near, precision: Precision) -> Evaluation:
            # With the effects finished each time, no value depends on what a worker remembers.
            precision = FINE if precision is ROUGH else precision
            parts = self._shards.ask(Shard.evaluate, wanted, theta, precision)
            return reduce(lambda total, part: total.plus(1, part), parts)

        return evaluate


class RemoteLeastSquares(LeastSquares):
    def __init__(self, workers: Workers, shards: Shards, *, count_effects: bool) -> None:
        super().__init__(workers, count_effects=count_effects)
        self._shards = shards

    def moments(self, tile: Tile) -> Moments:
        def compute() -> Moments:
            parts = self._shards.ask(Shard.moments, outline(tile).address)
            return total_moments(list(chain(*parts)))

        return tile.remembered("least squares", compute)

    def squares(self, tiles: Sequence[Tile], slopes: Array) -> float:
        return sum(self._shards.ask(Shard.squares, addresses(tiles), slopes))


@dataclass(frozen=True)
class RemoteProducts(ScoreProducts):
    shards: Shards

    def by_row(self) -> Array:
        return self._sum(by_unit=False)

    def by_cluster(self) -> tuple[Array, tuple[str, int]]:
        unit, count = self.fitting.panel.design.variables.xtset.unit, count_units(self.fit.tiles)
        if count < 2:
            raise DataError(f"{unit} has one value in the sample; clusters need two.")
        return self._sum(by_unit=True), (unit, count)

    def _sum(self, by_unit: bool) -> Array:
        wanted = addresses(self.fit.tiles)
        parts = self.shards.ask(Shard.score_products, wanted, self.curvature, by_unit)
        total: Array = np.sum(parts, axis=0)
        return total


def _survey(shard: Shard, parameters: Parameters) -> list[tuple[int, Array, Array]]:
    if not (tiles := shard.everything()):
        return []
    start = null_start(shard.model, parameters, tiles)
    return [(count_rows(tiles), extent(tiles, one_thread()), start)]
