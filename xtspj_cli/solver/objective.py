"""A weighted sum of profile likelihoods, evaluated tile by tile."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from xtspj_cli.arrays import Array
from xtspj_cli.data.tile import Tile, count_rows
from xtspj_cli.solver.effects import Precision
from xtspj_cli.solver.estimator import Effects, Evaluation, Near, Terms
from xtspj_cli.workers import Workers

Pass: TypeAlias = Callable[[Tile, Array, Effects | None, Precision], Evaluation]


@dataclass(frozen=True)
class SumOverTiles:
    one_pass: Pass
    terms: Terms
    workers: Workers

    def __call__(self, theta: Array, near: Near, precision: Precision) -> Evaluation:
        tiles = [tile for _, tile in self.terms]
        passes = self.workers.map(
            lambda tile: self.one_pass(tile, theta, near.get(tile), precision),
            tiles,
            rows=count_rows(tiles),
        )
        total = Evaluation.zero(theta, {k: v for each in passes for k, v in each.effects.items()})
        for (factor, _), each in zip(self.terms, passes, strict=True):
            total = total.plus(factor, each)
        return total
