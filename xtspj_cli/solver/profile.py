"""One pass over a tile: its profile likelihood, with the effects eliminated block by block."""

from itertools import accumulate, pairwise

import numpy as np

from xtspj_cli.arrays import Array, combined, inner, unit_sums
from xtspj_cli.data.tile import Tile
from xtspj_cli.models.base import Likelihood
from xtspj_cli.solver.effects import Point, Precision, settled_point
from xtspj_cli.solver.estimator import Effects, Evaluation, Local


def linear_indices(tile: Tile, theta: Array) -> list[Array]:
    """Without the fixed effects. A lone constant stays a scalar, so its functions cost nothing."""
    sizes = [len(tile.x), *(1 if columns is None else len(columns) for columns in tile.further)]
    main, *others = (theta[start:stop] for start, stop in pairwise([0, *accumulate(sizes)]))
    first = combined(main, tile.x)
    if tile.offset is not None:
        first += tile.offset
    return [first] + [
        part[0] if columns is None else combined(part, columns)
        for part, columns in zip(others, tile.further, strict=True)
    ]


def guessed_effects(
    model: Likelihood, tile: Tile, theta: Array, indices: list[Array], near: Effects | None
) -> Array:
    if near is None or model.exact_effects:
        return model.start_effects(tile.response, *indices)
    return near.near(theta)


def profile(
    model: Likelihood, tile: Tile, theta: Array, near: Effects | None, precision: Precision
) -> Evaluation:
    indices = linear_indices(tile, theta)
    guess = guessed_effects(model, tile, theta, indices, near)
    point = settled_point(model, tile.response, indices, guess, precision)
    return summed(model, tile, theta, point, *eliminated(tile, point))


def summed(
    model: Likelihood, tile: Tile, theta: Array, point: Point, designs: list[Array], slopes: Array
) -> Evaluation:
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
    effects = Effects(theta, point.effects + point.step, None if model.exact_effects else slopes)
    value, weight = float(point.value.sum()) + shortfall, -point.curvature.sum()
    return Evaluation(theta, value, score, -matrix, shortfall, weight, {tile: effects})


def local(
    model: Likelihood, tile: Tile, theta: Array, near: Effects | None, precision: Precision
) -> Local:
    indices = linear_indices(tile, theta)
    guess = guessed_effects(model, tile, theta, indices, near)
    point = settled_point(model, tile.response, indices, guess, precision)
    designs, slopes = eliminated(tile, point)
    effects, derivatives = point.effects + point.step, point.derivatives
    return Local(
        [indices[0] + effects, *indices[1:]],
        effects,
        slopes,
        designs,
        slopes[len(tile.x) :, None],
        derivatives.gradient,
        [row[0] for row in derivatives.hessian],
    )


def eliminated(tile: Tile, point: Point) -> tuple[list[Array], Array]:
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
