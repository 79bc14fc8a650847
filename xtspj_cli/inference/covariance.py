"""The covariance of the solver's parameters, by formula."""

from dataclasses import dataclass, replace

import numpy as np

from xtspj_cli.arrays import Array, by_row, inner
from xtspj_cli.corrections.correction import Correction
from xtspj_cli.corrections.fitting import Fitting, bread
from xtspj_cli.data.panel import Panel
from xtspj_cli.data.tile import Tile, count_rows
from xtspj_cli.inference.clusters import find_clustering, outer_of_sums
from xtspj_cli.options import Options
from xtspj_cli.solver.estimator import Curvature, Fit
from xtspj_cli.solver.least_squares import LeastSquares


@dataclass(frozen=True)
class Covariance:
    matrix: Array
    df: int | None = None  # of the t statistics; None for z
    clusters: tuple[str, int] | None = None


@dataclass(frozen=True)
class ScoreProducts:
    """The middle of a sandwich."""

    fit: Fit
    curvature: Curvature
    fitting: Fitting
    options: Options

    def by_row(self) -> Array:
        def products(tile: Tile) -> Array:
            scores = self._scores(tile)
            return inner(scores, scores)

        tiles = self.fit.tiles
        total: Array = np.sum(self.fitting.workers.map(products, tiles, rows=count_rows(tiles)), 0)
        return total

    def by_cluster(self) -> tuple[Array, tuple[str, int]]:
        """Also the clusters' variable and number."""
        tiles, clustering = self.fit.tiles, find_clustering(self.fitting.panel, self.options)
        clusters = clustering.variable, clustering.count(tiles)
        if clustering.by_unit is not None:
            scores = self.fitting.unit_scores(tiles, self.curvature)
            return outer_of_sums(scores, clustering.by_unit), clusters
        scores = np.concatenate([by_row(self._scores(tile)) for tile in tiles], axis=1)
        return outer_of_sums(scores, clustering.codes(tiles)), clusters

    def _scores(self, tile: Tile) -> Array:
        return self.fitting.estimator.local(tile, self.curvature).scores()


def covariance(products: ScoreProducts, correction: Correction) -> Covariance:
    fit = products.fit
    if fit.influence is not None:
        return of_influence(fit.influence, products.fitting.panel, products.options)
    found = _of_uncorrected(products)
    return replace(found, matrix=found.matrix * correction.inflation(fit.tiles))


def _of_uncorrected(products: ScoreProducts) -> Covariance:
    fit, fitting, options = products.fit, products.fitting, products.options
    inverse, rows, estimator = bread(products.curvature), count_rows(fit.tiles), fitting.estimator
    spent, df = 1, None
    if isinstance(estimator, LeastSquares):
        # xtspj's regress counts the slopes; --small counts what xtreg, fe and areg count.
        spent = len(inverse)
        df = rows - estimator.effects_count(fit.tiles) - spent if options.small else None
    if options.vce == "oim":
        return Covariance(inverse, df)
    if options.vce == "robust":
        meat = products.by_row() * rows / (df or rows - spent)
        return Covariance(inverse @ meat @ inverse, df)
    meat, (variable, count) = products.by_cluster()
    meat *= count / (count - 1) * (rows - 1) / (rows - spent - options.small)
    df = count - 1 if options.small else None
    return Covariance(inverse @ meat @ inverse, df, (variable, count))


def of_influence(influence: Array | None, panel: Panel, options: Options) -> Covariance:
    assert influence is not None
    if options.vce == "jackknife-t":
        return Covariance(influence @ influence.T, influence.shape[1])
    clustering = find_clustering(panel, options)
    assert clustering.by_unit is not None
    count = clustering.count(panel.population)
    matrix = outer_of_sums(influence, clustering.by_unit) * (count / (count - 1))
    return Covariance(matrix, None, (clustering.variable, count))
