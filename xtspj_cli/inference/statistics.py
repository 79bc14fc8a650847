"""Estimates and their covariance, as rows with tests and intervals."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from xtspj_cli.record import Coefficient


def with_inference(
    row: Coefficient, estimate: float, variance: float, level: float, df: int | None
) -> Coefficient:
    if row.status != "estimated":
        return row
    if not variance > 0:  # as when the clusters' scores all cancel
        return replace(row, estimate=float(estimate))
    error = float(np.sqrt(variance))
    statistic, upper = float(estimate / error), 0.5 + level / 200
    tail = ndtr(-abs(statistic)) if df is None else stdtr(df, -abs(statistic))
    margin = error * (ndtri(upper) if df is None else stdtrit(df, upper))
    return replace(
        row,
        estimate=float(estimate),
        std_error=error,
        statistic=statistic,
        p_value=float(2 * tail),
        ci_low=float(estimate - margin),
        ci_high=float(estimate + margin),
    )
