"""Average partial effects (Dhaene and Jochmans, 2.4)."""

from collections.abc import Sequence

import numpy as np

from xtspj_cli.arrays import Array, unit_sums
from xtspj_cli.corrections.fitting import Fitting
from xtspj_cli.data.tile import Tile, count_rows
from xtspj_cli.inference.averages import Average, PlugIn
from xtspj_cli.inference.margins import Margins
from xtspj_cli.solver.estimator import Curvature


class PartialEffects(Average):
    key = "effects"

    def __init__(self, fitting: Fitting, over: str) -> None:
        self.fitting, self.over = fitting, over
        self.margins = Margins(fitting.panel, fitting.model)
        self.rows = self.margins.rows

    def mass(self, tiles: Sequence[Tile]) -> Array:
        counted = tiles if self.over == "all" else self.fitting.usable(tiles)
        lengths = [np.full((1, len(t.units)), t.length) for t in counted]
        return self.fitting.by_unit(counted, lengths).ravel()

    def contributing(self, tiles: Sequence[Tile]) -> list[Tile]:
        """Where the effect is infinite, the mean is stuck at a bound and no variable moves it."""
        if self.over == "informative":
            return self.fitting.usable(tiles)
        return (
            list(tiles) if self.fitting.estimator.effects_are_finite else self.fitting.finite(tiles)
        )

    def plug_in(self, curvature: Curvature, tiles: Sequence[Tile]) -> PlugIn:
        fitting, basis = self.fitting, self.fitting.panel.parameters.basis

        def sums(tile: Tile) -> tuple[Array, Array]:
            local = fitting.estimator.local(tile, curvature)
            by_unit = np.empty((len(self.rows), len(tile.units)))
            jacobian = np.empty((len(self.rows), len(curvature.theta)))
            for n, effect in enumerate(self.margins.rowwise(tile, local.indices, curvature.theta)):
                by_unit[n] = unit_sums(effect.value)
                jacobian[n] = local.total(effect.sensitivity) + effect.direct @ basis
            return by_unit, jacobian

        mass, contributing = self.mass(tiles), self.contributing(tiles)
        found = fitting.workers.map(sums, contributing, rows=count_rows(contributing))
        by_unit, rows = fitting.by_unit(contributing, [each for each, _ in found]), mass.sum()
        value = by_unit.sum(axis=1) / rows
        jacobian = np.sum([each for _, each in found], axis=0) / rows
        return PlugIn(value, (by_unit - np.outer(value, mass)) / rows, jacobian)
