"""A weighted sum of profile likelihoods, evaluated tile by tile."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from xtspj_cli.arrays import Array
from xtspj_cli.data.tile import Tile, count_rows
from xtspj_cli.models.base import Likelihood
from xtspj_cli.solver.effects import Precision
from xtspj_cli.solver.estimator import Effects, Terms
from xtspj_cli.solver.profile import guessed_effects, linear_indices, profile
from xtspj_cli.workers import Workers


@dataclass(frozen=True)
class Evaluation:
    theta: Array
    value: float
    score: Array
    information: Array  # minus the Hessian
    shortfall: float
    weight: float
    effects: Mapping[Tile, Effects]

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.value + self.score.sum() + self.information.sum()))

    @property
    def effects_step(self) -> float:
        """The typical step that the effects still have to take."""
        return float(np.sqrt(2 * self.shortfall / self.weight))


@dataclass(frozen=True)
class Objective:
    model: Likelihood
    terms: Terms
    workers: Workers

    @property
    def tiles(self) -> list[Tile]:
        return [tile for _, tile in self.terms]

    def at(self, theta: Array, near: Mapping[Tile, Effects], precision: Precision) -> Evaluation:
        tiles = self.tiles
        passes = self.workers.map(
            lambda tile: profile(self.model, tile, theta, near.get(tile), precision),
            tiles,
            rows=count_rows(tiles),
        )
        value = shortfall = weight = 0.0
        score, information = np.zeros(len(theta)), np.zeros((len(theta), len(theta)))
        for (factor, _), (sums, _) in zip(self.terms, passes, strict=True):
            value += factor * sums.value
            score += factor * sums.score
            information -= factor * sums.hessian
            shortfall += abs(factor) * sums.shortfall
            weight += abs(factor) * sums.weight
        effects = {tile: effects for tile, (_, effects) in zip(tiles, passes, strict=True)}
        return Evaluation(theta, float(value), score, information, shortfall, weight, effects)

    def audit(self, theta: Array, near: Mapping[Tile, Effects], *, every_tile: bool) -> None:
        """Let the model check its own derivatives here."""
        largest = max(self.tiles, key=lambda tile: tile.rows.size)
        for tile in self.tiles if every_tile else [largest]:
            indices = linear_indices(tile, theta)
            indices[0] += guessed_effects(self.model, tile, theta, indices, near.get(tile))
            self.model.audit(tile.response, *indices)
