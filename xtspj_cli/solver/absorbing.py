"""Newton's method with further sets of fixed effects, which are profiled out with the units'."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xtspj_cli.arrays import Array, unit_ratios
from xtspj_cli.data.absorbed import EffectSets, Projection, Structure
from xtspj_cli.data.panel import Panel
from xtspj_cli.data.tile import Tile, count_rows
from xtspj_cli.log import Log
from xtspj_cli.models.base import Likelihood
from xtspj_cli.options import Options
from xtspj_cli.solver.effects import FINE, Precision, settled_point
from xtspj_cli.solver.estimator import Curvature, Effects, Evaluation, Local, Near, Objective, Terms
from xtspj_cli.solver.least_squares import LeastSquares
from xtspj_cli.solver.newton import Newton
from xtspj_cli.solver.profile import eliminated, guessed_effects, linear_indices, local, summed
from xtspj_cli.workers import Workers

_MOST_STEPS, _MOST_HALVINGS = 200, 50
_NOISE = 1e-10  # of the information before the levels are profiled out
_ROUGHEST = 0.3  # the typical step that the levels' effects may be left short


class _Pass(NamedTuple):
    """With the levels' effects held still."""

    evaluation: Evaluation
    weights: list[Array]
    sums: Array  # by level: the cross-derivative with each parameter, and last the score


@dataclass(frozen=True)
class _AbsorbedObjective:
    model: Likelihood
    structure: Structure
    workers: Workers

    def __call__(self, theta: Array, near: Near, precision: Precision) -> Evaluation:
        sets = self.structure.sets
        levels = near[sets].near(theta) if sets in near else np.zeros(sets.size)
        current = self._pass(theta, levels, near, precision)
        tolerance = 1e-9 if precision.typical < 1e-3 else 1e-5
        for _ in range(_MOST_STEPS):
            point = current.evaluation
            if not point.is_finite:
                return point
            projection = Projection(self.structure, current.weights)
            # The score is solved relative to its own size, down to its rounding.
            size = (current.sums[-1] ** 2 / projection.level_weights.clip(1e-300)).sum()
            rounding = 1e-22 * max(abs(point.value), point.weight) / tolerance**2
            squares = np.append(abs(point.information.diagonal()), max(size, rounding))
            solved = projection.solve(current.sums, squares, tolerance)
            if self._is_settled(current, solved[-1], precision):
                return self._profiled(current, levels, solved, projection)
            levels, current = self._advance(current, levels, solved[-1], projection, precision)
        return replace(current.evaluation, value=np.nan)

    def _pass(self, theta: Array, levels: Array, near: Near, precision: Precision) -> _Pass:
        sets, tiles, model = self.structure.sets, self.structure.tiles, self.model

        def one(tile: Tile) -> tuple[Evaluation, Array, Array]:
            indices = linear_indices(tile, theta)
            indices[0] += sets.spread(tile, levels)
            guess = guessed_effects(model, tile, theta, indices, near.get(tile))
            point = settled_point(model, tile.response, indices, guess, precision)
            designs, slopes = eliminated(tile, point)
            gradient, hessian = point.derivatives.gradient, point.derivatives.hessian
            bend = hessian[0][0]
            rows = [x * row[0] for x, row in zip(designs, hessian, strict=True)]
            score = gradient[0] - bend * (point.slope / point.curvature)  # adds to 0 in each unit
            columns = np.concatenate([*rows, [score]])
            columns[len(tile.x) : -1] += slopes[len(tile.x) :, None] * bend
            return (
                summed(model, tile, theta, point, designs, slopes),
                -bend,
                sets.sums(tile, columns),
            )

        passes, weights, sums = zip(
            *self.workers.map(one, tiles, rows=count_rows(tiles)), strict=True
        )
        total = Evaluation.zero(theta, {k: v for each in passes for k, v in each.effects.items()})
        for each in passes:
            total = total.plus(1, each)
        return _Pass(total, list(weights), np.sum(sums, axis=0))

    def _ordinary(self, point: Evaluation) -> float:
        return min(point.weight, count_rows(self.structure.tiles))

    def _is_settled(self, current: _Pass, step: Array, precision: Precision) -> bool:
        decrement, point = current.sums[-1] @ step, current.evaluation
        small = decrement <= min(precision.typical, _ROUGHEST) ** 2 * self._ordinary(point)
        # Levels can separate the outcome jointly; theta has its limit once they gain nothing.
        spent = decrement <= 1e-17 * abs(point.value)
        return bool((small and np.abs(step).max() <= precision.largest) or spent)

    def _advance(
        self,
        current: _Pass,
        levels: Array,
        step: Array,
        projection: Projection,
        precision: Precision,
    ) -> tuple[Array, _Pass]:
        point, tiles = current.evaluation, self.structure.tiles
        shifts = self.structure.by_tile(projection.unit_means(step[None])[0])
        for share in 0.5 ** np.arange(_MOST_HALVINGS):
            near: Near = {
                tile: Effects(point.theta, point.effects[tile].values - share * shift)
                for tile, shift in zip(tiles, shifts, strict=True)
            }
            trial = self._pass(point.theta, levels + share * step, near, precision)
            gained = trial.evaluation.value >= point.value - point.shortfall
            # Near the top the gain drowns in rounding, but the slope still shows the way.
            if trial.evaluation.is_finite and (
                gained or trial.sums[-1] @ step >= -0.1 * current.sums[-1] @ step
            ):
                break
        return levels + share * step, trial

    def _profiled(
        self, current: _Pass, levels: Array, solved: Array, projection: Projection
    ) -> Evaluation:
        point, slopes, step = current.evaluation, solved[:-1], solved[-1]
        cross, gain = current.sums[:-1], float(current.sums[-1] @ step) / 2
        effects: dict[object, Effects] = {
            self.structure.sets: Effects(point.theta, levels + step, slopes)
        }
        for tile, shift in zip(
            self.structure.tiles, self.structure.by_tile(projection.unit_means(solved)), strict=True
        ):
            own = point.effects[tile]
            effects[tile] = Effects(
                own.theta,
                own.values - shift[-1],
                None if own.slopes is None else own.slopes - shift[:-1],
            )
        explained = cross @ slopes.T
        return Evaluation(
            point.theta,
            point.value + gain,
            point.score + slopes @ current.sums[-1],
            _without_noise(point.information - (explained + explained.T) / 2, point.information),
            point.shortfall + gain,
            point.weight,
            effects,
        )


class AbsorbingNewton(Newton):
    def __init__(
        self, model: Likelihood, panel: Panel, options: Options, workers: Workers, log: Log
    ) -> None:
        super().__init__(model, panel, options, workers, log)
        assert panel.design.absorbed is not None
        self._sets: EffectSets = panel.design.absorbed

    def objective(self, terms: Terms) -> Objective:
        """Of one sample: the levels tie all its tiles together."""
        structure = Structure(self._sets, [tile for _, tile in terms])
        return _AbsorbedObjective(self.model, structure, self.workers)

    def local(self, tile: Tile, curvature: Curvature) -> Local:
        levels = curvature.effects[self._sets]
        assert levels.slopes is not None
        offset = self._sets.spread(tile, levels.values) + (
            0 if tile.offset is None else tile.offset
        )
        found = local(
            self.model,
            replace(tile, offset=offset),
            curvature.theta,
            curvature.effects.get(tile),
            FINE,
        )
        moves = _net_of_units(self._sets.spread(tile, levels.slopes), -found.coupling[0])
        first, *others = found.designs
        return replace(
            found,
            designs=[first + moves[: len(first)], *others],
            drift=found.drift + moves[len(first) :],
        )

    def projected(
        self, tiles: Sequence[Tile], weights: Sequence[Array], weighted: Sequence[Array]
    ) -> list[Array]:
        on_units = super().projected(tiles, weights, weighted)
        left = [
            each - w * fitted for each, w, fitted in zip(weighted, weights, on_units, strict=True)
        ]
        sums = np.sum(list(map(self._sets.sums, tiles, left)), axis=0)
        squares = np.sum([(each**2).sum(axis=(1, 2)) for each in weighted], axis=0)
        projection = Projection(Structure(self._sets, tiles), weights)
        effects = projection.solve(sums, squares / np.mean(weights[0]), 1e-10)
        return [
            fitted + _net_of_units(self._sets.spread(tile, effects), w)
            for tile, w, fitted in zip(tiles, weights, on_units, strict=True)
        ]

    def sum_of_ratios(
        self, tiles: Sequence[Tile], weights: Sequence[Array], columns: Sequence[Array]
    ) -> Array:
        stacked = (np.concatenate([each, [w]]) for each, w in zip(columns, weights, strict=True))
        sums = np.sum(list(map(self._sets.sums, tiles, stacked)), axis=0)
        by_level: Array = (sums[:-1] / np.maximum(sums[-1], 1e-300)).sum(axis=1)
        by_level += super().sum_of_ratios(tiles, weights, columns)
        return by_level


class AbsorbingLeastSquares(LeastSquares):
    """The tiles come with the effects already taken out; only their number differs."""

    def __init__(self, sets: EffectSets, workers: Workers, *, count_effects: bool) -> None:
        super().__init__(workers, count_effects=count_effects)
        self._sets = sets

    def effects_count(self, tiles: Sequence[Tile]) -> int:
        return Structure(self._sets, tiles).count_effects()


def _without_noise(left: Array, before: Array) -> Array:
    """Where the levels take all the information, as under separation, leave exactly none."""
    scale = np.sqrt(abs(before.diagonal())).clip(1e-150)
    values, vectors = np.linalg.eigh(left / scale / scale[:, None])
    lost = abs(values) < _NOISE
    if not lost.any():
        return left
    kept: Array = (vectors[:, ~lost] * values[~lost]) @ vectors[:, ~lost].T
    gone = abs(kept.diagonal()) < _NOISE
    kept[gone] = kept[:, gone] = 0
    kept *= scale * scale[:, None]
    return kept


def _net_of_units(columns: Array, weights: Array) -> Array:
    net: Array = columns - unit_ratios(columns * weights, weights)[:, None]
    return net
