"""One pass over a tile: its profile likelihood, with the effects eliminated block by block."""

from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from xtspj_cli.arrays import Array, combined, inner, unit_sums
from xtspj_cli.models.base import Likelihood
from xtspj_cli.panel.tile import Tile
from xtspj_cli.solver.block_elimination import BlockPass, block_pass
from xtspj_cli.solver.profile import EffectValues, Profile
from xtspj_cli.solver.row_derivatives import RowDerivatives
from xtspj_cli.solver.unit_search import ROUGH, Precision, UnitDerivatives, settled_effects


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


def _guessed_effects(
    model: Likelihood, tile: Tile, theta: Array, indices: list[Array], near: EffectValues | None
) -> Array:
    if tile.weights is not None:
        exact = model.weighted_effects(tile.response, tile.weights, *indices)
        if exact is not None:
            return exact
    if near is None or (model.exact_effects and tile.weights is None):
        return model.start_effects(tile.response, *indices)
    return near.near(theta)


@dataclass(frozen=True)
class InterceptPass:
    """For units with one effect each; a BlockPass is the same for several."""

    tile: Tile
    theta: Array
    indices: list[Array]
    point: UnitDerivatives
    designs: list[Array]
    slopes: Array
    keeps_slopes: bool  # whether the next pass has a use for them

    def summed(self) -> tuple[Profile, EffectValues]:
        theta, point, designs, slopes = self.theta, self.point, self.designs, self.slopes
        gradient, hessian = point.derivatives.gradient, point.derivatives.hessian
        score = np.concatenate([inner(x, g) for x, g in zip(designs, gradient, strict=True)])
        matrix = np.zeros((len(theta), len(theta)))
        edges = [0, *accumulate(map(len, designs))]
        for j, row in enumerate(hessian):
            for k, second in enumerate(row):
                block = inner(designs[j] * second, designs[k])
                matrix[edges[j] : edges[j + 1], edges[k] : edges[k + 1]] = block
                matrix[edges[k] : edges[k + 1], edges[j] : edges[j + 1]] = block.T
        if self.tile.further:
            further = slice(edges[1], None)
            score[further] += slopes[further] @ point.slope
            matrix[further, further] -= (slopes[further] * point.curvature) @ slopes[further].T
        shortfall = float(point.slope @ point.step) / 2
        effects = EffectValues(
            theta, point.effects + point.step, slopes if self.keeps_slopes else None
        )
        value, weight = float(point.value.sum()) + shortfall, -point.curvature.sum()
        return Profile(theta, value, score, -matrix, shortfall, weight), effects

    def by_level(self) -> tuple[Array, Array]:
        """The rows' information; and their couplings, with last their score net of the unit's."""
        point, first = self.point, len(self.tile.x)
        gradient, hessian = point.derivatives.gradient, point.derivatives.hessian
        bend = hessian[0][0]
        rows = [x * row[0] for x, row in zip(self.designs, hessian, strict=True)]
        columns = np.concatenate([*rows, [gradient[0] - bend * (point.slope / point.curvature)]])
        columns[first:-1] += self.slopes[first:, None] * bend
        return -bend, columns

    def rows(self) -> RowDerivatives:
        effects, derivatives = self.point.effects + self.point.step, self.point.derivatives
        return RowDerivatives(
            [self.indices[0] + effects, *self.indices[1:]],
            effects,
            self.slopes,
            self.designs,
            self.slopes[len(self.tile.x) :, None],
            derivatives.gradient,
            [row[0] for row in derivatives.hessian],
        )


def tile_pass(
    model: Likelihood,
    tile: Tile,
    theta: Array,
    near: EffectValues | None,
    precision: Precision,
    shift: Array | None = None,
) -> InterceptPass | BlockPass:
    """`shift` is added to the first index."""
    indices = linear_indices(tile, theta)
    if shift is not None:
        indices[0] += shift
    if tile.has_blocks:
        return block_pass(model, tile, theta, indices, near, precision)
    guess = _guessed_effects(model, tile, theta, indices, near)
    point = settled_effects(model, tile, indices, guess, precision)
    keeps_slopes = not model.exact_effects or tile.weights is not None
    return InterceptPass(tile, theta, indices, point, *eliminated(tile, point), keeps_slopes)


def row_derivatives(
    model: Likelihood, tile: Tile, theta: Array, near: EffectValues | None, precision: Precision
) -> RowDerivatives:
    return tile_pass(model, tile, theta, near, precision).rows()


def indices_near(
    model: Likelihood, tile: Tile, theta: Array, near: EffectValues | None
) -> list[Array]:
    """With the effects, also where the density fails and so no search would end."""
    indices = linear_indices(tile, theta)
    if tile.has_blocks:
        found = block_pass(model, tile, theta, indices, near, ROUGH)
        return found.blocks.indices_at(np.nan_to_num(found.point.effects))
    indices[0] += _guessed_effects(model, tile, theta, indices, near)
    return indices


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
