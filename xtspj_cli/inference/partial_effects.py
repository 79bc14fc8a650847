"""Average partial effects (Dhaene and Jochmans, 2.4)."""

from collections.abc import Sequence

import numpy as np

from xtspj_cli.arrays import Array, unit_sums
from xtspj_cli.corrections.fitting import Fitting
from xtspj_cli.data.tile import Tile, count_rows
from xtspj_cli.inference.averages import Average, PlugIn
from xtspj_cli.inference.margins import Margins
from xtspj_cli.solver.estimator import Curvature, Estimator


class PartialEffects(Average):
    key = "effects"

    def __init__(self, fitting: Fitting, over: str) -> None:
        self.fitting, self.over = fitting, over
        self.margins = Margins(fitting.panel, fitting.model)
        self.rows = self.margins.rows

    def mass(self, tiles: Sequence[Tile]) -> Array:
        """Where an effect is infinite, the mean is stuck at a bound: those rows count as zeros."""
        mass = self._lengths(self._contributing(tiles))
        if self.over == "all" and not self.fitting.estimator.effects_are_finite:
            mass += self._lengths(tiles) - self._lengths(self.fitting.trimming.finite(tiles))
        return mass

    def _lengths(self, tiles: Sequence[Tile]) -> Array:
        lengths = [np.full((1, len(tile.units)), tile.length) for tile in tiles]
        return self.fitting.by_unit(tiles, lengths).ravel()

    def _contributing(self, tiles: Sequence[Tile]) -> list[Tile]:
        if self.over == "informative":
            return self.fitting.usable(tiles)
        if self.fitting.estimator.effects_are_finite:
            return list(tiles)
        return self.fitting.trimming.predictable(tiles)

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

        mass, contributing = self.mass(tiles), self._contributing(tiles)
        found = fitting.workers.map(sums, contributing, rows=count_rows(contributing))
        by_unit, rows = fitting.by_unit(contributing, [each for each, _ in found]), mass.sum()
        value = by_unit.sum(axis=1) / rows
        jacobian = np.sum([each for _, each in found], axis=0) / rows
        sampling = by_unit - np.outer(value, mass)
        if fitting.panel.design.absorbed:
            sampling += fitting.by_unit(contributing, self._through_levels(curvature, contributing))
        return PlugIn(value, sampling / rows, jacobian)

    def _through_levels(self, curvature: Curvature, tiles: Sequence[Tile]) -> list[Array]:
        """Each unit also moves the absorbed effects, and they move every other unit's effect."""
        estimator = self.fitting.estimator
        locals_ = [estimator.local(tile, curvature) for tile in tiles]
        indices = (each.indices for each in locals_)
        slopes = [
            self.index_slopes(*pair, curvature.theta) for pair in zip(tiles, indices, strict=True)
        ]
        weights = [-each.coupling[0] for each in locals_]
        on_all = estimator.projected(tiles, weights, slopes)
        on_units = Estimator.projected(estimator, tiles, weights, slopes)
        parts = zip(on_all, on_units, locals_, strict=True)
        return [unit_sums((whole - own) * each.gradient[0]) for whole, own, each in parts]

    def index_slopes(self, tile: Tile, indices: list[Array], theta: Array) -> Array:
        """The derivative of each row's effects in its first index."""
        slopes = [each.sensitivity[0] for each in self.margins.rowwise(tile, indices, theta)]
        return np.reshape(slopes, (len(slopes), *tile.rows.shape))
