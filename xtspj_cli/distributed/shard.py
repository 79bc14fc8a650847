"""One file's tiles, as a worker holds them, and the small sums that it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from xtspj_cli.arrays import Array, inner, unit_sums
from xtspj_cli.corrections.methods import correction_for
from xtspj_cli.data.attrition import count_fates
from xtspj_cli.data.design import complete_design
from xtspj_cli.data.regressors import Regressor
from xtspj_cli.data.tile import Tile, by_length, count_units
from xtspj_cli.data.tiling import Assembler, finite_tiles
from xtspj_cli.data.within import Spread, spread_of, triangle, within_triangle
from xtspj_cli.distributed.survey import Part, SettledCensus, Tally
from xtspj_cli.errors import naming
from xtspj_cli.log import SilentLog
from xtspj_cli.models.base import Likelihood
from xtspj_cli.models.linear import Regress
from xtspj_cli.models.loading import load_model
from xtspj_cli.solver.effects import FINE, Precision
from xtspj_cli.solver.estimator import Curvature, Effects, Evaluation
from xtspj_cli.solver.least_squares import LeastSquares, Moments
from xtspj_cli.solver.objective import SumOverTiles
from xtspj_cli.solver.profile import local, profile
from xtspj_cli.spec import Variable
from xtspj_cli.workers import one_thread


class Address(NamedTuple):
    """The units of one length, and the cuts made in them since."""

    length: int
    cuts: tuple[tuple[int, int] | None, ...] = ()  # a run of periods, or None for the finite units


class Contents(NamedTuple):
    units: dict[int, int]  # by length
    fates: Array  # how many units met each
    outcomes: list[Variable]
    equations: dict[str, list[Regressor]]


@dataclass(frozen=True, eq=False)
class Shard:
    model: Likelihood
    blocks: dict[int, list[Tile]]
    contents: Contents

    def __sizeof__(self) -> int:
        """Tells Dask that moving this is dear."""
        return sum(tile.x.nbytes + 3 * tile.y.nbytes for tile in self.everything())

    def everything(self) -> list[Tile]:
        return [tile for block in self.blocks.values() for tile in block]

    def tiles(self, addresses: Sequence[Address]) -> list[Tile]:
        found = []
        for length, cuts in addresses:
            tiles = self.blocks.get(length, [])
            for cut in cuts:
                if cut:
                    tiles = [tile.window(*cut) for tile in tiles]
                else:
                    tiles = finite_tiles(tiles, self.model, one_thread())
            found += tiles
        return found

    def reduced(self, reduce: Callable[[Tile], Tile]) -> "Shard":
        return replace(self, blocks=by_length(map(reduce, self.everything())))

    def units(self, addresses: Sequence[Address]) -> list[int]:
        return [count_units(self.tiles([address])) for address in addresses]

    def spreads(self, addresses: Sequence[Address]) -> list[Spread]:
        tiles = self.tiles(addresses)
        return [Spread.total(list(map(spread_of, tiles)))] if tiles else []

    def triangles(self, addresses: Sequence[Address]) -> list[Array]:
        tiles = self.tiles(addresses)
        return [triangle(list(map(within_triangle, tiles)))] if tiles else []

    def evaluate(
        self, terms: Sequence[tuple[float, Address]], theta: Array, precision: Precision
    ) -> Evaluation:
        tiles = [(weight, tile) for weight, address in terms for tile in self.tiles([address])]
        objective = SumOverTiles(partial(_warm_pass, self.model), tiles, one_thread())
        return replace(objective(theta, {}, precision), effects={})

    def moments(self, address: Address) -> list[Moments]:
        found = list(map(LeastSquares(one_thread()).moments, self.tiles([address])))
        return [total_moments(found)] if found else []

    def squares(self, addresses: Sequence[Address], slopes: Array) -> float:
        return LeastSquares(one_thread()).squares(self.tiles(addresses), slopes)

    def score_products(
        self, addresses: Sequence[Address], curvature: Curvature, by_unit: bool
    ) -> Array:
        total = np.zeros_like(curvature.information)
        for tile in self.tiles(addresses):
            if isinstance(self.model, Regress):
                scores = LeastSquares(one_thread()).local(tile, curvature).scores()
            else:
                scores = local(self.model, tile, curvature.theta, _last(tile)[0], FINE).scores()
            total += unit_sums(scores) @ unit_sums(scores).T if by_unit else inner(scores, scores)
        return total


def load_shard(part: Part, tally: Tally) -> Shard:
    log, model = SilentLog(), load_model(part.spec)[0]
    with naming(part.name):
        matched = part.matched(log)
        series = part.series(matched, log)
        design = complete_design(part.spec, matched, series, SettledCensus(matched, series, tally))
        rule = correction_for(part.spec.options).unit_rule
        tiles, fates = Assembler(design, model).tiles(rule, one_thread())
    blocks = by_length(tiles)
    units = {length: count_units(block) for length, block in blocks.items()}
    counts = count_fates(fates)
    return Shard(model, blocks, Contents(units, counts, design.outcomes, design.equations))


def total_moments(parts: Sequence[Moments]) -> Moments:
    return Moments(*(np.sum(each, axis=0) for each in zip(*parts, strict=True)))


def _last(tile: Tile) -> list[Effects | None]:
    return tile.remembered("last effects", lambda: [None])


def _warm_pass(
    model: Likelihood, tile: Tile, theta: Array, _: Effects | None, precision: Precision
) -> Evaluation:
    """The effects stay here. They only save time, so a worker that lacks them does as well."""
    found = profile(model, tile, theta, _last(tile)[0], precision)
    _last(tile)[0] = found.effects[tile] if found.is_finite else None
    return found
