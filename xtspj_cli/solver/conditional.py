"""Conditional logit: Newton's method on the likelihood given each unit's total."""

from dataclasses import replace

import numpy as np

from xtspj_cli.arrays import Array
from xtspj_cli.data.panel import Panel
from xtspj_cli.data.tile import Tile
from xtspj_cli.log import Log
from xtspj_cli.models.base import Likelihood
from xtspj_cli.models.firth import FirthLogit
from xtspj_cli.options import Options
from xtspj_cli.solver.chain import Conditioned, conditioned
from xtspj_cli.solver.effects import EXACT, FINE, ROUGH, Precision
from xtspj_cli.solver.estimator import Curvature, Effects, Evaluation, Fit, Local, Objective, Terms
from xtspj_cli.solver.newton import Newton
from xtspj_cli.solver.objective import SumOverTiles
from xtspj_cli.solver.profile import local
from xtspj_cli.workers import Workers


class Conditional(Newton):
    effects_are_finite = True

    def __init__(
        self, model: Likelihood, panel: Panel, options: Options, workers: Workers, log: Log
    ) -> None:
        super().__init__(model, panel, options, workers, log)
        # The coefficient on two ones in a row, as a mix of the parameters; none in a static model.
        self.pair = np.zeros(sum(panel.parameters.sizes))

    def objective(self, terms: Terms) -> Objective:
        return SumOverTiles(self._one_pass, terms, self.workers)

    def conditioned(self, tile: Tile, theta: Array) -> Conditioned:
        """Columns of the tile beyond those of `pair` count as regressors too."""
        plain = local(self.model, tile, theta, None, ROUGH)
        pair = np.append(self.pair, np.zeros(len(theta) - len(self.pair)))
        return conditioned(tile.y, plain.designs[0], plain.indices[0], pair, float(pair @ theta))

    def _one_pass(self, tile: Tile, theta: Array, _: Effects | None, __: Precision) -> Evaluation:
        found = self.conditioned(tile, theta)
        score = found.scores.sum(axis=1)
        return Evaluation(theta, found.value, score, found.information, weight=tile.rows.size)

    def unit_scores(self, tile: Tile, curvature: Curvature) -> Array:
        return self.conditioned(tile, curvature.theta).scores

    def local(self, tile: Tile, curvature: Curvature) -> Local:
        """Conditioning leaves no effects, so those of Firth's score stand in."""
        return local(FirthLogit(), tile, curvature.theta, None, FINE)

    def curvature(self, fit: Fit, *, exact_effects: bool = False) -> Curvature:
        effects: dict[object, Effects] = {
            tile: Effects(fit.theta, local(FirthLogit(), tile, fit.theta, None, EXACT).effects)
            for tile in fit.tiles
            if exact_effects
        }
        return replace(super().curvature(fit), effects=effects)
