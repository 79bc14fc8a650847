"""Finds the rows that some combination of effects and regressors predicts perfectly.

Each row has a tail: +1 or -1 if its likelihood rises for ever as its index runs that way, else 0.
A combination z separates if it has the sign of each row's tail or is zero, and is zero where there
is no tail. The rows to drop are those in which some such z is not zero.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from xtspj_cli.arrays import Array, combined, inner
from xtspj_cli.errors import EstimationError
from xtspj_cli.panel.finite import OutcomeRules
from xtspj_cli.panel.sample import ByTile, Sample
from xtspj_cli.panel.tile import Tile

Fitter: TypeAlias = Callable[[Tile, Array, Array], Array]
Regression: TypeAlias = Callable[[ByTile[tuple[Array, Array]]], Fitter]

_ROUNDING, _CLEAR = 1e-7, 1e-6  # residuals, on a target of one
_PINNED = 100.0  # the weight of a row without a tail: any would do, and a high one saves steps
_COARSE = 100
_MOST_STEPS = 1_000
_SHARES = 0.5 ** np.arange(12)


class Separation(NamedTuple):
    marks: ByTile[Array]  # of the separated cells
    rows: int
    slopes: Array  # the regressors' part in the combination


class _State(NamedTuple):
    tails: Array  # zero once a row is known not to be separated
    z: Array

    @property
    def weights(self) -> Array:
        """A row with a tail asks for 1 or more in that direction, and any other for 0."""
        is_short = self.tails * (self.tails - self.z) > -_ROUNDING
        return np.where(self.tails, is_short, _PINNED)

    def signed_residuals(self, step: Array) -> Array:
        """After the step, in the rows that it was fitted to."""
        signed: Array = self.weights * self.tails * (self.tails - self.z - step)
        return signed


def tails_of(tile: Tile, model: OutcomeRules) -> Array:
    return tile.remembered("tails", lambda: model.tails(tile.y))


def find_separation(
    sample: Sample, model: OutcomeRules, regression: Regression, regressors: int
) -> Separation | None:
    """By the effects and the first `regressors` columns.

    It minimises the sum of the squared residuals. Residuals of a regression are orthogonal to every
    combination, so if all have their tail's sign, no row with a residual can be separated. Those
    rows lose their tails, until either no tail is left or z fits every row and so separates.
    """
    states = sample.each(lambda tile: _State(tails_of(tile, model), np.zeros(tile.rows.shape)))
    slopes, is_still = np.zeros(regressors), False
    for _ in range(_MOST_STEPS):
        undecided, unproven = states.each(_progress).sum()
        if not undecided:
            return None
        if not unproven or is_still:  # in the latter case, but for rounding
            return Separation(states.part(lambda state: state.tails != 0), undecided, slopes)
        moves, change = _newton_step(states, regression, regressors)
        wrong, clear, moving = moves.each(_signs).sum()
        is_still = not (wrong or clear or moving)
        share = 1.0 if clear and not wrong else float(_SHARES[moves.each(_losses).sum().argmin()])
        states, slopes = _moved(moves, share, not wrong), slopes + share * change
    raise EstimationError("the search for separated rows did not end. Absorb fewer sets.")


def is_exact(found: Separation, sample: Sample) -> bool:
    """Whether only small whole numbers take part. Beside a far outlier, a near miss passes too."""

    def is_fine(tile: Tile) -> bool:
        x = tile.x[abs(found.slopes) * tile.regressors.extent() > _CLEAR]
        return bool((x % 1).any() or abs(x).max(initial=0) > _COARSE)

    return not sample.sum(is_fine)


def is_plainly_unseparated(sample: Sample, model: OutcomeRules, regression: Regression) -> bool:
    """By the effects. Where many rows have no tail, the first regression usually proves it."""

    def weighted(tile: Tile) -> tuple[Array, Array]:
        tails = tails_of(tile, model)
        return np.where(tails, 1, _PINNED), tails[None]

    def is_unclear(tile: Tile, pair: tuple[Array, Array]) -> bool:
        return bool(((pair[1] * fitted(tile, *pair)) >= 1 - _CLEAR).any())

    columns = sample.each(weighted)
    fitted = regression(columns)
    return not columns.each(is_unclear).sum()


def _progress(_: Tile, state: _State) -> tuple[int, int]:
    fitted = np.where(state.tails, state.tails * state.z > 0.5, abs(state.z) < _ROUNDING)
    return int(np.count_nonzero(state.tails)), int(np.count_nonzero(~fitted))


def _newton_step(
    states: ByTile[_State], regression: Regression, regressors: int
) -> tuple[ByTile[tuple[_State, Array]], Array]:
    """The regression of the residuals, over the rows that have any: its fit and its slopes."""

    def weighted(tile: Tile, state: _State) -> tuple[Array, Array]:
        weights = state.weights
        return weights, np.concatenate([tile.x[:regressors], [state.tails - state.z]]) * weights

    fitted = regression(states.each(weighted))

    def net(tile: Tile, state: _State) -> tuple[_State, Array, tuple[Array, Array]]:
        weights, columns = weighted(tile, state)
        fits = np.broadcast_to(fitted(tile, weights, columns), columns.shape)
        plain = np.concatenate([tile.x[:regressors], [state.tails - state.z]])
        within, squares = plain - fits, np.einsum("ktn,ktn->k", plain, columns)
        sums = inner(within * weights, within), squares
        within[-1] = fits[-1]  # so that the step is a combination of these
        return state, within, sums

    found = states.each(net)
    products, squares = found.part(lambda each: each[2]).sum()
    lengths = np.sqrt(products.diagonal())[:-1]
    scale = np.where(lengths > 1e-8 * np.sqrt(squares[:-1]), 1 / lengths, 0)
    scaled = products[:-1, :-1] * np.outer(scale, scale)
    slopes = scale * (np.linalg.pinv(scaled, 1e-13, hermitian=True) @ (scale * products[:-1, -1]))
    return found.each(lambda _, e: (e[0], combined(np.append(slopes, 1), e[1]))), slopes


def _signs(_: Tile, move: tuple[_State, Array]) -> tuple[int, ...]:
    """How many residuals have the wrong sign, how many clearly the right one; how many move."""
    signed = move[0].signed_residuals(move[1])
    tests = signed < -_ROUNDING, signed > _CLEAR, abs(move[1]) > _CLEAR
    return tuple(int(each.sum()) for each in tests)


def _losses(_: Tile, move: tuple[_State, Array]) -> Array:
    trials = (move[0]._replace(z=move[0].z + share * move[1]) for share in _SHARES)
    return np.array([(each.weights * (each.tails - each.z) ** 2).sum() for each in trials])


def _moved(moves: ByTile[tuple[_State, Array]], share: float, proves: bool) -> ByTile[_State]:
    def moved(_: Tile, move: tuple[_State, Array]) -> _State:
        state, step = move
        is_cleared = proves & (state.signed_residuals(step) > _CLEAR)
        return _State(np.where(is_cleared, 0, state.tails), state.z + share * step)

    return moves.each(moved)
