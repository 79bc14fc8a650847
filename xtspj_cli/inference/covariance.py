"""The covariance of the solver's parameters."""

from dataclasses import dataclass

import numpy as np

from xtspj_cli.arrays import Array, by_row, inner, unit_sums
from xtspj_cli.corrections.fitting import Fitting
from xtspj_cli.data.panel import Panel
from xtspj_cli.data.tile import Tile, count_rows, count_units
from xtspj_cli.errors import EstimationError
from xtspj_cli.inference.clusters import Clustering
from xtspj_cli.options import Options
from xtspj_cli.solver.direction import positive_inverse
from xtspj_cli.solver.estimator import Curvature


@dataclass(frozen=True)
class Covariance:
    matrix: Array
    df: int | None = None  # of the t statistics; None for z


def covariance(
    panel: Panel,
    fitting: Fitting,
    curvature: Curvature,
    clustering: Clustering | None,
    options: Options,
) -> Covariance:
    bread = positive_inverse(curvature.information)
    if bread is None:
        raise EstimationError(
            "No standard errors: the correction has moved the estimate to where the likelihood "
            "is not concave, or not defined. The subpanels are too short or too unlike; try "
            "--method like or --min-periods."
        )
    rows, slopes = count_rows(panel.tiles), len(bread)
    # xtspj's regress counts the slopes; --small counts what xtreg, fe and areg count.
    spent = slopes if options.model == "regress" else 1
    df = rows - count_units(panel.tiles) - slopes if options.small else None
    if options.vce == "oim":
        return Covariance(bread, df)
    if clustering is None:
        meat = _row_products(panel, fitting, curvature) * rows / (df or rows - spent)
    else:
        count = clustering.count
        sums = _cluster_sums(panel, fitting, curvature, clustering)
        meat = sums @ sums.T * count / (count - 1) * (rows - 1) / (rows - spent - options.small)
        df = count - 1 if options.small else None
    return Covariance(bread @ meat @ bread, df)


def _row_products(panel: Panel, fitting: Fitting, curvature: Curvature) -> Array:
    def products(tile: Tile) -> Array:
        scores = fitting.estimator.scores(tile, curvature)
        return inner(scores, scores)

    by_tile = fitting.workers.map(products, panel.tiles, rows=count_rows(panel.tiles))
    total: Array = np.sum(by_tile, axis=0)
    return total


def _cluster_sums(
    panel: Panel, fitting: Fitting, curvature: Curvature, clustering: Clustering
) -> Array:
    def scores(tile: Tile) -> Array:
        each = fitting.estimator.scores(tile, curvature)
        return unit_sums(each) if clustering.nests_units else by_row(each)

    by_tile = fitting.workers.map(scores, panel.tiles, rows=count_rows(panel.tiles))
    return clustering.sums(np.concatenate(by_tile, axis=1))
