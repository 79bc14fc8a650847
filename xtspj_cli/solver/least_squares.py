"""The linear model's slopes in closed form, from within-unit cross-products."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xtspj_cli.arrays import Array, combined, demeaned, inner, unit_means
from xtspj_cli.data.tile import Tile, count_rows, count_units
from xtspj_cli.data.within import cross_products
from xtspj_cli.errors import EstimationError
from xtspj_cli.solver.direction import positive_inverse
from xtspj_cli.solver.effects import FINE, Precision
from xtspj_cli.solver.estimator import (
    Curvature,
    Effects,
    Estimator,
    Evaluation,
    Fit,
    Local,
    Objective,
    Terms,
)
from xtspj_cli.solver.objective import SumOverTiles
from xtspj_cli.workers import Workers


class Moments(NamedTuple):
    xx: Array
    xy: Array
    yy: float

    def at(self, theta: Array) -> Evaluation:
        """Minus half the sum of squares."""
        score = self.xy - self.xx @ theta
        return Evaluation(theta, float(theta @ (self.xy + score) - self.yy) / 2, score, self.xx)


@dataclass(frozen=True)
class _Regression(Curvature):
    """As in xtspj, the covariance rests on the uncorrected slopes, whatever the method."""

    variance: float


class LeastSquares(Estimator):
    def __init__(self, workers: Workers, *, count_effects: bool = False) -> None:
        self.workers, self._count_effects = workers, count_effects

    def moments(self, tile: Tile) -> Moments:
        def compute() -> Moments:
            y = demeaned(_rebased_outcome(tile))
            return Moments(cross_products(tile), inner(tile.x, y), float(np.vdot(y, y)))

        return tile.remembered("least squares", compute)

    def objective(self, terms: Terms) -> Objective:
        return SumOverTiles(self._one_pass, terms, self.workers)

    def _one_pass(self, tile: Tile, theta: Array, _: Effects | None, __: Precision) -> Evaluation:
        return self.moments(tile).at(theta)

    def start(self, tiles: Sequence[Tile]) -> Fit:
        return Fit(np.zeros(len(tiles[0].x)), None, tiles, {})

    def climb(self, objective: Objective, start: Fit, title: str) -> Fit:
        point = objective(start.theta, {}, FINE)
        inverse = positive_inverse(point.information)
        if inverse is None:
            raise EstimationError("the sum of squares has no minimum. Use fewer regressors.")
        return Fit(start.theta + inverse @ point.score, None, start.tiles, {})

    def squares(self, tiles: Sequence[Tile], slopes: Array) -> float:
        rows = count_rows(tiles)
        residuals = self.workers.map(lambda tile: _residuals(tile, slopes), tiles, rows=rows)
        return float(np.sum([np.vdot(each, each) for each in residuals]))

    def effects_count(self, tiles: Sequence[Tile]) -> int:
        return count_units(tiles)

    def curvature(self, fit: Fit, *, exact_effects: bool = False) -> Curvature:
        tiles, rows, origin = fit.tiles, count_rows(fit.tiles), self.start(fit.tiles)
        objective = self.objective([(1.0, tile) for tile in tiles])
        slopes = self.climb(objective, origin, "").theta
        point, total = objective(slopes, {}, FINE), -2 * objective(origin.theta, {}, FINE).value
        squares = -2 * point.value
        if squares < 1e-4 * total:  # that difference has lost digits
            squares = self.squares(tiles, slopes)
        if len(slopes) and (rows - count_units(tiles) <= len(slopes) or squares <= 1e-22 * total):
            raise EstimationError(
                "No standard errors: the fit is perfect. Check that no regressor restates the "
                "outcome, and that there are more rows than units and regressors together."
            )
        absorbed = self.effects_count(tiles) if self._count_effects else 0
        variance = squares / (rows - len(slopes) - absorbed)
        effects: dict[object, Effects] = {
            tile: Effects(fit.theta, _effects(tile, fit.theta)) for tile in tiles if exact_effects
        }
        return _Regression(slopes, point.information / variance, effects, variance)

    def local(self, tile: Tile, curvature: Curvature) -> Local:
        assert isinstance(curvature, _Regression)
        residuals = _residuals(tile, curvature.theta)
        return Local(
            [tile.y - residuals],
            _effects(tile, curvature.theta),
            -unit_means(tile.x),
            [demeaned(tile.x)],
            np.empty((0, 1, 1)),
            [residuals / curvature.variance],
            [np.full_like(residuals, -1 / curvature.variance)],
        )


def _rebased_outcome(tile: Tile) -> Array:
    outcome = tile.net_outcome
    rebased: Array = outcome - outcome[0]
    return rebased


def _residuals(tile: Tile, slopes: Array) -> Array:
    return demeaned(_rebased_outcome(tile) - combined(slopes, tile.x))


def _effects(tile: Tile, slopes: Array) -> Array:
    return unit_means(tile.net_outcome - combined(slopes, tile.x))
