"""The bootstrap applied to the profile score, everywhere or at the estimate (Dhaene and Li)."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import comb

import numpy as np

from xtspj_cli.arrays import Array
from xtspj_cli.corrections.fitting import Fitting
from xtspj_cli.corrections.resampling import Bootstrap, Path, name_of
from xtspj_cli.data.tile import Tile, count_rows
from xtspj_cli.solver.effects import FINE, Precision
from xtspj_cli.solver.estimator import Evaluation, Fit, Near
from xtspj_cli.solver.instrumental import Instrumental

_WHERE = "the bootstrap-corrected score"


class _ScoreBootstrap(Bootstrap):
    def advice(self, blocks: object) -> str:
        return ""

    def _bias_weights(self) -> dict[Path, float]:
        """On each draw's measure of the score's bias."""
        order, draws = self.options.order, self.options.correction_draws
        return {
            path: (-1) ** level * comb(order, level) / draws**level
            for level in range(1, order + 1)
            for path in self.paths(level)
        }

    def _at_draw(
        self, path: Path, tiles: Sequence[Tile], theta: Array, fitting: Fitting
    ) -> Evaluation:
        terms = [(1.0, tile) for tile in fitting.usable(self.drawn(path, tiles))]
        return replace(fitting.estimator.objective(terms)(theta, {}, FINE), effects={})

    def _weighted_sum(
        self,
        start: Evaluation,
        weights: dict[Path, float],
        term: Callable[[Path], Evaluation],
        fitting: Fitting,
    ) -> Evaluation:
        fitting.log.stage("Bootstrap draws", len(weights))
        terms = fitting.each(term, list(weights), count_rows(fitting.panel.tiles))
        for weight, each in zip(weights.values(), terms, strict=True):
            start = start.plus(weight, each)
            fitting.log.advance()
        return start


class BootScore(_ScoreBootstrap):
    """Their equation (5).

    Its last term, a draw's score at its parent's effects, is for a likelihood a sum over rows.
    Its expectation is then the parent's own profile score, which is used as it is.
    """

    @property
    def title(self) -> str:
        return "Bootstrap-corrected score"

    def estimate(self, tiles: Sequence[Tile], fitting: Fitting) -> Fit:
        if isinstance(fitting.estimator, Instrumental):
            return self._instrumental(tiles, fitting, fitting.estimator)
        [block] = self.blocks(tiles)
        weights = dict(
            zip(self._bias_weights(), (each.weight for each in block.subsamples), strict=True)
        )
        whole = fitting.estimator.objective([(block.own_weight, tile) for tile in tiles])

        def objective(theta: Array, near: Near, precision: Precision) -> Evaluation:
            start = whole(theta, near, precision)
            return self._weighted_sum(
                start, weights, lambda path: self._at_draw(path, tiles, theta, fitting), fitting
            )

        return replace(fitting.climb(objective, fitting.fit(tiles, None, ""), _WHERE), value=None)

    def _instrumental(self, tiles: Sequence[Tile], fitting: Fitting, gmm: Instrumental) -> Fit:
        fitting.log.warn(
            "For iv, Dhaene and Li find that bootscore adds to the bias; prefer bootscore0."
        )
        start = fitting.fit(tiles, None, "")

        def bias(path: Path) -> Evaluation:
            total = Evaluation.zero(start.theta, {})
            for parent in self.drawn(path[:-1], tiles):
                total = total.plus(
                    -1, gmm.absorbed_by_draw(parent, self.picks(path, parent)).at(start.theta)
                )
            return total

        whole = gmm.objective([(1.0, tile) for tile in tiles])(start.theta, {}, FINE)
        total = self._weighted_sum(whole, self._bias_weights(), bias, fitting)
        return fitting.climb(lambda theta, near, precision: total, start, _WHERE)


class BootScoreAtEstimate(_ScoreBootstrap):
    """Their equation (6): a constant, the score's bias at the estimate, is taken off the score."""

    @property
    def title(self) -> str:
        return "Score corrected at the estimate"

    def estimate(self, tiles: Sequence[Tile], fitting: Fitting) -> Fit:
        start = fitting.fit(tiles, None, "")
        parents = [path for level in range(1, self.options.order) for path in self.paths(level)]
        found = fitting.each(
            lambda path: fitting.fit(self.drawn(path, tiles), start, name_of(path)).theta,
            parents,
            count_rows(tiles),
        )
        estimates: dict[Path, Array] = {(): start.theta, **dict(zip(parents, found, strict=True))}
        tilt = self._weighted_sum(
            Evaluation.zero(start.theta, {}),
            self._bias_weights(),
            lambda path: self._at_draw(path, tiles, estimates[path[:-1]], fitting),
            fitting,
        ).score
        whole = fitting.estimator.objective([(1.0, tile) for tile in tiles])

        def objective(theta: Array, near: Near, precision: Precision) -> Evaluation:
            point = whole(theta, near, precision)
            gain = float(np.dot(tilt, theta - start.theta))
            return replace(point, value=point.value + gain, score=point.score + tilt)

        return replace(fitting.climb(objective, start, _WHERE), value=None)
