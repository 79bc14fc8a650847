"""Fernandez-Val's (2009) analytical correction of probit and logit, with expected information."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xtspj_cli.arrays import Array, inner, unit_ratios
from xtspj_cli.corrections.correction import Correction
from xtspj_cli.corrections.fitting import Fitting, bread
from xtspj_cli.data.design import Design
from xtspj_cli.data.lagged_outcome import outcome_lags
from xtspj_cli.data.tile import Tile
from xtspj_cli.errors import CommandError
from xtspj_cli.log import Log
from xtspj_cli.models.binary import Binary
from xtspj_cli.solver.estimator import Curvature, Fit


@dataclass(frozen=True)
class Expansion:
    """For each tile, the terms from which the bias of the estimated effects follows."""

    fitting: Fitting
    tiles: Sequence[Tile]
    bandwidth: int
    indices: list[Array]
    scores: list[Array]  # v
    weights: list[Array]  # w, the expected information
    skews: list[Array]  # z

    @classmethod
    def at(
        cls, curvature: Curvature, tiles: Sequence[Tile], fitting: Fitting, bandwidth: int
    ) -> "Expansion":
        model = fitting.model
        assert isinstance(model, Binary)
        indices, scores = [], []
        for tile in tiles:
            local = fitting.estimator.local(tile, curvature)
            indices.append(local.indices[0])
            scores.append(local.gradient[0])
        weights = list(map(model.expected_information, indices))
        skews = [w * model.log_density_slope(m) for w, m in zip(weights, indices, strict=True)]
        return cls(fitting, tiles, bandwidth, indices, scores, weights, skews)

    def projected(self, weighted: Sequence[Array]) -> list[Array]:
        """The w-weighted fit on the effects of columns that come already multiplied by w."""
        return self.fitting.estimator.projected(self.tiles, self.weights, weighted)

    def level_sum(self, columns: Sequence[Array]) -> Array:
        """Over every effect: half the sum of the columns on its rows, over the sum of w."""
        return self.fitting.estimator.sum_of_ratios(self.tiles, self.weights, columns) / 2

    def lag_sum(self, columns: Sequence[Array]) -> Array:
        """The columns' covariance with earlier scores, which a predetermined regressor causes."""
        total = np.zeros(len(columns[0]))
        for each, scores, weights in zip(columns, self.scores, self.weights, strict=True):
            length = len(scores)
            for lag in range(1, min(self.bandwidth, length - 1) + 1):
                ratios = unit_ratios(each[:, lag:] * scores[:-lag], weights)
                total += length / (length - lag) * ratios.sum(axis=1)
        return total


class Analytic(Correction):
    @property
    def title(self) -> str:
        return "Analytically corrected ML"

    @property
    def gaps(self) -> str | None:
        return self.options.gaps if self.options.bandwidth else super().gaps

    def check(self, design: Design, log: Log) -> None:
        if design.absorbed and design.absorbed.names != [design.variables.xtset.time]:
            raise CommandError(
                "--method analytic has a formula for time effects and no others. "
                f"Absorb {design.variables.xtset.time} alone, or use --method parm."
            )
        if not self.options.bandwidth and outcome_lags(design):
            log.warn(
                "The model is dynamic, and with --bandwidth 0 the bias that the lagged outcome "
                "causes stays in. Give --bandwidth 1 or more."
            )

    def estimate(self, tiles: Sequence[Tile], fitting: Fitting) -> Fit:
        fit = fitting.fit(tiles, None, "")
        curvature = fitting.estimator.curvature(fit, exact_effects=True)
        terms = Expansion.at(curvature, fit.tiles, fitting, self.options.bandwidth)
        fitted = terms.projected(
            [tile.x * w for tile, w in zip(fit.tiles, terms.weights, strict=True)]
        )
        centred = [tile.x - each for tile, each in zip(fit.tiles, fitted, strict=True)]
        weighted = [x * w for x, w in zip(centred, terms.weights, strict=True)]
        skewed = [x * z for x, z in zip(centred, terms.skews, strict=True)]
        information = np.sum(list(map(inner, weighted, centred)), axis=0)
        bias = terms.level_sum(skewed) + terms.lag_sum(weighted)
        step = bread(replace(curvature, information=information)) @ bias
        return Fit(fit.theta + step, None, fit.tiles, curvature.effects)
