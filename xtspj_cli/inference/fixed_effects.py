"""The estimated fixed effects, in the data's own units."""

import numpy as np

from xtspj_cli.arrays import Array
from xtspj_cli.data.panel import Panel
from xtspj_cli.solver.estimator import Curvature


def fixed_effects(panel: Panel, curvature: Curvature) -> Array:
    """For each unit of the series; NaN for one that was dropped."""
    effects = np.full(len(panel.fates), np.nan)
    for tile in panel.tiles:
        found = curvature.effects[tile]
        effects[tile.units] = found.values - found.theta[: len(tile.x)] @ tile.origin
    return effects
