"""The split-panel jackknife of the estimate (parm) and of the log likelihood (like)."""

from collections.abc import Sequence
from functools import partial

from xtspj_cli.corrections.correction import Correction
from xtspj_cli.corrections.fitting import Fitting
from xtspj_cli.corrections.profiled_variance import with_variance_profiled
from xtspj_cli.corrections.schemes import Ends, Partitions, Scheme, census, subpanels
from xtspj_cli.corrections.subsample import Block, Subsample, balanced_blocks
from xtspj_cli.corrections.sums import sum_of_estimates, sum_of_likelihoods
from xtspj_cli.data.tile import Tile
from xtspj_cli.data.tiling import UnitRule
from xtspj_cli.solver.estimator import Fit


class SplitPanel(Correction):
    has_subsamples = True

    @property
    def scheme(self) -> Scheme:
        length = self.options.subpanel_length
        return Ends(length) if length else Partitions(self.options.order)

    @property
    def shortest(self) -> int:
        return self.scheme.shortest

    @property
    def gaps(self) -> str:
        return self.options.gaps

    @property
    def unit_rule(self) -> UnitRule:
        rule = super().unit_rule
        if self.options.sample == "own":
            return rule
        return UnitRule(rule.shortest, lambda length: sorted(set(self.scheme.windows(length))))

    def identifying_subsamples(self, tiles: Sequence[Tile]) -> list[Subsample]:
        return subpanels(self.scheme, tiles)

    def blocks(self, tiles: Sequence[Tile]) -> list[Block]:
        if self.options.unbalanced == "pooled":
            return [Block(tiles, subpanels(self.scheme, tiles))]
        return balanced_blocks(tiles, partial(subpanels, self.scheme))

    def advice(self, blocks: Sequence[Block]) -> str:
        if len(blocks) == 1:
            return "The coefficients of --method like need no estimate from each subpanel."
        return (
            "Each block of equally long units needs estimates of its own. Try --unbalanced "
            "pooled or --method like, which take the blocks together, or drop short units "
            "with --min-periods."
        )

    def inflation(self, tiles: Sequence[Tile]) -> float:
        if not self.options.subpanel_length:
            return 1.0  # every row counts once in each partition
        scheme, blocks = Ends(self.options.subpanel_length), self._coefficient_blocks(tiles)
        return sum(block.share * scheme.inflation(census(block.tiles)) for block in blocks)

    def _coefficient_blocks(self, tiles: Sequence[Tile]) -> list[Block]:
        return self.blocks(tiles)


class JackknifedEstimate(SplitPanel):
    @property
    def title(self) -> str:
        return f"Jackknifed {super().title}"

    def estimate(self, tiles: Sequence[Tile], fitting: Fitting) -> Fit:
        blocks = self.blocks(tiles)
        return sum_of_estimates(blocks, fitting, self.advice(blocks))


class JackknifedLikelihood(SplitPanel):
    @property
    def title(self) -> str:
        return "Jackknifed log-likelihood"

    def estimate(self, tiles: Sequence[Tile], fitting: Fitting) -> Fit:
        if self.options.profile_variance:
            return with_variance_profiled(Block(tiles, subpanels(self.scheme, tiles)), fitting)
        return sum_of_likelihoods(self._coefficient_blocks(tiles), fitting)

    def _coefficient_blocks(self, tiles: Sequence[Tile]) -> list[Block]:
        return balanced_blocks(tiles, partial(subpanels, self.scheme))
