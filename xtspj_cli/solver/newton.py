"""Newton's method with step halving, judged on the profiled objective."""

from collections.abc import Mapping, Sequence

import numpy as np

from xtspj_cli.arrays import Array
from xtspj_cli.data.panel import Panel
from xtspj_cli.data.tile import Tile
from xtspj_cli.errors import EstimationError
from xtspj_cli.log import Log
from xtspj_cli.models.base import Likelihood
from xtspj_cli.options import Options
from xtspj_cli.solver.convergence import Convergence
from xtspj_cli.solver.direction import ascent
from xtspj_cli.solver.effects import EXACT, FINE, ROUGH, Precision
from xtspj_cli.solver.estimator import Curvature, Effects, Fit, Terms
from xtspj_cli.solver.objective import Evaluation, Objective
from xtspj_cli.solver.profile import row_scores
from xtspj_cli.solver.start import null_start, regression_start
from xtspj_cli.wording import counted
from xtspj_cli.workers import Workers

_MOST_HALVINGS = 40
_ROUGH_ITERATIONS = 8  # a fit that takes longer gets the safer, fully profiled steps


class Newton:
    def __init__(
        self, model: Likelihood, panel: Panel, options: Options, workers: Workers, log: Log
    ) -> None:
        self._model, self._panel, self._options = model, panel, options
        self._workers, self._log = workers, log
        self._convergence = Convergence(panel, options, workers)
        self._sizes = panel.parameters.sizes
        self._constants = list(panel.parameters.constants.values())
        self._null_start = null_start(model, panel)

    def maximise(self, terms: Terms, start: Fit | None, title: str) -> Fit:
        objective = Objective(self._model, terms, self._workers)
        theta, near = (start.theta, start.effects) if start else (self._cold_start(objective), {})
        point = self._first_point(objective, theta, near)
        precision, last_step = ROUGH, None
        for iteration in range(self._options.maxiter + 1):
            if self._options.verbose:
                self._log.trace(f"{title}, iteration {iteration}: objective = {point.value:.10g}")
            direction = ascent(point.score, point.information, self._sizes)
            self._check_bounds(objective, point, direction.flat, last_step)
            if direction.concave and self._convergence.reached(point, direction.step):
                objective.audit(point.theta, point.effects, every_tile=False)
                gain = float(point.score @ direction.step) / 2
                return Fit(point.theta + direction.step, point.value + gain, point.effects)
            if iteration == self._options.maxiter:
                break
            if iteration == _ROUGH_ITERATIONS:
                precision, point = FINE, objective.at(point.theta, point.effects, FINE)
            moved, precision = self._advance(objective, point, direction.step, precision, title)
            if moved is None:
                break
            point, last_step = moved, moved.theta - point.theta
        objective.audit(point.theta, point.effects, every_tile=False)
        raise EstimationError(self._convergence.failure(point, direction.step, iteration))

    def curvature(self, tiles: Sequence[Tile], fit: Fit, *, exact_effects: bool) -> Curvature:
        objective = Objective(self._model, [(1.0, tile) for tile in tiles], self._workers)
        point = objective.at(fit.theta, fit.effects, EXACT if exact_effects else FINE)
        return Curvature(point.information * (1 if point.is_finite else np.nan), point.effects)

    def scores(self, tile: Tile, curvature: Curvature) -> Array:
        return row_scores(self._model, tile, curvature.effects[tile], FINE)

    def _cold_start(self, objective: Objective) -> Array:
        return regression_start(self._model, objective.tiles, self._null_start, self._workers)

    def _first_point(
        self, objective: Objective, theta: Array, near: Mapping[Tile, Effects]
    ) -> Evaluation:
        point = objective.at(theta, near, ROUGH)
        if not point.is_finite:
            objective.audit(theta, near, every_tile=True)
            raise EstimationError(
                "the likelihood is not finite at the starting values, or some unit's effect has "
                "no maximum. Look for extreme values in the outcome or the offset."
            )
        return point

    def _advance(
        self, objective: Objective, point: Evaluation, step: Array, precision: Precision, title: str
    ) -> tuple[Evaluation | None, Precision]:
        step = self._bounded(point.theta, step)
        for halvings in range(_MOST_HALVINGS):
            trial = objective.at(point.theta + step, point.effects, precision)
            if self._convergence.improves(point, trial):
                if halvings and self._options.diagnosis:
                    self._log.trace(f"{title}: step halved {counted(halvings, 'time')}")
                return trial, precision
            if precision is ROUGH:  # unfinished effects may be to blame
                precision, point = FINE, objective.at(point.theta, point.effects, FINE)
            step = step / 2
        return None, precision

    def _bounded(self, theta: Array, step: Array) -> Array:
        """Scales and shapes flatten out far from the maximum, where a full step overshoots."""
        limits = np.maximum(np.abs(theta[self._constants]), 2)
        bounded: Array = step / np.max(np.abs(step[self._constants]) / limits, initial=1)
        return bounded

    def _check_bounds(
        self, objective: Objective, point: Evaluation, flat: Array | None, last_step: Array | None
    ) -> None:
        if reason := self._model.boundary((point.theta - self._null_start)[self._constants]):
            raise EstimationError(reason)
        if flat is None:
            flat = self._convergence.collapse(point)
        if flat is not None:
            objective.audit(point.theta, point.effects, every_tile=False)
            raise EstimationError(self._convergence.divergence(flat, last_step))
