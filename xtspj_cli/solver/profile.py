"""One pass over a tile: its profile likelihood, with the effects eliminated block by block."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from xtspj_cli.arrays import Array, combined, inner, unit_sums
from xtspj_cli.data.tile import Tile
from xtspj_cli.models.base import Likelihood
from xtspj_cli.solver.effects import Point, Precision, settled_point
from xtspj_cli.solver.estimator import Effects


class Sums(NamedTuple):
    """All that leaves a tile."""

    value: float
    score: Array
    hessian: Array
    shortfall: float  # what finishing the effects would add to the value, and does in `value`
    weight: float  # the information about the effects


def linear_indices(tile: Tile, theta: Array) -> list[Array]:
    """Without the fixed effects. A lone constant stays a scalar, so its functions cost nothing."""
    sizes = [len(tile.x), *(1 if columns is None else len(columns) for columns in tile.further)]
    main, *others = (theta[end - size : end] for size, end in zip(sizes, accumulate(sizes)))  # noqa: B905
    first = combined(main, tile.x)
    if tile.offset is not None:
        first += tile.offset
    return [first] + [
        part[0] if columns is None else combined(part, columns)
        for part, columns in zip(others, tile.further, strict=True)
    ]


def profile(
    model: Likelihood, tile: Tile, theta: Array, near: Effects | None, precision: Precision
) -> tuple[Sums, Effects]:
    point = _point(model, tile, theta, near, precision)
    designs, slopes = _eliminated(tile, point)
    gradient, hessian = point.derivatives.gradient, point.derivatives.hessian
    score = np.concatenate([inner(x, g) for x, g in zip(designs, gradient, strict=True)])
    matrix = np.zeros((len(theta), len(theta)))
    edges = [0, *accumulate(map(len, designs))]
    for j, row in enumerate(hessian):
        for k, second in enumerate(row):
            block = inner(designs[j] * second, designs[k])
            matrix[edges[j] : edges[j + 1], edges[k] : edges[k + 1]] = block
            matrix[edges[k] : edges[k + 1], edges[j] : edges[j + 1]] = block.T
    if tile.further:
        further = slice(edges[1], None)
        score[further] += slopes[further] @ point.slope
        matrix[further, further] -= (slopes[further] * point.curvature) @ slopes[further].T
    shortfall = float(point.slope @ point.step) / 2
    sums = Sums(point.value.sum() + shortfall, score, matrix, shortfall, -point.curvature.sum())
    return sums, Effects(theta, point.effects + point.step, None if model.exact_effects else slopes)


def row_scores(model: Likelihood, tile: Tile, effects: Effects, precision: Precision) -> Array:
    point = _point(model, tile, effects.theta, effects, precision)
    designs, slopes = _eliminated(tile, point)
    gradient = point.derivatives.gradient
    scores = np.concatenate([x * g for x, g in zip(designs, gradient, strict=True)])
    scores[len(tile.x) :] += slopes[len(tile.x) :, None] * gradient[0]
    return scores


def guessed_effects(
    model: Likelihood, tile: Tile, theta: Array, indices: list[Array], near: Effects | None
) -> Array:
    if near is None or model.exact_effects:
        return model.start_effects(tile.response, *indices)
    return near.near(theta)


def _point(
    model: Likelihood, tile: Tile, theta: Array, near: Effects | None, precision: Precision
) -> Point:
    indices = linear_indices(tile, theta)
    guess = guessed_effects(model, tile, theta, indices, near)
    return settled_point(model, tile.response, indices, guess, precision)


def _eliminated(tile: Tile, point: Point) -> tuple[list[Array], Array]:
    """Each equation's regressors, and the derivative of every effect in theta.

    The first equation's regressors are centred on their weighted unit means, which eliminates
    the effects without subtracting two large cross-products.
    """
    hessian = point.derivatives.hessian
    slopes = [np.einsum("ktn,tn->kn", tile.x, hessian[0][0]) / -point.curvature]
    designs = [tile.x + slopes[0][:, None]]
    for columns, row in zip(tile.further, hessian[1:], strict=True):
        designs.append(np.ones((1, *tile.rows.shape)) if columns is None else columns)
        slopes.append(unit_sums(designs[-1] * row[0]) / -point.curvature)
    return designs, np.concatenate(slopes)
