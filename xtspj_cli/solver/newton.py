"""Newton's method with step halving, judged on the profiled objective."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from xtspj_cli.arrays import Array
from xtspj_cli.data.panel import Panel
from xtspj_cli.data.tile import Tile
from xtspj_cli.errors import EstimationError
from xtspj_cli.log import Log
from xtspj_cli.models.base import Likelihood
from xtspj_cli.options import Options
from xtspj_cli.solver.convergence import Convergence, extent
from xtspj_cli.solver.direction import ascent
from xtspj_cli.solver.effects import EXACT, FINE, ROUGH, Precision
from xtspj_cli.solver.estimator import (
    Curvature,
    Estimator,
    Evaluation,
    Fit,
    Local,
    Objective,
    Terms,
)
from xtspj_cli.solver.objective import SumOverTiles
from xtspj_cli.solver.profile import guessed_effects, linear_indices, local, profile
from xtspj_cli.solver.start import null_start, regression_start
from xtspj_cli.wording import counted
from xtspj_cli.workers import Workers

_MOST_HALVINGS = 40
_ROUGH_ITERATIONS = 8  # a fit that takes longer gets the safer, fully profiled steps


class Newton(Estimator):
    def __init__(
        self, model: Likelihood, panel: Panel, options: Options, workers: Workers, log: Log
    ) -> None:
        self.model, self.workers = model, workers
        self._options, self._log = options, log
        largest, self._null_start = self.survey(panel)
        self._convergence = Convergence(panel.parameters, largest, options)
        self._sizes = panel.parameters.sizes
        self._constants = list(panel.parameters.constants.values())

    def survey(self, panel: Panel) -> tuple[Array, Array]:
        """The largest size of each column, and a start without slopes."""
        start = null_start(self.model, panel.parameters, panel.tiles)
        return extent(panel.tiles, self.workers), start

    def objective(self, terms: Terms) -> Objective:
        return SumOverTiles(partial(profile, self.model), terms, self.workers)

    def start(self, tiles: Sequence[Tile]) -> Fit:
        theta = regression_start(self.model, tiles, self._null_start, self.workers)
        return Fit(theta, None, tiles, {})

    def climb(self, objective: Objective, start: Fit, title: str) -> Fit:
        point, step, failure = self._iterate(objective, start, title)
        self._audit([max(start.tiles, key=lambda tile: tile.rows.size)], point)
        if not failure and (lost := self._convergence.lost_in_rounding(point)) is not None:
            failure = self._convergence.divergence(lost, lost)
        if failure:
            raise EstimationError(failure)
        gain = float(point.score @ step) / 2
        return Fit(point.theta + step, point.value + gain, start.tiles, point.effects)

    def curvature(self, fit: Fit, *, exact_effects: bool = False) -> Curvature:
        objective = self.objective([(1.0, tile) for tile in fit.tiles])
        point = objective(fit.theta, fit.effects, EXACT if exact_effects else FINE)
        information = point.information * (1 if point.is_finite else np.nan)
        return Curvature(fit.theta, information, point.effects)

    def local(self, tile: Tile, curvature: Curvature) -> Local:
        return local(self.model, tile, curvature.theta, curvature.effects.get(tile), FINE)

    def _first_point(self, objective: Objective, start: Fit) -> Evaluation:
        point = objective(start.theta, start.effects, ROUGH)
        if not point.is_finite:
            self._audit(start.tiles, Evaluation.zero(start.theta, start.effects))
            raise EstimationError(
                "the likelihood is not finite at the starting values, or some unit's effect has "
                "no maximum. Look for extreme values in the outcome or the offset."
            )
        return point

    def _iterate(
        self, objective: Objective, start: Fit, title: str
    ) -> tuple[Evaluation, Array, str | None]:
        """The last point, the step still to take from it, and what went wrong, if anything."""
        point, precision, last_step = self._first_point(objective, start), ROUGH, None
        for iteration in range(self._options.maxiter + 1):
            if self._options.verbose:
                self._log.trace(f"{title}, iteration {iteration}: objective = {point.value:.10g}")
            direction = ascent(point.score, point.information, self._sizes)
            failure = self._out_of_bounds(point, direction.flat, last_step)
            if failure or (direction.concave and self._convergence.reached(point, direction.step)):
                return point, direction.step, failure
            if iteration == self._options.maxiter:
                break
            if iteration == _ROUGH_ITERATIONS:
                precision, point = FINE, objective(point.theta, point.effects, FINE)
            moved, precision = self._advance(objective, point, direction.step, precision, title)
            if moved is None:
                break
            point, last_step = moved, moved.theta - point.theta
        return point, direction.step, self._convergence.failure(point, direction.step, iteration)

    def _advance(
        self, objective: Objective, point: Evaluation, step: Array, precision: Precision, title: str
    ) -> tuple[Evaluation | None, Precision]:
        step = self._bounded(point.theta, step)
        for halvings in range(_MOST_HALVINGS):
            trial = objective(point.theta + step, point.effects, precision)
            if self._convergence.improves(point, trial):
                if halvings and self._options.diagnosis:
                    self._log.trace(f"{title}: step halved {counted(halvings, 'time')}")
                return trial, precision
            if precision is ROUGH:  # unfinished effects may be to blame
                precision, point = FINE, objective(point.theta, point.effects, FINE)
            step = step / 2
        return None, precision

    def _bounded(self, theta: Array, step: Array) -> Array:
        """Scales and shapes flatten out far from the maximum, where a full step overshoots."""
        limits = np.maximum(np.abs(theta[self._constants]), 2)
        bounded: Array = step / np.max(np.abs(step[self._constants]) / limits, initial=1)
        return bounded

    def _out_of_bounds(
        self, point: Evaluation, flat: Array | None, last_step: Array | None
    ) -> str | None:
        if reason := self.model.boundary((point.theta - self._null_start)[self._constants]):
            return reason
        if flat is None:
            flat = self._convergence.collapse(point)
        return None if flat is None else self._convergence.divergence(flat, last_step)

    def _audit(self, tiles: Sequence[Tile], point: Evaluation) -> None:
        """Let a user's model check its own derivatives here."""
        for tile in tiles if self.model.needs_audit else ():
            indices = linear_indices(tile, point.theta)
            near = point.effects.get(tile)
            indices[0] += guessed_effects(self.model, tile, point.theta, indices, near)
            self.model.audit(tile.response, *indices)
