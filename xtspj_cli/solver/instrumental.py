"""GMM with each unit's own first stage and its own slopes (Dhaene and Li, 4.3)."""

from collections.abc import Sequence

import numpy as np

from xtspj_cli.arrays import Array, combined, unit_sums
from xtspj_cli.data.design import Design
from xtspj_cli.data.regressors import Regressor, gather
from xtspj_cli.data.tile import Tile, picked
from xtspj_cli.errors import EstimationError
from xtspj_cli.solver.effects import FINE
from xtspj_cli.solver.estimator import Curvature, Effects, Fit, Local, Objective
from xtspj_cli.solver.least_squares import LeastSquares, Moments
from xtspj_cli.workers import Workers

_SPANNED = 1e-8  # a residual below this share of its column, within one unit, is rounding


class Instrumental(LeastSquares):
    def __init__(self, design: Design, workers: Workers, *, constant: bool) -> None:
        super().__init__(workers)
        self._design, self._constant = design, constant

    def moments(self, tile: Tile) -> Moments:
        return tile.remembered("gmm", lambda: _moments(self._projected(tile)))

    def climb(self, objective: Objective, start: Fit, title: str) -> Fit:
        try:
            return super().climb(objective, start, title)
        except EstimationError:
            raise EstimationError(
                "the instruments do not identify the coefficients. Within units, they and the "
                "regressors must vary beyond what the effects and --slopes absorb."
            ) from None

    def curvature(self, fit: Fit, *, exact_effects: bool = False) -> Curvature:
        objective = self.objective([(1.0, tile) for tile in fit.tiles])
        slopes = self.climb(objective, fit, "").theta
        effects: dict[object, Effects] = {
            tile: Effects(fit.theta, self._intercepts(tile, fit.theta)[0])
            for tile in fit.tiles
            if exact_effects
        }
        return Curvature(slopes, objective(slopes, {}, FINE).information, effects)

    def unit_scores(self, tile: Tile, curvature: Curvature) -> Array:
        projected = self._projected(tile)
        residuals = projected[-1] - combined(curvature.theta, projected[:-1])
        return unit_sums(projected[:-1] * residuals)

    def local(self, tile: Tile, curvature: Curvature) -> Local:
        """GMM has no index or density, so only the effects are known."""
        effects, slopes = self._intercepts(tile, curvature.theta)
        return Local([], effects, slopes, [], np.empty(0), [], [])

    def absorbed_by_draw(self, parent: Tile, picks: Array) -> Moments:
        """Of the part of the parent's residuals that a draw's own effects absorb."""
        residuals = _residuals(self._data(parent), self._own_basis(parent.rows))
        drawn = picked(picks, residuals)
        return _moments(_coordinates(drawn, self._own_basis(parent.rows.take(picks))))

    def _data(self, tile: Tile) -> Array:
        """The regressors, and last the outcome."""
        y = tile.net_outcome[None]
        if self._constant:
            return np.concatenate([tile.x, y - y[:, :1]])
        return np.concatenate([tile.x + tile.origin[:, None], y])

    def _gathered(self, regressors: Sequence[Regressor], rows: Array) -> Array:
        columns = gather(regressors, self._design.variables, rows)
        return columns - columns[:, :1] if self._constant else columns

    def _own_basis(self, rows: Array) -> list[Array]:
        constant = [np.full(rows.shape, len(rows) ** -0.5)] if self._constant else []
        return constant + _orthonormal(self._gathered(self._design.slopes, rows), constant)

    def _projected(self, tile: Tile) -> Array:
        """The data's coordinates on each unit's instruments, net of its own effects."""
        own = self._own_basis(tile.rows)
        instruments = _orthonormal(self._gathered(self._design.instruments, tile.rows), own)
        return _coordinates(_residuals(self._data(tile), own), instruments)

    def _intercepts(self, tile: Tile, theta: Array) -> tuple[Array, Array]:
        """And their derivatives. Where a slope's variable is constant, the intercept takes all."""
        slopes = gather(self._design.slopes, self._design.variables, tile.rows)
        ones = np.ones((1, *tile.rows.shape))
        left = _residuals(ones, _orthonormal(slopes, []))[0]
        left[:, ~left.any(axis=0)] = 1
        weights = left / unit_sums(left)
        derivatives = -unit_sums(tile.x * weights)
        return unit_sums(tile.net_outcome * weights) + theta @ derivatives, derivatives


def _residuals(columns: Array, basis: Sequence[Array]) -> Array:
    sizes = unit_sums(columns**2)
    for direction in (*basis, *basis):  # the second sweep removes the first's rounding
        columns = columns - unit_sums(columns * direction)[:, None] * direction
    left: Array = columns * (unit_sums(columns**2) > _SPANNED**2 * sizes)[:, None]
    return left


def _orthonormal(columns: Array, basis: Sequence[Array]) -> list[Array]:
    """Within each unit, and orthogonal to `basis`; zero where a column adds nothing."""
    found: list[Array] = []
    for column in columns:
        left = _residuals(column[None], [*basis, *found])[0]
        found.append(left / np.maximum(np.sqrt(unit_sums(left**2)), 1e-300))
    return found


def _coordinates(columns: Array, basis: Sequence[Array]) -> Array:
    empty = np.zeros((len(columns), columns.shape[-1]))
    return np.stack([empty, *(unit_sums(columns * direction) for direction in basis)], axis=1)


def _moments(coordinates: Array) -> Moments:
    flat = coordinates.reshape(len(coordinates), -1)
    products = flat @ flat.T
    return Moments(products[:-1, :-1], products[:-1, -1], products[-1, -1])
