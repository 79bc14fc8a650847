"""The linear model's jackknifed likelihood, with the variance profiled out of each subpanel."""

from dataclasses import replace

import numpy as np

from xtspj_cli.arrays import Array
from xtspj_cli.corrections.fitting import Fitting, failure
from xtspj_cli.corrections.subsample import Block
from xtspj_cli.corrections.sums import likelihood_terms
from xtspj_cli.data.tile import count_rows
from xtspj_cli.solver.effects import FINE, Precision
from xtspj_cli.solver.estimator import Evaluation, Fit, Near
from xtspj_cli.solver.least_squares import LeastSquares

_WHERE = "the jackknifed likelihood"


def with_variance_profiled(block: Block, fitting: Fitting) -> Fit:
    squares, parts = LeastSquares(fitting.workers), likelihood_terms(block, fitting)
    sums = [squares.objective([(1.0, tile) for _, tile in part]) for part in parts]
    sizes = [part[0][0] * count_rows(tile for _, tile in part) for part in parts]

    def objective(theta: Array, near: Near, precision: Precision) -> Evaluation:
        """In the slopes; the last parameter, the log variance, is held still."""
        total = Evaluation.zero(theta[:-1], {})
        for part, of_squares, size in zip(parts, sums, sizes, strict=True):
            point = of_squares(theta[:-1], near, precision)
            variance = -2 * point.value * part[0][0] / size
            value = -0.5 * size * (np.log(2 * np.pi * variance) + 1)
            score, information = (
                each / (-2 * point.value) for each in (point.score, point.information)
            )
            bend = information - 2 * np.outer(score, score)
            total = total.plus(
                1,
                Evaluation(point.theta, value, size * score, size * bend, 0, abs(size / variance)),
            )
        information = np.eye(len(theta))
        information[:-1, :-1] = total.information
        return replace(total, theta=theta, score=np.append(total.score, 0), information=information)

    fit = fitting.climb(objective, fitting.fit(block.tiles, None, ""), _WHERE)
    # The variance that maximises the ordinary jackknifed likelihood at these slopes.
    terms = [term for part in parts for term in part]
    variance = -2 * squares.objective(terms)(fit.theta[:-1], {}, FINE).value / sum(sizes)
    if not variance > 0:
        raise failure(_WHERE, "the jackknifed variance is not positive. Lower --order.")
    return replace(fit, theta=np.append(fit.theta[:-1], np.log(variance)))
