"""What a method contributes to a fit. By itself, it is plain maximum likelihood."""

from collections.abc import Sequence

from xtspj_cli.corrections.fitting import Fitting
from xtspj_cli.corrections.subsample import Subsample
from xtspj_cli.data.panel import Panel
from xtspj_cli.data.tile import Tile
from xtspj_cli.data.tiling import UnitRule
from xtspj_cli.options import Options
from xtspj_cli.solver.estimator import Fit


class Correction:
    title = "ML"

    def __init__(self, options: Options) -> None:
        self.options = options

    @property
    def gaps(self) -> str | None:
        """How to treat gaps; None if the order of time does not matter."""
        return "split" if self.options.gaps == "split" else None

    @property
    def unit_rule(self) -> UnitRule:
        return UnitRule(max(2, self.options.min_periods or 0))

    def identifying_subsamples(self, tiles: Sequence[Tile]) -> list[Subsample]:
        """A regressor that is collinear in any of these is omitted."""
        return []

    def estimate(self, panel: Panel, fitting: Fitting) -> Fit:
        return fitting.fit(panel.tiles, None, "")
