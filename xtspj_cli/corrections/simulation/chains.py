"""Chains of draws, each from the effect fitted to the one before, and the sums over them.

Derivatives in theta come from the same draws. A mean's derivative is that of its terms, plus
their covariance with the score of the density that they were drawn from.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

import numpy as np

from xtspj_cli.arrays import Array, inner, unit_sums
from xtspj_cli.corrections.simulation.paths import Paths
from xtspj_cli.corrections.simulation.tally import Sums, Tally, link_weight
from xtspj_cli.estimators.averages import Average
from xtspj_cli.models.base import Derivatives, Likelihood
from xtspj_cli.models.noise import mixed
from xtspj_cli.panel.tile import Tile
from xtspj_cli.solver.elimination import linear_indices
from xtspj_cli.solver.unit_search import FINE, Density, Precision, of_units, settled_effects

_CELLS_AT_ONCE = 60_000
_ENOUGH = Precision(0.03, 0.2)  # a draw's score errs by the square of this


class _Path:
    """A tile's log density at some effects, and how those move with theta."""

    def __init__(
        self, tile: Tile, indices: list[Array], at: Derivatives, slopes: Array | None
    ) -> None:
        """Without `slopes`, the effects are those fitted to this path."""
        self.tile, self.indices, self.at = tile, indices, at
        self.slope, self.curvature = unit_sums(at.gradient[0]), unit_sums(at.hessian[0][0])
        if slopes is None:
            self.curvature = np.minimum(self.curvature, -1e-300)
            slopes = self._coupling() / -self.curvature
        self.slopes = slopes
        self.scores = self.derivative(at.gradient)

    @property
    def drawn_scores(self) -> Array:
        """Of the density that a draw comes from, which knows no weights."""
        if self.tile.weights is None:
            return self.scores
        return self.derivative([each / self.tile.weights for each in self.at.gradient])

    @property
    def score_variance(self) -> Array:
        """Of the effect's score, in expectation."""
        if self.tile.weights is None:
            return -self.curvature
        return -unit_sums(self.tile.weighted(self.at.hessian[0][0]))

    def derivative(self, weights: list[Array]) -> Array:
        """In theta, of each unit's weighted sum of its indices."""
        derivative: Array = self._sums(weights) + self.slopes * unit_sums(weights[0])
        return derivative

    def information(self) -> Array:
        blocks, places = [self.tile.x, *self.tile.further_columns], self.tile.places
        cross = (self._coupling() + self.slopes * self.curvature / 2) @ self.slopes.T
        matrix: Array = cross + cross.T
        for j, row in enumerate(self.at.hessian):
            for k, second in enumerate(row):
                matrix[places[j], places[k]] += (block := inner(blocks[j] * second, blocks[k]))
                matrix[places[k], places[j]] += block.T * (k < j)
        return -matrix

    def _coupling(self) -> Array:
        return self._sums([row[0] for row in self.at.hessian])

    def _sums(self, weights: list[Array]) -> Array:
        pairs = zip([self.tile.x, *self.tile.further], weights, strict=True)
        return np.vstack(
            [unit_sums(w) if x is None else np.einsum("ktn,tn->kn", x, w) for x, w in pairs]
        )


class _Link(NamedTuple):
    number: int
    chains: Array  # the places, in the batch, of those that have come this far
    true: _Path  # the draw, at the effects that it was drawn from
    history: Array  # the score of all the chain's draws so far, at those effects
    parent_curvature: Array
    kept: Array  # the draws that have a finite effect
    fitted: _Path | None  # of those
    square: Array  # of the effect's score, in its variance
    control: Array  # the same less the curvature, which has mean zero


@dataclass(frozen=True)
class Chains:
    model: Likelihood
    paths: Paths
    order: int
    seed: int
    purpose: int = 0  # each has random streams of its own

    def score(self, tile: Tile, theta: Array, count: int, sloped: int) -> Sums:
        """From `count` chains, of which the first `sloped`, in whole rings, give the Jacobian."""
        observed = self._observed(tile, theta)
        self.model.audit_draws(*observed.indices)
        tally = Tally(observed.scores, self.order, ring := _ring_size(count, self.order))
        jacobian, sloped = np.zeros((len(theta),) * 2), min(ceil(sloped / ring), count // ring)
        for rings in (*_batches(tile, 0, sloped), *_batches(tile, sloped, count // ring)):
            batch = tally.batch(len(rings))
            for link in self._links(observed, theta, rings, ring):
                # The score at the true effects has mean zero, and most of the fitted one's noise.
                terms = -link.true.scores
                if link.fitted:
                    terms[:, link.kept] += link.fitted.scores
                batch.add(link.number, link.chains, terms, link.square, link.control)
                if rings[0] < sloped:
                    own = link.fitted.information() if link.fitted else 0
                    moves = link.true.information() - own + terms @ link.history.T
                    jacobian += link_weight(self.order, link.number) * moves
            tally.close(batch)
        return tally.sums(jacobian / (sloped * ring) - observed.information())

    def average(self, average: Average, tile: Tile, theta: Array, count: int) -> Sums:
        """Each unit's sum of the terms of an average over rows."""
        observed = self._observed(tile, theta)
        own, own_slopes, own_jacobian = _terms(average, observed, theta)
        tally = Tally(own, self.order, ring := _ring_size(count, self.order))
        jacobian, slopes = np.zeros(own_jacobian.shape), own_slopes
        for rings in _batches(tile, 0, count // ring):
            batch = tally.batch(len(rings))
            for link in self._links(observed, theta, rings, ring):
                slopes = np.tile(own_slopes, len(rings)) if link.number == 1 else slopes
                # The error that the fitted effect should cause to first order has mean zero.
                expected = slopes * (link.true.slope / -link.parent_curvature)
                errors, _, moves = (-each for each in _terms(average, link.true, theta))
                if link.fitted:
                    fitted, slopes, more = _terms(average, link.fitted, theta)
                    errors[:, link.kept] += fitted
                    moves += more
                batch.add(link.number, link.chains, errors - expected, link.square, link.control)
                jacobian += link_weight(self.order, link.number) * (moves + errors @ link.history.T)
            tally.close(batch)
        return tally.sums(own_jacobian + jacobian / count)

    def _observed(self, tile: Tile, theta: Array) -> _Path:
        indices = linear_indices(tile, theta)
        return self._fitted(tile, indices, self.model.start_effects(tile.response, *indices), FINE)

    def _fitted(
        self, tile: Tile, indices: list[Array], guess: Array, precision: Precision
    ) -> _Path:
        found = settled_effects(self.model, tile, indices, guess, precision)
        fitted = [indices[0] + (found.effects + found.step), *indices[1:]]
        return _Path(tile, fitted, found.derivatives, None)

    def _links(self, observed: _Path, theta: Array, rings: Array, size: int) -> Iterator[_Link]:
        seed = np.random.SeedSequence([self.seed, self.purpose]).generate_state(1, np.uint64)
        for turn in range(size):
            steps = [(turn + link) % size if size > 1 else link for link in range(self.order)]
            numbers = rings * max(size, self.order) + np.array(steps)[:, None]
            yield from self._chain(observed, theta, mixed(seed + numbers.astype(np.uint64)))

    def _chain(self, observed: _Path, theta: Array, streams: Array) -> Iterator[_Link]:
        """A chain for each unit and each column of `streams`."""
        tile, model = observed.tile, self.model
        units = np.tile(np.arange(len(tile.units)), streams.shape[1])
        chains = np.arange(len(units))
        shift = np.zeros(len(units))  # of the effects, from the first
        slopes, curvature = observed.slopes[:, units], observed.curvature[units]
        history, last = np.zeros(slopes.shape), tile
        for number in range(1, self.order + 1):
            indices = of_units(observed.indices, units[chains])
            indices[0] = indices[0] + shift
            own_streams = streams[number - 1][chains // len(tile.units)]
            draw, indices = self.paths.drawn(tile, units[chains], indices, theta, own_streams, last)
            true = _Path(draw, indices, Density.of(model, draw).at(indices), slopes)
            history, kept = history + true.drawn_scores, np.flatnonzero(model.informative(draw.y))
            fitted = self._refitted(true, kept) if len(kept) else None
            scale = -(curvature + observed.curvature[units[chains]]) / 2  # either may be tiny
            square = true.slope**2 / scale
            control = square - true.score_variance / scale
            if draw.weights is not None:  # so that their sizes are those without weights
                square, control = (each * (draw.length / draw.mass) for each in (square, control))
            yield _Link(number, chains, true, history, curvature, kept, fitted, square, control)
            if not fitted:
                return
            shift = shift[kept] + fitted.indices[0][0] - indices[0][0, kept]
            chains, history = chains[kept], history[:, kept]
            slopes, curvature, last = fitted.slopes, fitted.curvature, fitted.tile

    def _refitted(self, true: _Path, kept: Array) -> _Path:
        model, indices = self.model, of_units(true.indices, kept)
        tile = true.tile if len(kept) == len(true.slope) else true.tile.of_units(kept)
        if model.exact_effects and tile.weights is None:
            return self._fitted(
                tile, indices, model.start_effects(tile.response, *indices), _ENOUGH
            )
        guess = (true.slope / np.maximum(-true.curvature, 1e-300))[kept].clip(-1.5, 1.5)
        at = Density.of(model, tile).at(indices, guess)
        step = unit_sums(at.gradient[0]) / np.maximum(-unit_sums(at.hessian[0][0]), 1e-300)
        return self._fitted(tile, indices, guess + step.clip(-1.5, 1.5), _ENOUGH)


def _batches(tile: Tile, start: int, stop: int) -> list[Array]:
    """The rings of a small tile are drawn side by side."""
    size = max(_CELLS_AT_ONCE // tile.rows.size, 1)
    return [np.arange(first, min(first + size, stop)) for first in range(start, stop, size)]


def _ring_size(count: int, order: int) -> int:
    """The chains of a ring take turns with its random streams, one step on at each link.

    No chain meets a stream twice, and the links' alternating signs cancel much of the noise.
    """
    sizes = range(order, min(2 * order, count // 2) + 1)
    return next((size for size in sizes if count % size == 0), 1)


def _terms(average: Average, path: _Path, theta: Array) -> tuple[Array, Array, Array]:
    """Each unit's sum, its derivative in the unit's effect, and the total's derivative in theta."""
    shape = len(average.rows), len(path.slope)
    sums, slopes, jacobian = np.empty(shape), np.empty(shape), np.empty((shape[0], len(theta)))
    for n, (value, sensitivity, direct) in enumerate(
        average.rowwise(path.tile, path.indices, theta)
    ):
        sums[n], slopes[n] = unit_sums(value), unit_sums(sensitivity[0])
        jacobian[n] = path.derivative(sensitivity).sum(axis=1)
        jacobian[n, len(theta) - len(direct) :] += direct
    return sums, slopes, jacobian
