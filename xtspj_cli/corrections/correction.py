"""What a method contributes to a fit. By itself, it is plain maximum likelihood."""

from collections.abc import Sequence

from xtspj_cli.corrections.fitting import Fitting
from xtspj_cli.corrections.subsample import Block, Subsample
from xtspj_cli.data.design import Design
from xtspj_cli.data.tile import Tile
from xtspj_cli.data.tiling import UnitRule
from xtspj_cli.log import Log
from xtspj_cli.options import Options
from xtspj_cli.solver.estimator import Fit


class Correction:
    has_subsamples = False  # whether `blocks` is how it corrects a statistic

    def __init__(self, options: Options) -> None:
        self.options = options

    @property
    def title(self) -> str:
        return "GMM" if self.options.model == "iv" else "ML"

    def check(self, design: Design, log: Log) -> None:
        """Refuse a model that the method does not suit."""

    @property
    def shortest(self) -> int:
        """The fewest periods that the method can work with."""
        return 1

    @property
    def gaps(self) -> str | None:
        """How to treat gaps; None if the order of time does not matter."""
        return "split" if self.options.gaps == "split" else None

    @property
    def unit_rule(self) -> UnitRule:
        return UnitRule(max(2, self.shortest, self.options.min_periods or 0))

    def identifying_subsamples(self, tiles: Sequence[Tile]) -> list[Subsample]:
        """A regressor that is collinear in any of these is omitted."""
        return []

    def blocks(self, tiles: Sequence[Tile]) -> list[Block]:
        """The weighted subsamples that correct any statistic of these tiles."""
        return [Block(tiles, [])]

    def advice(self, blocks: Sequence[Block]) -> str:
        """What to try when one of them has no estimate."""
        return ""

    def estimate(self, tiles: Sequence[Tile], fitting: Fitting) -> Fit:
        return fitting.fit(tiles, None, "")

    def inflation(self, tiles: Sequence[Tile]) -> float:
        """The estimate's variance over that of ML."""
        return 1.0
