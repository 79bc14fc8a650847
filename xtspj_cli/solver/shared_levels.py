"""The objective with further effects: at each theta, their levels get a search of their own."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xtspj_cli.arrays import Array
from xtspj_cli.choices import Fact
from xtspj_cli.models.base import Likelihood
from xtspj_cli.panel.projection import Projection, Solved
from xtspj_cli.panel.sample import ByTile
from xtspj_cli.panel.structure import Structure
from xtspj_cli.panel.tile import Tile
from xtspj_cli.parallel.shards import total
from xtspj_cli.solver.elimination import tile_pass
from xtspj_cli.solver.profile import EffectValues, FittedEffects, Profile
from xtspj_cli.solver.unit_search import Precision

_MOST_STEPS, _FAR_STEPS, _MOST_HALVINGS = 200, 10, 50
_REACH = 20.0  # of a step, beyond the largest level
_NOISE = 1e-10  # of the information before the levels are profiled out
_HEAVIEST = 1e10  # information a row; more comes from a tiny outcome, and adds no rounding
_ROUGHEST = 0.3  # the typical step that the levels' effects may be left short


class _Pass(NamedTuple):
    """With the levels' effects held still."""

    profile: Profile
    effects: list[EffectValues]
    weights: list[Array]
    sums: Array  # by level: the cross-derivative with each parameter, and last the score


@dataclass(frozen=True)
class SharedObjective:
    model: Likelihood
    structure: Structure
    terms: ByTile[float]

    def __call__(self, theta: Array, near: FittedEffects, precision: Precision) -> Profile:
        levels = near.shared.near(theta) if near.shared else np.zeros(self.structure.sets.size)
        current = self._pass(theta, levels, near.units, precision)
        slopes = near.shared.slopes if near.shared else None
        for attempt in range(_MOST_STEPS):
            point = current.profile
            if not point.is_finite:
                return point
            projection = Projection(self.structure, current.weights)
            # The slopes are not needed until the levels are near.
            is_far = self._distance(current, projection) > 2 * _ROUGHEST and attempt < _FAR_STEPS
            solved = self._solved(current, projection, precision, slopes, is_far)
            slopes, step = slopes if is_far else solved.effects[:-1], solved.effects[-1]
            if not is_far and self._is_settled(current, step, projection, precision):
                return self._profiled(current, levels, solved, projection)
            shifts = [each[0] for each in projection.unit_means(step[None])]
            levels, current = self._advance(current, levels, step, shifts, precision)
        return replace(current.profile, value=np.nan)

    def _distance(self, current: _Pass, projection: Projection) -> float:
        """About the typical step that the levels have to take."""
        ordinary = max(min(current.profile.weight, self.structure.rows), 1e-300)
        return float(np.sqrt(_size(current, projection) / ordinary))

    def _solved(
        self,
        current: _Pass,
        projection: Projection,
        precision: Precision,
        slopes: Array | None,
        step_alone: bool,
    ) -> Solved:
        """The levels' slopes in theta, and last their step; roughly while they are far off."""
        point, rough = current.profile, np.clip(self._distance(current, projection), 1e-5, 1e-2)
        tolerance = 1e-9 if precision.typical < 1e-3 else float(rough)
        # The score is solved relative to its own size, down to its rounding.
        weight = min(point.weight, _HEAVIEST * self.structure.rows)
        rounding = 1e-22 * max(abs(point.value), weight) / tolerance**2
        squares = np.append(
            abs(point.information.diagonal()), max(_size(current, projection), rounding)
        )
        squares[:-1] *= 25  # the slopes' error enters the information only as its square
        if step_alone:
            return projection.solve(current.sums[-1:], squares[-1:], tolerance)
        near = None if slopes is None else np.vstack([slopes, np.zeros(slopes.shape[1])])
        return projection.solve(current.sums, squares, tolerance, near)

    def _pass(
        self, theta: Array, levels: Array, near: ByTile[EffectValues] | None, precision: Precision
    ) -> _Pass:
        sets, model = self.structure.sets, self.model

        def one(
            tile: Tile, given: tuple[float, EffectValues | None]
        ) -> tuple[Profile, EffectValues, Array, Array]:
            found = tile_pass(model, tile, theta, given[1], precision, sets.spread(tile, levels))
            weights, columns = found.by_level()
            return *found.summed(), weights, sets.sums(tile, columns)

        passes = self.terms.beside(near).each(one).values()
        parts, effects, weights, sums = zip(*passes, strict=True)
        return _Pass(total(parts), list(effects), list(weights), total(sums))

    def _moved(
        self, current: _Pass, values: list[Array], slopes: list[Array] | None = None
    ) -> ByTile[EffectValues]:
        """The units' effects, less what the levels have taken over."""
        return self.terms.holding(
            EffectValues(
                own.theta,
                own.values - values[n],
                own.slopes - slopes[n] if slopes and own.slopes is not None else None,
            )
            for n, own in enumerate(current.effects)
        )

    def _is_settled(
        self, current: _Pass, step: Array, projection: Projection, precision: Precision
    ) -> bool:
        # The second is a lower bound that holds however poorly the step was solved for.
        bound = _size(current, projection) / len(self.structure.sets.names)
        decrement, point = max(current.sums[-1] @ step, bound), current.profile
        ordinary = min(point.weight, self.structure.rows)
        small = decrement <= min(precision.typical, _ROUGHEST) ** 2 * ordinary
        # Levels can separate the outcome jointly; theta has its limit once they gain nothing.
        spent = decrement <= 1e-17 * abs(point.value)
        return bool((small and np.abs(step).max() <= precision.largest) or spent)

    def _advance(
        self, current: _Pass, levels: Array, step: Array, shifts: list[Array], precision: Precision
    ) -> tuple[Array, _Pass]:
        # A level far in a tail has next to no curvature, and would be sent off to any distance.
        point, reach = current.profile, _REACH + abs(levels).max()
        first = 1 if Fact.LINEAR in self.model.offers else reach / max(abs(step).max(), reach)
        for share in first * 0.5 ** np.arange(_MOST_HALVINGS):
            near = self._moved(current, [share * shift for shift in shifts])
            trial = self._pass(point.theta, levels + share * step, near, precision)
            gained = trial.profile.value >= point.value - point.shortfall
            # Near the top the gain drowns in rounding, but the slope still shows the way.
            if trial.profile.is_finite and (
                gained or trial.sums[-1] @ step >= -0.1 * current.sums[-1] @ step
            ):
                break
        return levels + share * step, trial

    def _profiled(
        self, current: _Pass, levels: Array, solved: Solved, projection: Projection
    ) -> Profile:
        point, slopes, step = current.profile, solved.effects[:-1], solved.effects[-1]
        cross, gain = current.sums[:-1], float(current.sums[-1] @ step) / 2
        has_slopes = current.effects[0].slopes is not None
        shifts = projection.unit_means(solved.effects if has_slopes else step[None])
        units = self._moved(current, [each[-1] for each in shifts], [each[:-1] for each in shifts])
        effects = FittedEffects(units, EffectValues(point.theta, levels + step, slopes))
        # With the residuals, the error of a rough solution enters only as its square.
        explained = (cross + solved.residuals[:-1]) @ slopes.T
        return Profile(
            point.theta,
            point.value + gain,
            point.score + slopes @ current.sums[-1] + solved.residuals[:-1] @ step,
            _without_noise(point.information - (explained + explained.T) / 2, point.information),
            point.shortfall + gain,
            point.weight,
            effects,
        )


def _size(current: _Pass, projection: Projection) -> float:
    """Of the levels' score."""
    return float((current.sums[-1] ** 2 / projection.level_weights.clip(1e-300)).sum())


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
