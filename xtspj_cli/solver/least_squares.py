"""The linear model's slopes in closed form, from within-unit cross-products."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xtspj_cli.arrays import Array, combined, demeaned, inner, unit_means
from xtspj_cli.data.tile import Tile, count_rows, count_units
from xtspj_cli.data.within import cross_products
from xtspj_cli.errors import EstimationError
from xtspj_cli.solver.direction import positive_inverse
from xtspj_cli.solver.estimator import Curvature, Effects, Fit, Terms
from xtspj_cli.workers import Workers


@dataclass(frozen=True)
class _Regression(Curvature):
    """As in xtspj, the covariance rests on the uncorrected slopes, whatever the method."""

    slopes: Array
    variance: float


class LeastSquares:
    def __init__(self, workers: Workers, *, count_effects: bool) -> None:
        self._workers, self._count_effects = workers, count_effects

    def maximise(self, terms: Terms, start: Fit | None, title: str) -> Fit:
        products, moments, _ = self._sums(terms)
        inverse = positive_inverse(products)
        if inverse is None:
            raise EstimationError(
                "the corrected sum of squares has no minimum. Use fewer regressors."
            )
        return Fit(inverse @ moments, None, {})

    def curvature(self, tiles: Sequence[Tile], fit: Fit, *, exact_effects: bool) -> Curvature:
        terms, rows = [(1.0, tile) for tile in tiles], count_rows(tiles)
        slopes = self.maximise(terms, None, "").theta
        products, moments, total = self._sums(terms)
        squares = total - slopes @ moments
        if squares < 1e-4 * total:  # that difference has lost digits
            residuals = self._workers.map(lambda tile: _residuals(tile, slopes), tiles, rows=rows)
            squares = sum(np.vdot(each, each) for each in residuals)
        absorbed = count_units(tiles)
        if len(slopes) and (rows - absorbed <= len(slopes) or squares <= 1e-22 * total):
            raise EstimationError(
                "No standard errors: the fit is perfect. Check that no regressor restates the "
                "outcome, and that there are more rows than units and regressors together."
            )
        variance = squares / (rows - len(slopes) - absorbed * self._count_effects)
        effects = {
            tile: Effects(fit.theta, unit_means(_outcome(tile) - combined(fit.theta, tile.x)))
            for tile in (tiles if exact_effects else ())
        }
        return _Regression(products / variance, effects, slopes, variance)

    def scores(self, tile: Tile, curvature: Curvature) -> Array:
        assert isinstance(curvature, _Regression)
        return demeaned(tile.x) * (_residuals(tile, curvature.slopes) / curvature.variance)

    def _sums(self, terms: Terms) -> tuple[Array, Array, float]:
        tiles = [tile for _, tile in terms]
        by_tile = self._workers.map(_moments, tiles, rows=count_rows(tiles))
        weights = [weight for weight, _ in terms]
        products, moments, total = (
            np.tensordot(weights, each, 1) for each in zip(*by_tile, strict=True)
        )
        return products, moments, float(total)


def _outcome(tile: Tile) -> Array:
    return tile.y if tile.offset is None else tile.y - tile.offset


def _moments(tile: Tile) -> tuple[Array, Array, float]:
    def compute() -> tuple[Array, Array, float]:
        outcome = _outcome(tile)
        y = demeaned(outcome - outcome[0])
        return cross_products(tile), inner(tile.x, y), float(np.vdot(y, y))

    return tile.remembered("least squares", compute)


def _residuals(tile: Tile, slopes: Array) -> Array:
    outcome = _outcome(tile)
    return demeaned(outcome - outcome[0] - combined(slopes, tile.x))
