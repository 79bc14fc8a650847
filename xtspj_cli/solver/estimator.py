"""What the corrections and the covariances need from a way of fitting."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeAlias

from xtspj_cli.arrays import Array
from xtspj_cli.data.tile import Tile

Terms: TypeAlias = Sequence[tuple[float, Tile]]  # each tile's profile likelihood, with its weight


@dataclass(frozen=True)
class Effects:
    """A tile's fixed effects at `theta`, relative to the tile's origin."""

    theta: Array
    values: Array
    slopes: Array | None = None  # their derivatives in theta

    def near(self, theta: Array) -> Array:
        if self.slopes is None:
            return self.values
        extrapolated: Array = self.values + (theta - self.theta) @ self.slopes
        return extrapolated


@dataclass(frozen=True)
class Fit:
    theta: Array
    value: float | None  # the maximum, if theta maximises a likelihood
    effects: Mapping[Tile, Effects]  # good starting values, not yet exact


@dataclass(frozen=True)
class Curvature:
    """The uncorrected profile likelihood at a given theta."""

    information: Array
    effects: Mapping[Tile, Effects]


class Estimator(Protocol):
    def maximise(self, terms: Terms, start: Fit | None, title: str) -> Fit:
        """Raises EstimationError with a clause that says why there is no maximum."""

    def curvature(self, tiles: Sequence[Tile], fit: Fit, *, exact_effects: bool) -> Curvature: ...

    def scores(self, tile: Tile, curvature: Curvature) -> Array:
        """Each row's profile score: parameters by periods by units."""
