"""One pass over a tile: its profile likelihood, with the effects eliminated block by block."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from xtspj_cli.arrays import Array, combined, inner, unit_sums
from xtspj_cli.models.base import Likelihood
from xtspj_cli.panel.tile import Tile
from xtspj_cli.solver.profile import EffectValues, Profile
from xtspj_cli.solver.unit_search import Precision, UnitDerivatives, settled_effects


@dataclass(frozen=True)
class RowDerivatives:
    """A tile's indices at some theta, and how they move with it as the effects follow."""

    indices: list[Array]  # effects included
    effects: Array
    slopes: Array  # of the effects: parameters by units
    designs: list[Array]  # of each index, in its own equation's parameters
    drift: Array  # of the first index, in the later equations' parameters
    gradient: list[Array]  # of the log density, in each index
    coupling: list[Array]  # of `gradient`, in the first index

    def by_row(self, weights: Sequence[Array]) -> Array:
        """For each row, the derivative in theta of the weighted sum of its indices."""
        rows = np.concatenate([x * w for x, w in zip(self.designs, weights, strict=True)])
        rows[len(self.designs[0]) :] += self.drift * weights[0]
        return rows

    def total(self, weights: Sequence[Array]) -> Array:
        sums = np.concatenate([inner(x, w) for x, w in zip(self.designs, weights, strict=True)])
        sums[len(self.designs[0]) :] += (self.drift * weights[0]).sum(axis=(1, 2))
        return sums

    def scores(self) -> Array:
        return self.by_row(self.gradient)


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
    model: Likelihood, tile: Tile, theta: Array, indices: list[Array], near: EffectValues | None
) -> Array:
    if tile.weights is not None:
        exact = model.weighted_effects(tile.response, tile.weights, *indices)
        if exact is not None:
            return exact
    if near is None or (model.exact_effects and tile.weights is None):
        return model.start_effects(tile.response, *indices)
    return near.near(theta)


def tile_profile(
    model: Likelihood, tile: Tile, theta: Array, near: EffectValues | None, precision: Precision
) -> tuple[Profile, EffectValues]:
    indices = linear_indices(tile, theta)
    guess = guessed_effects(model, tile, theta, indices, near)
    point = settled_effects(model, tile, indices, guess, precision)
    return summed(model, tile, theta, point, *eliminated(tile, point))


def summed(
    model: Likelihood,
    tile: Tile,
    theta: Array,
    point: UnitDerivatives,
    designs: list[Array],
    slopes: Array,
) -> tuple[Profile, EffectValues]:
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
    is_exact = model.exact_effects and tile.weights is None
    effects = EffectValues(theta, point.effects + point.step, None if is_exact else slopes)
    value, weight = float(point.value.sum()) + shortfall, -point.curvature.sum()
    return Profile(theta, value, score, -matrix, shortfall, weight), effects


def row_derivatives(
    model: Likelihood, tile: Tile, theta: Array, near: EffectValues | None, precision: Precision
) -> RowDerivatives:
    indices = linear_indices(tile, theta)
    guess = guessed_effects(model, tile, theta, indices, near)
    point = settled_effects(model, tile, indices, guess, precision)
    designs, slopes = eliminated(tile, point)
    effects, derivatives = point.effects + point.step, point.derivatives
    return RowDerivatives(
        [indices[0] + effects, *indices[1:]],
        effects,
        slopes,
        designs,
        slopes[len(tile.x) :, None],
        derivatives.gradient,
        [row[0] for row in derivatives.hessian],
    )


def eliminated(tile: Tile, point: UnitDerivatives) -> tuple[list[Array], Array]:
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
