"""Conditional logit, and its pseudo-conditional dynamic form (Bartolucci and Pigini)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from xtspj_cli.arrays import Array
from xtspj_cli.corrections.correction import Correction
from xtspj_cli.corrections.fitting import Fitting, bread
from xtspj_cli.data.design import Design
from xtspj_cli.data.lagged_outcome import is_first_lag, outcome_lags
from xtspj_cli.data.regressors import Regressor, gather
from xtspj_cli.data.tile import Tile
from xtspj_cli.data.tiling import estimated_columns, finite_units
from xtspj_cli.errors import CommandError
from xtspj_cli.log import Log
from xtspj_cli.solver.conditional import Conditional
from xtspj_cli.solver.effects import FINE
from xtspj_cli.solver.estimator import Fit
from xtspj_cli.solver.profile import local


class ConditionalLogit(Correction):
    lag: Regressor | None = None  # set by `check`, if the model is dynamic

    @property
    def title(self) -> str:
        return "Pseudo-conditional ML" if self.lag else "Conditional ML"

    def check(self, design: Design, log: Log) -> None:
        lags = outcome_lags(design)
        if not lags:
            return
        regressors = estimated_columns(next(iter(design.equations.values())))
        own = [each for each in regressors if any(part.variable in lags for part in each.parts)]
        plain = len(own) == 1 and len(own[0].parts) == 1 and own[0].parts[0].level in (None, 1)
        if not plain or not is_first_lag(lags[0], design):
            raise CommandError(
                "--method cml allows the outcome's first lag, alone and without interactions. "
                "For other dynamics use --method parm."
            )
        if "vce" in self.options.given and self.options.vce == "oim":
            raise CommandError("Dynamic cml has two steps, which --vce oim would ignore; drop it.")
        self.lag = own[0]


@dataclass(frozen=True)
class PseudoConditionalFitting(Fitting):
    """Their section 3.1.3. A static fit gives each row's chance q, which then enters the chain."""

    static: Fitting
    lag: Regressor
    earlier_rows: Array  # for each row of the data, the one before it if that is complete, else -1

    def sample(self) -> list[Tile]:
        """A unit that changes only after its initial row still informs the static step."""
        return self.panel.population

    def fit(self, tiles: Sequence[Tile], start: Fit | None, where: str, advice: str = "") -> Fit:
        estimator = self.estimator
        assert isinstance(estimator, Conditional)
        static = self.static.numbered_as(self)
        pairs = [pair for tile in tiles for pair in self._with_initial_rows(tile)]
        first = static.fit([longer for _, longer in pairs], None, "the preliminary static step")
        chained = [
            self._chained(usable, longer.of_units(finite_units(tile, self.model)), first.theta)
            for tile, longer in pairs
            for usable in self.usable([tile])
        ]
        fit = super().fit([tile for tile, _ in chained], start, where, advice)

        # The static step's slopes move q; as extra regressors, q's derivatives show by how much.
        size, response = len(fit.theta), np.zeros((len(fit.theta), len(first.theta)))
        for tile, slopes in chained:
            widened = replace(tile, x=np.concatenate([tile.x, slopes]))
            found = estimator.conditioned(widened, np.append(fit.theta, np.zeros(len(slopes))))
            response += np.outer(estimator.pair, found.scores[size:].sum(axis=1))
            response -= (estimator.pair @ fit.theta) * found.information[:size, size:]
        curvature = estimator.curvature(fit)
        scores = self.unit_scores(fit.tiles, curvature)
        scores += response @ static.influence(first, static.estimator.curvature(first))
        return replace(fit, tiles=self.usable(tiles), influence=bread(curvature) @ scores)

    def _with_initial_rows(self, tile: Tile) -> list[tuple[Tile, Tile]]:
        """The tile's units, apart by whether they have such a row, each with its static tile."""
        initial, pairs = self.earlier_rows[tile.rows[0]], []
        for units in filter(len, map(np.flatnonzero, (initial >= 0, initial < 0))):
            part = tile.of_units(units)
            rows = np.vstack([initial[units], part.rows]) if initial[units[0]] >= 0 else part.rows
            pairs.append((part, self.static.panel.tile_at(rows, part.units)))
        return pairs

    def _chained(self, tile: Tile, longer: Tile, slopes: Array) -> tuple[Tile, Array]:
        """With the lag's column replaced by what multiplies z[t], and that column's derivative."""
        assert isinstance(self.estimator, Conditional)
        lagged = gather([self.lag], self.panel.design.variables, tile.rows)[0]
        if (lagged[1:] != tile.y[:-1]).any():
            raise CommandError(
                "Dynamic cml needs each unit's usable rows to be consecutive, and some are not. "
                "--gaps split makes each run of periods a unit of its own."
            )
        static = local(self.static.model, longer, slopes, None, FINE)
        chances = expit(static.indices[0][-tile.length :])
        column, derivative = np.zeros(tile.rows.shape), np.zeros((len(slopes), *tile.rows.shape))
        column[:-1] = -chances[1:]
        derivative[:, :-1] = -(chances * (1 - chances) * static.designs[0][:, -tile.length :])[
            :, 1:
        ]
        column[0] += lagged[0]
        return replace(
            tile, x=tile.x + self.estimator.pair[:, None, None] * (column - lagged)
        ), derivative


def complete_earlier_rows(static: Design) -> Array:
    """For each row the one before it, where the static model can use that."""
    variables, rows = static.variables, static.variables.index.lagged_rows(1)
    used = {part.variable for each in next(iter(static.equations.values())) for part in each.parts}
    complete = np.isin(variables.cells(static.outcomes[0]), (0, 1))
    for column in (variables[variable] for variable in used):
        complete &= np.isfinite(column.cells) if (missing := column.missing()) is None else ~missing
    if static.offset is not None:
        complete &= np.isfinite(static.offset)
    return np.where((rows >= 0) & complete[rows], rows, -1)
