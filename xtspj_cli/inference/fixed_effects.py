"""The estimated fixed effects, in the data's own units."""

import numpy as np

from xtspj_cli.arrays import Array
from xtspj_cli.corrections.fitting import Fitting
from xtspj_cli.solver.estimator import Curvature, Fit


def fixed_effects(fit: Fit, curvature: Curvature, fitting: Fitting) -> Array:
    """For each unit of the series; NaN for one that was dropped."""
    effects = np.full(len(fitting.panel.fates), np.nan)
    for tile in fit.tiles:
        found = curvature.effects[tile]
        effects[tile.units] = found.values - found.theta[: len(tile.x)] @ tile.origin
    return effects
