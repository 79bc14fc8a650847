"""What the replications say of an estimator, with the Monte Carlo error of each figure."""

from collections.abc import Sequence

import numpy as np

from xtspj_cli.arrays import Array
from xtspj_cli.studies.replication import Observed

STATISTICS = ("bias", "rmse", "se_sd", "coverage")
KEYS = ("true", "mean", "sd", *(name + end for name in STATISTICS for end in ("", "_error")))


def summarised(observations: Sequence[Observed]) -> dict[str, float | None]:
    """An average's true value varies with the panel; its mean stands for the population's."""
    if len(observations) < 2:
        return dict.fromkeys(KEYS)
    truths, estimates, errors, lows, highs = np.array(observations).T
    true = truths[0] + (truths - truths[0]).mean()
    squares, deviations = (estimates - true) ** 2, estimates - estimates.mean()
    covered, sd = (lows <= true) & (true <= highs), estimates.std(ddof=1)
    with np.errstate(all="ignore"):
        rmse, ratio = np.sqrt(squares.mean()), errors.mean() / sd
        figures = [
            *(true, estimates.mean(), sd),
            *(estimates.mean() - true, _error(estimates - truths)),
            *(rmse, _error(squares) / (2 * rmse)),
            *(ratio, ratio * _error(errors / errors.mean() - deviations**2 / (2 * sd**2))),
            *(covered.mean(), _error(covered)),
        ]
    return {k: float(v) if np.isfinite(v) else None for k, v in zip(KEYS, figures, strict=True)}


def _error(terms: Array) -> float:
    """Of their mean."""
    return float(terms.std(ddof=1) / np.sqrt(len(terms)))
