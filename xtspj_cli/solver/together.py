"""Newton's method for many small problems at once, each with a theta of its own.

It takes full steps only. A problem that needs more care, or has no maximum, is left unanswered for
the ordinary search, which also gives the reason.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xtspj_cli.arrays import Array, unit_sums
from xtspj_cli.models.base import Likelihood
from xtspj_cli.panel.packs import packed, packings
from xtspj_cli.panel.tile import Tile, count_rows
from xtspj_cli.parallel.threads import Threads
from xtspj_cli.solver.convergence import Convergence
from xtspj_cli.solver.elimination import guessed_effects
from xtspj_cli.solver.packed_terms import parted
from xtspj_cli.solver.profile import EffectValues, Profile
from xtspj_cli.solver.unit_search import ROUGH, UnitDerivatives, settled_effects

# Starts are rougher here than a problem's own would be, and a further step costs little.
_STRICTER = 0.1

Terms = Sequence[tuple[Tile, float]]
Top = tuple[Profile, list[tuple[Tile, EffectValues]]]


@dataclass
class _Stack:
    """Tiles of several problems as one, with the effects of the last pass."""

    tile: Tile
    owners: Array  # each unit's problem
    signs: Array
    effects: Array | None = None
    slopes: Array | None = None

    @staticmethod
    def of(terms: list[tuple[Tile, float, int]]) -> "_Stack":
        members, weights, owners = zip(*terms, strict=True)
        counts = [len(each.units) for each in members]
        tile = packed(members, list(map(abs, weights)))
        return _Stack(tile, np.repeat(owners, counts), np.repeat(np.sign(weights), counts))

    def narrowed(self, kept: Array) -> "_Stack":
        units = np.flatnonzero(kept)
        assert self.effects is not None
        assert self.slopes is not None
        own = (each[..., units] for each in (self.owners, self.signs, self.effects, self.slopes))
        return _Stack(self.tile.of_units(units), *own)

    def sums(self, model: Likelihood, thetas: Array, steps: Array) -> Array:
        """For each problem: its value, shortfall, weight, score and half of its information."""
        tile, theta, near = self.tile, thetas.T.take(self.owners, axis=1), None
        designs = [tile.x, *tile.further_columns]
        indices = [
            theta[place.start] if x is None else np.einsum("ktn,kn->tn", x, theta[place])
            for x, place in zip([tile.x, *tile.further], tile.places, strict=True)
        ]
        if tile.offset is not None:
            indices[0] += tile.offset
        if self.effects is not None:
            change = (steps.T.take(self.owners, axis=1) * self.slopes).sum(axis=0)
            near = self.effects + change
        guess = guessed_effects(model, tile, indices, near)
        point = settled_effects(model, tile, indices, guess, ROUGH)
        self.slopes, terms = _by_unit(designs, point)
        self.effects, shortfall = point.effects + point.step, point.slope * point.step / 2
        by_unit = np.array([point.value + shortfall, shortfall, -point.curvature, *terms])
        by_unit[[0, *range(3, len(by_unit))]] *= self.signs
        firsts = np.flatnonzero(np.diff(self.owners, prepend=-1))
        sums = np.zeros((len(thetas), len(by_unit)))
        np.add.at(sums, self.owners[firsts], np.add.reduceat(by_unit, firsts, axis=1).T)
        return sums


def _by_unit(designs: list[Array], point: UnitDerivatives) -> tuple[Array, list[Array]]:
    """The effects' slopes in theta; and the score and information, with the effects eliminated."""
    gradient, hessian = point.derivatives.gradient, point.derivatives.hessian
    means = np.einsum("ktn,tn->kn", designs[0], hessian[0][0]) / point.curvature
    designs = [designs[0] - means[:, None], *designs[1:]]
    crossed = [0 * means]
    crossed += [unit_sums(x * row[0]) for x, row in zip(designs[1:], hessian[1:], strict=True)]
    cross = np.concatenate(crossed)
    scores = [np.einsum("ktn,tn->kn", x, g) for x, g in zip(designs, gradient, strict=True)]
    terms, row = list(np.concatenate(scores) + cross * point.step), 0
    for j, x in enumerate(designs):
        for k, column in enumerate(x):
            earlier = zip([*designs[:j], x[: k + 1]], hessian[j], strict=True)
            bends = np.concatenate([np.einsum("ktn,tn->kn", e, column * h) for e, h in earlier])
            if j:  # the first equation's centring has done this
                bends -= cross[: row + 1] * (cross[row] / point.curvature)
            terms += list(-bends)
            row += 1
    slopes = -cross / point.curvature
    slopes[: len(means)] = -means
    return slopes, terms


class Together:
    def __init__(
        self,
        model: Likelihood,
        convergence: Convergence,
        problems: Sequence[Terms],
        threads: Threads,
    ) -> None:
        self._model, self._convergence, self._count = model, convergence, len(problems)
        terms = [(tile, weight, n) for n, each in enumerate(problems) for tile, weight in each]
        tiles, self._threads = [tile for tile, _, _ in terms], threads
        groups = [[terms[n] for n in positions] for positions in packings(tiles)]
        self._stacks = threads.map(_Stack.of, groups, rows=count_rows(tiles))
        self._homes: list[dict[int, list[Tile]]] = [{} for _ in problems]  # their tiles, by stack
        for place, group in enumerate(groups):
            for tile, _, owner in group:
                self._homes[owner].setdefault(place, []).append(tile)

    def tops(self, starts: Array, iterations: int) -> list[Top | None]:
        found: list[Top | None] = [None] * self._count
        thetas, steps = starts, np.zeros_like(starts)
        is_open, floors = np.ones(self._count, bool), -np.inf
        for _ in range(iterations + 1):
            at, is_finite = self._profiles(thetas, steps)
            is_clean = is_finite.all()  # a NaN can switch off a model's care of others' tails
            is_open &= is_finite & (at.value + at.shortfall >= floors)
            is_open &= self._convergence.is_plain(at)
            steps = np.zeros_like(thetas)
            solved = np.linalg.solve(at.information[is_open], at.score[is_open, :, None])
            steps[is_open] = solved[..., 0]
            is_done = is_open & self._convergence.reached(at, steps, _STRICTER) & is_clean
            for n in np.flatnonzero(is_done).tolist():
                found[n] = self._top(n, at, steps[n])
            is_open &= ~is_done
            if not is_open.any():
                break
            steps = self._convergence.bounded(thetas, steps) * is_open[:, None]
            thetas, floors = thetas + steps, at.value - at.shortfall - 1e-12 * abs(at.value)
            self._narrow(is_open, 0.7 if is_clean else 1)
        return found

    def _profiles(self, thetas: Array, steps: Array) -> tuple[Profile, Array]:
        """With the problems along the first axis of every field; and which are finite."""
        size = thetas.shape[1]
        stacks = [stack for stack in self._stacks if len(stack.owners)]
        rows = count_rows(stack.tile for stack in stacks)
        parts = self._threads.map(lambda s: s.sums(self._model, thetas, steps), stacks, rows=rows)
        sums = np.sum(parts, axis=0)
        is_finite = np.isfinite(sums).all(axis=1)
        sums[~is_finite] = 0
        information, (i, j) = np.empty((len(thetas), size, size)), np.tril_indices(size)
        information[:, i, j] = information[:, j, i] = sums[:, 3 + size :]
        value, shortfall, weight = sums[:, :3].T
        at = Profile(thetas, value, sums[:, 3 : 3 + size], information, shortfall, weight)
        return at, is_finite

    def _narrow(self, is_open: Array, share: float) -> None:
        for n, stack in enumerate(self._stacks):
            kept = is_open[stack.owners]
            if np.count_nonzero(kept) < share * len(kept):
                self._stacks[n] = stack.narrowed(kept)

    def _top(self, n: int, at: Any, step: Array) -> Top:
        theta, score, effects = at.theta[n], at.score[n], list[tuple[Tile, EffectValues]]()
        for place, members in self._homes[n].items():
            stack = self._stacks[place]
            assert stack.effects is not None
            assert stack.slopes is not None
            own = (stack.owners == n).nonzero()[0]
            effects += parted(
                members, EffectValues(theta, stack.effects[own], stack.slopes[:, own])
            )
        value = float(at.value[n] + score @ step / 2)
        return Profile(theta + step, value, score, at.information[n]), effects
