"""The covariance of the solver's parameters, by formula."""

from dataclasses import dataclass

import numpy as np

from xtspj_cli.arrays import Array, by_row, inner
from xtspj_cli.corrections.fitting import Fitting, bread
from xtspj_cli.data.panel import Panel
from xtspj_cli.data.tile import Tile, count_rows
from xtspj_cli.inference.clusters import Clustering, find_clustering, outer_of_sums
from xtspj_cli.options import Options
from xtspj_cli.solver.estimator import Curvature, Fit
from xtspj_cli.solver.least_squares import LeastSquares


@dataclass(frozen=True)
class Covariance:
    matrix: Array
    df: int | None = None  # of the t statistics; None for z
    clusters: tuple[str, int] | None = None


def covariance(fit: Fit, curvature: Curvature, fitting: Fitting, options: Options) -> Covariance:
    if fit.influence is not None:
        return of_influence(fit.influence, fitting.panel, options)
    inverse, rows, estimator = bread(curvature), count_rows(fit.tiles), fitting.estimator
    spent, df = 1, None
    if isinstance(estimator, LeastSquares):
        # xtspj's regress counts the slopes; --small counts what xtreg, fe and areg count.
        spent = len(inverse)
        df = rows - estimator.effects_count(fit.tiles) - spent if options.small else None
    if options.vce == "oim":
        return Covariance(inverse, df)
    if options.vce == "robust":
        meat = _row_products(fit, curvature, fitting) * rows / (df or rows - spent)
        return Covariance(inverse @ meat @ inverse, df)
    clustering = find_clustering(fitting.panel, options)
    count = clustering.count(fit.tiles)
    meat = _cluster_products(fit, curvature, fitting, clustering) * count / (count - 1)
    meat *= (rows - 1) / (rows - spent - options.small)
    df = count - 1 if options.small else None
    return Covariance(inverse @ meat @ inverse, df, (clustering.variable, count))


def of_influence(influence: Array | None, panel: Panel, options: Options) -> Covariance:
    assert influence is not None
    if options.vce == "jackknife-t":
        return Covariance(influence @ influence.T, influence.shape[1])
    clustering = find_clustering(panel, options)
    assert clustering.by_unit is not None
    count = clustering.count(panel.population)
    matrix = outer_of_sums(influence, clustering.by_unit) * (count / (count - 1))
    return Covariance(matrix, None, (clustering.variable, count))


def _row_products(fit: Fit, curvature: Curvature, fitting: Fitting) -> Array:
    def products(tile: Tile) -> Array:
        scores = fitting.estimator.local(tile, curvature).scores()
        return inner(scores, scores)

    total: Array = np.sum(fitting.workers.map(products, fit.tiles, rows=count_rows(fit.tiles)), 0)
    return total


def _cluster_products(
    fit: Fit, curvature: Curvature, fitting: Fitting, clustering: Clustering
) -> Array:
    if clustering.by_unit is not None:
        return outer_of_sums(fitting.unit_scores(fit.tiles, curvature), clustering.by_unit)
    scores = [by_row(fitting.estimator.local(tile, curvature).scores()) for tile in fit.tiles]
    return outer_of_sums(np.concatenate(scores, axis=1), clustering.codes(fit.tiles))
