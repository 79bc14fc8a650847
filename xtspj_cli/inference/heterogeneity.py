"""The mean and variance of the fixed effects across units (Dhaene and Li, 4.2)."""

from collections.abc import Sequence

import numpy as np

from xtspj_cli.arrays import Array
from xtspj_cli.corrections.fitting import Fitting
from xtspj_cli.corrections.sums import Linearised
from xtspj_cli.data.tile import Tile
from xtspj_cli.inference.averages import Average, PlugIn
from xtspj_cli.record import Caption, Coefficient
from xtspj_cli.solver.estimator import Curvature


class Heterogeneity(Average):
    key = "heterogeneity"
    over = "informative"
    needs_exact_effects = True

    def __init__(self, fitting: Fitting) -> None:
        self._fitting = fitting
        self.rows = [Coefficient("main", n, Caption(n), "estimated") for n in ("mean", "variance")]

    def mass(self, tiles: Sequence[Tile]) -> Array:
        usable = self._fitting.usable(tiles)
        return self._fitting.by_unit(usable, [np.ones((1, len(t.units))) for t in usable]).ravel()

    def plug_in(self, curvature: Curvature, tiles: Sequence[Tile]) -> PlugIn:
        usable, mass = self._fitting.usable(tiles), self.mass(tiles)
        columns = []
        for tile in usable:
            local, origin = (
                self._fitting.estimator.local(tile, curvature),
                np.zeros((len(curvature.theta), len(tile.units))),
            )
            origin[: len(tile.x)] = tile.origin
            columns.append(
                np.vstack([local.effects - curvature.theta @ origin, local.slopes - origin])
            )
        by_unit = self._fitting.by_unit(usable, columns)
        effects, slopes, count = by_unit[0], by_unit[1:], mass.sum()
        deviations = (effects - effects.sum() / count) * mass
        value = np.array([effects.sum(), deviations @ deviations]) / count
        sampling = np.array([deviations, deviations**2 - value[1] * mass])
        jacobian = np.array([slopes.sum(axis=1), 2 * slopes @ deviations])
        return PlugIn(value, sampling / count, jacobian / count)

    def about(self, part: Linearised, centre: Array) -> Linearised:
        """A block's variance about the mean of all blocks."""
        gap = part.value[0] - centre[0]
        influence = (
            None if part.influence is None else np.array([[1, 0], [2 * gap, 1]]) @ part.influence
        )
        return Linearised(part.value + np.array([0, gap**2]), influence)
