"""Averages over units that depend on the fixed effects, and their correction."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xtspj_cli.arrays import Array
from xtspj_cli.corrections.correction import Correction
from xtspj_cli.corrections.fitting import Fitting
from xtspj_cli.corrections.sums import Linearised, sum_of_statistics
from xtspj_cli.data.tile import Tile
from xtspj_cli.record import Coefficient
from xtspj_cli.solver.estimator import Curvature, Fit


@dataclass(frozen=True)
class PlugIn:
    value: Array
    sampling: Array  # each unit's influence with theta held still
    jacobian: Array  # in theta, with the effects following


class Average:
    key: str  # in the JSON
    over: str
    needs_exact_effects = False
    rows: list[Coefficient]

    def mass(self, tiles: Sequence[Tile]) -> Array:
        """How much each unit of the Series counts in the average."""
        raise NotImplementedError

    def plug_in(self, curvature: Curvature, tiles: Sequence[Tile]) -> PlugIn:
        raise NotImplementedError

    def about(self, part: Linearised, centre: Array) -> Linearised:
        """A block's result, restated so that blocks can be averaged; `centre` is their mean."""
        return part


def corrected_average(
    average: Average, fit: Fit, correction: Correction, fitting: Fitting
) -> Linearised:
    """Each subsample's plug-in value at its own estimate: a corrected theta leaves the bias in."""
    tiles = fitting.panel.population

    def statistic(fit: Fit, rows: Sequence[Tile]) -> Linearised:
        curvature = fitting.estimator.curvature(fit, exact_effects=average.needs_exact_effects)
        found = average.plug_in(curvature, rows)
        through_theta = found.jacobian @ fitting.influence(fit, curvature)
        return Linearised(found.value, found.sampling + through_theta)

    if not correction.has_subsamples:
        return statistic(fit, tiles)
    mass = average.mass(tiles)
    blocks = [block for block in correction.blocks(tiles) if fitting.usable(block.tiles)]
    parts = [
        part for _, part in sum_of_statistics(blocks, fitting, statistic, correction.advice(blocks))
    ]
    if len(blocks) == 1 and len(blocks[0].tiles) == len(tiles):
        return parts[0]
    # A block without an informative unit adds its mass and a value of zero.
    members = [np.concatenate([tile.units for tile in block.tiles]) for block in blocks]
    shares = [mass[units].sum() / mass.sum() for units in members]
    centre = np.array(shares) @ np.array([part.value for part in parts])
    parts = [average.about(part, centre) for part in parts]
    scaled = (part.scaled(share) for part, share in zip(parts, shares, strict=True))
    total = sum(scaled, next(scaled))
    between = -np.outer(total.value, np.ones(len(mass)))
    for part, units in zip(parts, members, strict=True):
        between[:, units] += part.value[:, None]
    return total + Linearised(np.zeros_like(total.value), between * mass / mass.sum())
