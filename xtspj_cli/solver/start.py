"""Starting values."""

from collections.abc import Sequence

import numpy as np

from xtspj_cli.arrays import Array, demeaned, inner
from xtspj_cli.data.panel import Parameters
from xtspj_cli.data.tile import Tile, count_rows
from xtspj_cli.data.within import cross_products
from xtspj_cli.models.base import Likelihood
from xtspj_cli.solver.direction import positive_inverse
from xtspj_cli.workers import Workers

_SAMPLED_TILES = 4


def null_start(model: Likelihood, parameters: Parameters, tiles: Sequence[Tile]) -> Array:
    """Zero slopes, and the model's own guess at the further constants."""
    theta = np.zeros(sum(parameters.sizes))
    if constants := parameters.constants:
        tiles = sorted(tiles, key=lambda tile: -tile.rows.size)[:_SAMPLED_TILES]
        guesses = np.array([model.start(tile.y) for tile in tiles])
        finite = np.isfinite(guesses)
        means = guesses.sum(axis=0, where=finite) / finite.sum(axis=0).clip(1)
        theta[list(constants.values())] = means[[equation - 1 for equation in constants]]
    return theta


def regression_start(
    model: Likelihood, tiles: Sequence[Tile], null: Array, workers: Workers
) -> Array:
    """From the cross-products that the test of collinearity left behind: it saves passes."""

    def moments(tile: Tile) -> Array | None:
        outcome = model.working_outcome(tile.response)
        if outcome is None or tile.offset is not None:
            return None
        y = demeaned(outcome)
        return np.append(inner(tile.x, y), np.vdot(y, y))

    rows = count_rows(tiles)
    by_tile = [each for each in workers.map(moments, tiles, rows=rows) if each is not None]
    inverse = positive_inverse(np.sum([cross_products(tile) for tile in tiles], axis=0))
    if not by_tile or inverse is None:
        return null
    totals = np.sum(by_tile, axis=0)
    slopes = inverse @ totals[:-1]
    squares = max(totals[-1] - slopes @ totals[:-1], 1e-15 * totals[-1])
    theta = model.start_from_regression(slopes, squares / rows, null[len(slopes) :])
    return theta if np.isfinite(theta).all() else null
