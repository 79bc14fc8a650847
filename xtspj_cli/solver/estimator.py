"""What the corrections and the covariances need from a way of fitting."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol, TypeAlias

import numpy as np

from xtspj_cli.arrays import Array, inner, unit_ratios, unit_sums
from xtspj_cli.data.tile import Tile
from xtspj_cli.solver.effects import Precision

Terms: TypeAlias = Sequence[tuple[float, Tile]]  # each tile's profile likelihood, with its weight


@dataclass(frozen=True)
class Effects:
    """Fixed effects at `theta`; a tile's are relative to its origin."""

    theta: Array
    values: Array
    slopes: Array | None = None  # their derivatives in theta

    def near(self, theta: Array) -> Array:
        if self.slopes is None:
            return self.values
        extrapolated: Array = self.values + (theta - self.theta) @ self.slopes
        return extrapolated


Near: TypeAlias = Mapping[object, Effects]  # by the tile, or other owner, that they belong to


@dataclass(frozen=True)
class Evaluation:
    theta: Array
    value: float
    score: Array
    information: Array  # minus the Hessian
    shortfall: float = 0.0  # what finishing the effects would add to the value, and does in `value`
    weight: float = 1.0  # the information about the effects
    effects: Near = field(default_factory=dict)

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.value + self.score.sum() + self.information.sum()))

    @property
    def effects_step(self) -> float:
        """The typical step that the effects still have to take."""
        return float(np.sqrt(2 * self.shortfall / self.weight))

    def plus(self, factor: float, other: "Evaluation") -> "Evaluation":
        """The weighted sum, which keeps only this one's effects."""
        return Evaluation(
            self.theta,
            self.value + factor * other.value,
            self.score + factor * other.score,
            self.information + factor * other.information,
            self.shortfall + abs(factor) * other.shortfall,
            self.weight + abs(factor) * other.weight,
            self.effects,
        )

    @staticmethod
    def zero(theta: Array, effects: Near) -> "Evaluation":
        size = len(theta)
        return Evaluation(theta, 0.0, np.zeros(size), np.zeros((size, size)), 0.0, 0.0, effects)


class Objective(Protocol):
    def __call__(self, theta: Array, near: Near, precision: Precision) -> Evaluation: ...


@dataclass(frozen=True)
class Fit:
    theta: Array
    value: float | None  # the maximum, if theta maximises a likelihood
    tiles: Sequence[Tile]  # those of the whole sample that it was fitted on
    effects: Near  # good starting values, not yet exact
    # Given if the curvature cannot tell the covariance, which is then this times its transpose:
    # one column for each unit of the Series, or for each contrast among subsamples.
    influence: Array | None = None


@dataclass(frozen=True)
class Curvature:
    """The uncorrected profile likelihood at `theta`."""

    theta: Array
    information: Array
    effects: Near


@dataclass(frozen=True)
class Local:
    """A tile's indices at some theta, and how they move with it as the effects follow."""

    indices: list[Array]  # effects included
    effects: Array
    slopes: Array  # of the effects: parameters by units
    designs: list[Array]  # of each index, in its own equation's parameters
    drift: Array  # of the first index, in the later equations' parameters
    gradient: list[Array]  # of the log density, in each index
    coupling: list[Array]  # of `gradient`, in the first index

    def by_row(self, weights: Sequence[Array]) -> Array:
        """For each row, the derivative in theta of the weighted sum of its indices."""
        rows = np.concatenate([x * w for x, w in zip(self.designs, weights, strict=True)])
        rows[len(self.designs[0]) :] += self.drift * weights[0]
        return rows

    def total(self, weights: Sequence[Array]) -> Array:
        sums = np.concatenate([inner(x, w) for x, w in zip(self.designs, weights, strict=True)])
        sums[len(self.designs[0]) :] += (self.drift * weights[0]).sum(axis=(1, 2))
        return sums

    def scores(self) -> Array:
        return self.by_row(self.gradient)


class Estimator:
    """Its errors hold a clause that says why there is no maximum."""

    effects_are_finite = False  # even those of uninformative units

    def objective(self, terms: Terms) -> Objective:
        raise NotImplementedError

    def climb(self, objective: Objective, start: Fit, title: str) -> Fit:
        raise NotImplementedError

    def start(self, tiles: Sequence[Tile]) -> Fit:
        raise NotImplementedError

    def curvature(self, fit: Fit, *, exact_effects: bool = False) -> Curvature:
        raise NotImplementedError

    def local(self, tile: Tile, curvature: Curvature) -> Local:
        raise NotImplementedError

    def unit_scores(self, tile: Tile, curvature: Curvature) -> Array:
        return unit_sums(self.local(tile, curvature).scores())

    def projected(
        self, tiles: Sequence[Tile], weights: Sequence[Array], weighted: Sequence[Array]
    ) -> list[Array]:
        """The weighted fit on the effects, of columns that come multiplied by the weights."""
        return [each[:, None] for each in map(unit_ratios, weighted, weights)]

    def sum_of_ratios(
        self, tiles: Sequence[Tile], weights: Sequence[Array], columns: Sequence[Array]
    ) -> Array:
        """Over every effect: the sum of the columns on its rows, over that of the weights."""
        total: Array = np.concatenate(list(map(unit_ratios, columns, weights)), axis=1).sum(axis=1)
        return total
