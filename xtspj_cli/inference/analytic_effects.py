"""Average partial effects less Fernandez-Val's (2009) estimate of the fixed effects' bias."""

from collections.abc import Sequence
from dataclasses import replace

from xtspj_cli.arrays import Array
from xtspj_cli.corrections.analytic import Expansion
from xtspj_cli.corrections.fitting import Fitting
from xtspj_cli.data.tile import Tile
from xtspj_cli.inference.averages import PlugIn
from xtspj_cli.inference.partial_effects import PartialEffects
from xtspj_cli.solver.estimator import Curvature

_STEP = 1e-4


class AnalyticEffects(PartialEffects):
    """Taken at the corrected theta, so only the bias from the effects is left to remove."""

    def __init__(self, fitting: Fitting, over: str, bandwidth: int) -> None:
        super().__init__(fitting, over)
        self._bandwidth = bandwidth

    def plug_in(self, curvature: Curvature, tiles: Sequence[Tile]) -> PlugIn:
        found, usable = super().plug_in(curvature, tiles), self.fitting.usable(tiles)
        terms = Expansion.at(curvature, usable, self.fitting, self._bandwidth)

        def slopes(shift: float) -> list[Array]:
            pairs = zip(usable, terms.indices, strict=True)
            return [self.index_slopes(tile, [m + shift], curvature.theta) for tile, m in pairs]

        first = slopes(0)
        second = [
            (up - down) / (2 * _STEP)
            for up, down in zip(slopes(_STEP), slopes(-_STEP), strict=True)
        ]
        fitted = terms.projected(first)
        bias = terms.level_sum(
            [d - z * p for d, z, p in zip(second, terms.skews, fitted, strict=True)]
        )
        bias += terms.lag_sum(
            [d - w * p for d, w, p in zip(first, terms.weights, fitted, strict=True)]
        )
        return replace(found, value=found.value - bias / self.mass(tiles).sum())
