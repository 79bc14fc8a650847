"""Fits samples and subsamples, and says which of them failed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from xtspj_cli.corrections.subsample import Subsample
from xtspj_cli.data.panel import Parameters
from xtspj_cli.data.tile import Tile, count_rows
from xtspj_cli.data.within import first_dependence, within_factor
from xtspj_cli.errors import EstimationError
from xtspj_cli.log import Log
from xtspj_cli.models.base import Likelihood
from xtspj_cli.solver.estimator import Estimator, Fit, Terms
from xtspj_cli.wording import listed
from xtspj_cli.workers import Workers

Item = TypeVar("Item")
Answer = TypeVar("Answer")


def subsample_tiles(
    tiles: Sequence[Tile], subsample: Subsample, model: Likelihood, workers: Workers
) -> list[Tile]:
    """The subsample's rows, without the units that are uninformative in it."""

    def informative_part(tile: Tile) -> Tile:
        cut = subsample.cut(tile)
        return cut.remembered("informative", lambda: _informative_part(cut, model)) or cut

    parts = workers.map(informative_part, tiles, rows=count_rows(tiles))
    return [part for part in parts if len(part.units)]


def _informative_part(tile: Tile, model: Likelihood) -> Tile | None:
    """None for the tile itself, which would be a reference cycle in its own memory."""
    units = np.flatnonzero(model.informative(tile.y))
    return tile.of_units(units) if len(units) < len(tile.units) else None


@dataclass(frozen=True)
class Fitting:
    model: Likelihood
    estimator: Estimator
    parameters: Parameters
    workers: Workers
    log: Log
    in_order: bool  # whether fits write a log, and so must not overlap

    def fit(self, tiles: Sequence[Tile], start: Fit | None, where: str, advice: str = "") -> Fit:
        """Plain ML on these tiles."""
        if not tiles:
            raise _failure(where, "no unit is informative there.", advice)
        verdicts = first_dependence([within_factor(tiles, self.workers)])
        columns = [column for column, verdict in enumerate(verdicts) if verdict is not None]
        if columns:
            names = listed([self.parameters.name_of_column(column) for column in columns])
            raise _failure(where, f"too little variation there to identify {names}.", advice)
        return self.maximise([(1.0, tile) for tile in tiles], start, where, advice)

    def maximise(self, terms: Terms, start: Fit | None, where: str, advice: str = "") -> Fit:
        try:
            return self.estimator.maximise(terms, start, where or "the full sample")
        except EstimationError as error:
            raise _failure(where, str(error), advice) from None

    def each(
        self, function: Callable[[Item], Answer], items: Sequence[Item], rows: int
    ) -> list[Answer]:
        return self.workers.map(function, items, rows=0 if self.in_order else rows)


def _failure(where: str, reason: str, advice: str) -> EstimationError:
    return EstimationError(
        f"No estimate{f' for {where}' if where else ''}: {reason} {advice}".strip()
    )
