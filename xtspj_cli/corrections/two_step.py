"""Control-function estimators (Dhaene and Jochmans, 3.2): every fit runs both stages."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xtspj_cli.arrays import Array, inner
from xtspj_cli.corrections.fitting import Fitting, bread
from xtspj_cli.data.tile import Tile
from xtspj_cli.data.tiling import finite_units
from xtspj_cli.models.base import Likelihood
from xtspj_cli.solver.estimator import Fit
from xtspj_cli.spec import CONTROL, Variable


@dataclass(frozen=True)
class Control:
    """The first stage's residual in the cells of one tile, and its derivative in that stage."""

    values: Array
    slopes: Array


def run_first_stage(
    first: Fitting, cells: Sequence[tuple[Array, Array]], where: str, advice: str
) -> tuple[list[Control], Array]:
    """On each tile's rows and units. Also gives each unit's influence on that stage's estimate."""
    tiles = [first.panel.tile_at(rows, units) for rows, units in cells]
    fit = first.fit(tiles, None, " of ".join(filter(None, ["the first stage", where])), advice)
    curvature = first.estimator.curvature(fit)
    controls = []
    for tile in tiles:
        # Where the effect is infinite the generalised residual is zero, and so is a lone row's.
        control = Control(np.zeros(tile.rows.shape), np.zeros((len(fit.theta), *tile.rows.shape)))
        for usable in first.usable([tile]):
            local, units = first.estimator.local(usable, curvature), finite_units(tile, first.model)
            scale = _residual_scale(first.model, local.coupling[0])
            control.values[:, units] = scale * local.gradient[0]
            control.slopes[:, :, units] = scale * local.coupling[0] * local.designs[0]
        controls.append(control)
    return controls, first.influence(fit, curvature)


def _residual_scale(model: Likelihood, curvature: Array) -> float:
    """A probit's score is its generalised residual; a regression's has the variance divided out."""
    return 1.0 if model.name == "probit" else float(-1 / curvature.flat[0])


@dataclass(frozen=True)
class TwoStepFitting(Fitting):
    first: Fitting

    def sample(self) -> list[Tile]:
        """A unit that tells the second stage nothing may still inform the first."""
        return self.panel.population

    def fit(self, tiles: Sequence[Tile], start: Fit | None, where: str, advice: str = "") -> Fit:
        cells = [(tile.rows, tile.units) for tile in tiles]
        first = self.first.numbered_as(self)
        controls, first_influence = run_first_stage(first, cells, where, advice)
        # The tiles hold the full sample's residual, perhaps mixed with other columns.
        mix = self.panel.parameters.basis[self.panel.parameters.row_named(CONTROL)]
        mix = mix[: self.panel.parameters.sizes[0]]
        held = self.panel.design.variables.cells(Variable(CONTROL))
        renewed = [
            replace(tile, x=tile.x + mix[:, None, None] * (control.values - held.take(tile.rows)))
            for tile, control in zip(tiles, controls, strict=True)
        ]
        fit = super().fit(renewed, start, where, advice)
        curvature = self.estimator.curvature(fit)
        # How the second stage's score moves with the first stage's parameters.
        response = np.zeros((len(fit.theta), len(first_influence)))
        for tile, control in zip(renewed, controls, strict=True):
            for usable in self.usable([tile]):
                local = self.estimator.local(usable, curvature)
                by_row = local.by_row(local.coupling) * (mix @ fit.theta[: len(mix)])
                by_row[: len(mix)] += mix[:, None, None] * local.gradient[0]
                response += inner(by_row, control.slopes.take(finite_units(tile, self.model), -1))
        scores = self.unit_scores(fit.tiles, curvature) + response @ first_influence
        return replace(fit, value=None, influence=bread(curvature) @ scores)
