"""The split-panel jackknife of the estimate (parm) and of the log likelihood (like)."""

from collections.abc import Sequence

from xtspj_cli.corrections.correction import Correction
from xtspj_cli.corrections.fitting import Fitting
from xtspj_cli.corrections.partitions import Partitions, subpanels
from xtspj_cli.corrections.subsample import Block, Subsample
from xtspj_cli.corrections.sums import sum_of_estimates, sum_of_likelihoods
from xtspj_cli.data.panel import Panel
from xtspj_cli.data.tile import Tile, count_rows, count_units
from xtspj_cli.data.tiling import UnitRule
from xtspj_cli.solver.estimator import Fit
from xtspj_cli.wording import counted


class SplitPanel(Correction):
    @property
    def scheme(self) -> Partitions:
        return Partitions()

    @property
    def gaps(self) -> str:
        return self.options.gaps

    @property
    def unit_rule(self) -> UnitRule:
        shortest = max(self.scheme.shortest, self.options.min_periods or 0)
        if self.options.sample == "own":
            return UnitRule(shortest)
        return UnitRule(shortest, lambda length: sorted(set(self.scheme.windows(length))))

    def identifying_subsamples(self, tiles: Sequence[Tile]) -> list[Subsample]:
        return subpanels(self.scheme, tiles)

    def blocks(self, panel: Panel) -> list[Block]:
        groups = panel.blocks()
        if self.options.unbalanced == "pooled" or len(groups) == 1:
            return [Block("", 1.0, panel.tiles, subpanels(self.scheme, panel.tiles))]
        return [
            Block(
                f"the block of {counted(count_units(tiles), 'unit')} with T = {length}",
                count_rows(tiles) / count_rows(panel.tiles),
                tiles,
                subpanels(self.scheme, tiles),
            )
            for length, tiles in groups.items()
        ]


class JackknifedEstimate(SplitPanel):
    title = "Jackknifed ML"

    def estimate(self, panel: Panel, fitting: Fitting) -> Fit:
        blocks = self.blocks(panel)
        advice = "--method like needs no estimate from each subpanel, and may still work."
        if len(blocks) > 1:
            advice = (
                "Each block of equally long units needs estimates of its own. Try --unbalanced "
                "pooled or --method like, which take the blocks together, or drop short units "
                "with --min-periods."
            )
        return sum_of_estimates(blocks, fitting, advice)


class JackknifedLikelihood(SplitPanel):
    title = "Jackknifed log-likelihood"

    def estimate(self, panel: Panel, fitting: Fitting) -> Fit:
        return sum_of_likelihoods(self.blocks(panel), fitting)
