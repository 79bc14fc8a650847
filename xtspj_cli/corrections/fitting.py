"""Fits samples and subsamples, and says which of them failed."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from xtspj_cli.arrays import Array
from xtspj_cli.corrections.trimming import Trimming
from xtspj_cli.data.panel import Panel
from xtspj_cli.data.tile import Tile, count_rows
from xtspj_cli.data.within import first_dependence
from xtspj_cli.errors import EstimationError
from xtspj_cli.log import Log
from xtspj_cli.models.base import Likelihood
from xtspj_cli.solver.direction import positive_inverse
from xtspj_cli.solver.estimator import Curvature, Estimator, Fit, Objective
from xtspj_cli.wording import listed
from xtspj_cli.workers import Workers

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_ITEMS_AT_ONCE = 32


@dataclass(frozen=True)
class Fitting:
    model: Likelihood
    estimator: Estimator
    trimming: Trimming
    panel: Panel
    workers: Workers
    log: Log
    in_order: bool  # whether fits write a log, and so must not overlap

    def sample(self) -> list[Tile]:
        """The tiles that the coefficients are estimated from."""
        return self.panel.tiles

    def usable(self, tiles: Sequence[Tile]) -> list[Tile]:
        return self.trimming.usable(tiles)

    def fit(self, tiles: Sequence[Tile], start: Fit | None, where: str, advice: str = "") -> Fit:
        """The uncorrected estimate from these rows."""
        tiles = self.usable(tiles)
        if not tiles:
            raise failure(where, "no unit is informative there.", advice)
        verdicts = first_dependence([self.trimming.factor(tiles)])
        columns = [column for column, verdict in enumerate(verdicts) if verdict is not None]
        if columns:
            names = listed([self.panel.parameters.name_of_column(column) for column in columns])
            raise failure(where, f"too little variation there to identify {names}.", advice)
        start = replace(start, tiles=tiles) if start else self.estimator.start(tiles)
        objective = self.estimator.objective([(1.0, tile) for tile in tiles])
        return self.climb(objective, start, where, advice)

    def climb(self, objective: Objective, start: Fit, where: str, advice: str = "") -> Fit:
        try:
            return self.estimator.climb(objective, start, where or "the full sample")
        except EstimationError as error:
            raise failure(where, str(error), advice) from None

    def numbered_as(self, other: "Fitting") -> "Fitting":
        """A bootstrap draw numbers its units anew, and every stage must count them alike."""
        return replace(self, panel=replace(self.panel, fates=other.panel.fates))

    def by_unit(self, tiles: Sequence[Tile], values: Sequence[Array]) -> Array:
        """Each tile's columns, placed in one column for each unit of the Series."""
        placed = np.zeros((len(values[0]) if values else 1, len(self.panel.fates)))
        for tile, each in zip(tiles, values, strict=True):
            placed[:, tile.units] = each
        return placed

    def unit_scores(self, tiles: Sequence[Tile], curvature: Curvature) -> Array:
        scores = partial(self.estimator.unit_scores, curvature=curvature)
        return self.by_unit(tiles, self.workers.map(scores, tiles, rows=count_rows(tiles)))

    def influence(self, fit: Fit, curvature: Curvature) -> Array:
        """How far each unit of the Series moves the estimate."""
        if fit.influence is not None:
            return fit.influence
        influence: Array = bread(curvature) @ self.unit_scores(fit.tiles, curvature)
        return influence

    def each(
        self, function: Callable[[Item], Answer], items: Sequence[Item], rows_each: float
    ) -> Iterator[Answer]:
        """In parallel, a batch at a time, so that memory does not grow with the items."""
        for first in range(0, len(items), _ITEMS_AT_ONCE):
            batch = items[first : first + _ITEMS_AT_ONCE]
            rows = 0 if self.in_order else int(rows_each * len(batch))
            yield from self.workers.map(function, batch, rows=rows)

    def draws(
        self, function: Callable[[Item], Answer], items: Sequence[Item], rows_each: float
    ) -> Iterator[Answer]:
        """As `each`, for fits whose answers are small enough to come back from a cluster."""
        if items and self.workers.cluster:
            answers = self.workers.cluster.map(function, items)
        else:
            answers = self.each(function, items, rows_each)
        for answer in answers:
            self.log.advance()
            yield answer


@dataclass(frozen=True)
class InfluenceFitting(Fitting):
    """Every fit carries its influence, so that a correction's covariance counts all its noise."""

    def fit(self, tiles: Sequence[Tile], start: Fit | None, where: str, advice: str = "") -> Fit:
        fit = super().fit(tiles, start, where, advice)
        return replace(fit, influence=self.influence(fit, self.estimator.curvature(fit)))


def bread(curvature: Curvature) -> Array:
    inverse = positive_inverse(curvature.information)
    if inverse is None:
        raise EstimationError(
            "No standard errors: the correction has moved the estimate to where the likelihood "
            "is not concave, or not defined. The subpanels are too short or too unlike; try "
            "--method like or --min-periods."
        )
    return inverse


def failure(where: str, reason: str, advice: str = "") -> EstimationError:
    place = f" for {where}" if where else ""
    return EstimationError(f"No estimate{place}: {reason} {advice}".strip())
